import numpy as np
import pytest
from scipy import stats

from simstudy import InputError, Population
from simstudy.designs.stand_ins.municipalities import municipalities


def sizes(areas=432, **options):
    population = Population(np.full((1, areas), 0.5))
    return municipalities(population, np.random.default_rng(0), 1, **options).n[0]


@pytest.mark.parametrize(("a", "b", "expected"), [(69.41, 26.84, 30.2), (4.472, 207.98, 258.5)])
def test_the_defaults_give_the_stand_ins_number_of_degenerate_samples(a, b, expected):
    n = sizes()
    counts = stats.betabinom(n, a, b)
    assert (n.sum(), n.min()) == (21_676, 1)
    assert (counts.pmf(0) + counts.pmf(n)).sum() == pytest.approx(expected, abs=0.05)


def test_the_largest_area_takes_up_the_remainder():
    assert sizes(3, total=10, sd=0, tail=0).tolist() == [3, 3, 4]


def test_a_total_that_cannot_reach_every_area_is_refused():
    with pytest.raises(InputError, match="total = 100 cannot be shared out"):
        sizes(total=100)
