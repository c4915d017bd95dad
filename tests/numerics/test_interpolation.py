import numpy as np
import pytest

from simstudy.numerics.interpolation import accumulate, interpolate, midway


def test_uniform_masses_add_up_however_unequal_their_widths():
    rng = np.random.default_rng(1)
    starts, mass = rng.uniform(size=60), rng.uniform(size=60)
    ends = starts + 10 ** rng.uniform(-14, 0, size=60)
    knots, masses = (
        np.column_stack(pair).reshape(1, -1) for pair in [(starts, ends), (0 * mass, mass)]
    )
    x, below, order = accumulate(knots, masses)
    expected = np.clip((x.T - starts) / (ends - starts), 0, 1) @ mass
    assert below[0] == pytest.approx(expected, abs=1e-12)
    assert np.array_equal(x[0], knots[0, order[0]])


def test_a_point_mass_is_a_jump():
    x, below, _ = accumulate(np.array([[0.0, 2, 1, 1]]), np.array([0, 0.5, 0, 0.5]))
    assert x.tolist() == [[0, 1, 1, 2]]
    assert below.tolist() == [[0, 0.25, 0.75, 1]]
    assert midway(x, below).tolist() == [[0, 0.5, 0.5, 1]]
    assert interpolate(x, below, np.array([-1, 1, 3])).tolist() == [[0, 0.75, 1]]
    assert interpolate(below, x, np.array([0.125, 0.3, 0.7])).tolist() == [[0.5, 1, 1]]


def test_the_cubic_follows_a_parabola_and_does_not_overshoot_a_step():
    x, at = np.array([[2.0, 3, 3.5, 5, 6]]), np.linspace(3, 5, 21)
    assert interpolate(x, x**2, at, cubic=True)[0] == pytest.approx(at**2)
    step = interpolate(x, np.array([[0, 0.01, 0.99, 1, 1]]), np.linspace(2, 6, 99), cubic=True)
    assert (np.diff(step) >= 0).all()
