import numpy as np
import pytest
from scipy import special

from simstudy.numerics.order_statistics import expected_order_statistics


@pytest.mark.parametrize("size", [1, 2, 25, 432, 100_000])
def test_uniform_and_exponential_order_statistics_have_their_closed_forms(size):
    found = expected_order_statistics(lambda u: np.array([u, -np.log1p(-u)]), size)
    assert found[0] == pytest.approx(np.arange(1, size + 1) / (size + 1), abs=1e-7)
    assert found[1] == pytest.approx(np.cumsum(1 / np.arange(size, 0, -1)), abs=1e-6)


def test_the_largest_of_three_normal_values_has_its_closed_form():
    found = expected_order_statistics(lambda u: special.ndtri(u)[None], 3)
    assert found[0] == pytest.approx(np.array([-1.5, 0, 1.5]) / np.sqrt(np.pi), abs=1e-7)


def test_order_statistics_of_a_point_mass_are_exactly_that_point():
    assert (expected_order_statistics(lambda u: np.full((1, len(u)), 0.1), 30) == 0.1).all()
