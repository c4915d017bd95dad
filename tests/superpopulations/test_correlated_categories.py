import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from simstudy.core.errors import InputError, SimstudyWarning
from simstudy.superpopulations.correlated_categories import correlated_categories
from tests.reference.registers import beta_copula

USUAL = {"mean": (0.06, 0.34, 0.6), "sd": (0.1, 0.05, 0.02), "size": 900, "areas": 50}


def drawn(**options):
    return correlated_categories(np.random.default_rng(1), 2, **(USUAL | options))


def test_the_margins_are_beta_quantiles_of_normal_scores():
    scores = np.random.default_rng(1).standard_normal((2, 2000, 3))
    expected = beta_copula(scores, np.array(USUAL["mean"]), np.array(USUAL["sd"]))
    assert_allclose(drawn(size=9e8, areas=2000).values, expected, atol=2e-6)


def test_ranks_have_the_correlations_of_the_gaussian_copula():
    matrix = ((1, 0.7, -0.3), (0.7, 1, 0.1), (-0.3, 0.1, 1))
    values = drawn(size=9e8, areas=20_000, correlation=matrix).values.reshape(-1, 3)
    spearman = 6 / np.pi * np.arcsin(np.array(matrix) / 2)
    assert_allclose(stats.spearmanr(values).statistic, spearman, atol=4 / np.sqrt(40_000))


@pytest.mark.parametrize("counts", ["rounded", "binomial"])
def test_a_composition_is_whole_counts_that_fill_the_area(counts):
    population = drawn(kind="composition", shares=0.5, counts=counts)
    count = population.values * 450
    assert_allclose(count, np.rint(count), atol=1e-9)
    assert_allclose(count.sum(axis=2), 450)


def test_binomial_counts_add_their_own_spread():
    values = drawn(sd=0.0, size=90, areas=10_000, counts="binomial").values
    mean = np.array(USUAL["mean"])
    assert_allclose(values.var(axis=(0, 1)), mean * (1 - mean) / 30, rtol=0.05)


def test_a_cell_with_nobody_in_it_has_no_true_value():
    population = drawn(size=(10, 1000), areas=None, shares=(0.01, 0.5, 0.4))
    assert_array_equal(np.isnan(population.values), population.size == 0)
    assert population.size[0, 0, 0] == 0


def test_sizes_by_rank_give_norways_classes_and_total():
    sizes = (216, 1200, 6000, 8000, 10_000, 50_000, 356_430)
    ranks = (1, 30.5, 275.5, 318.5, 344.5, 440.5, 448)
    residents = drawn(size=sizes, size_ranks=ranks, areas=448).auxiliary["residents"][0]
    assert_array_equal(np.histogram(residents, [0, *sizes[1:-1], 1e6])[0], [30, 245, 43, 26, 96, 8])
    assert residents.sum() == pytest.approx(4_247_600, abs=50)


def test_impossible_correlations_are_repaired_with_a_warning():
    with pytest.warns(SimstudyWarning, match="moved by up to 0.40"):
        assert np.isfinite(drawn(correlation=-0.9).values).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sd": 0.3}, "too large .* category '1'"),
        ({"sd": (0.1, 0.1)}, "2 values for 3 categories"),
        ({"kind": "composition", "mean": (0.3, 0.3, 0.3)}, "sum to 0.9"),
        ({"correlation": ((1, 0.3, 0), (-0.3, 1, 0), (0, 0, 1))}, "'1' with '2' is 0.3, but -0.3"),
        ({"correlation": ((1, 0), (0, 1))}, "3 rows of 3"),
        ({"areas": None}, "number of areas"),
        ({"size": (5, 6)}, "2 sizes for 50 areas"),
        ({"size": (5, 6), "size_ranks": (1, 51)}, "between 1 and the 50"),
        ({"categories": ("a", "a", "b")}, "3 different names"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        drawn(**options)
