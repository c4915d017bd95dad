import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from simstudy import InputError, Population, Units
from simstudy.designs.srs import srs
from simstudy.numerics.without_replacement import hypergeometric, share_out

SIZE = np.array([[12, 8], [3, 0], [30, 47]])
COUNT = np.array([[5, 1], [2, 0], [9, 40]])
RATE = COUNT.sum(axis=1) / SIZE.sum(axis=1)
NAMES = {"labels": ["a", "b", "c"], "categories": ["young", "old"]}


def population(kind):
    """The same hundred persons, as counts, cells or units."""
    if kind == "counts":
        return Population(RATE, size=SIZE.sum(axis=1), labels=NAMES["labels"])
    if kind == "cells":
        return Population(RATE, size=SIZE.sum(axis=1), cell_size=SIZE, cell_count=COUNT, **NAMES)
    kinds = np.repeat(np.arange(12), np.stack([SIZE - COUNT, COUNT], axis=2).ravel())
    area, category, value = np.unravel_index(np.random.default_rng(0).permutation(kinds), (3, 2, 2))
    units = Units(area=area, value=value.astype(float), category=category)
    return Population(RATE, units=units, **NAMES)


def draw(source, samples, **options):
    source = population(source) if isinstance(source, str) else source
    return srs(source, np.random.default_rng(1), samples, **options).informed(source)


def assert_hypergeometric(draws, count, size, n):
    """Dvoretzky-Kiefer-Wolfowitz: the band fails by chance once in 100,000."""
    values, tally = np.unique(draws, return_counts=True)
    exact = stats.hypergeom.cdf(values, size, count, n)
    assert abs(tally.cumsum() / len(draws) - exact).max() < 2.5 / np.sqrt(len(draws))


@pytest.mark.parametrize("samples", [1, 20_000])
@pytest.mark.parametrize(
    "case", [(5, 12, 4), (11, 12, 9), (3, 5000, 900), (400, 1000, 300), (7, 7, 3), (0, 9, 4)]
)
def test_counts_are_hypergeometric_whether_or_not_they_share_a_table(case, samples):
    arguments = (np.full((20_000 // samples, 1), number) for number in case)
    draws = hypergeometric(np.random.default_rng(2), *arguments, samples)
    assert_hypergeometric(draws[:, 0], *case)


def test_a_population_of_billions_gives_binomial_counts():
    draws = hypergeometric(np.random.default_rng(2), [[10**9]], [[4 * 10**9]], [[2000]], 20_000)
    values, tally = np.unique(draws, return_counts=True)
    assert abs(tally.cumsum() / 20_000 - stats.binom.cdf(values, 2000, 0.25)).max() < 0.018


def test_a_sample_falls_on_classes_as_a_multivariate_hypergeometric():
    size = np.array([4, 0, 30, 11, 5])
    drawn = share_out(np.random.default_rng(3), np.tile(size, (20_000, 1)), np.full(20_000, 20))
    assert (drawn.sum(axis=1) == 20).all()
    for classes in [0], [2], [4], [0, 3], [2, 4]:
        assert_hypergeometric(drawn[:, classes].sum(axis=1), size[classes].sum(), 50, 20)


@pytest.mark.parametrize("kind", ["counts", "cells", "units"])
class TestEveryKindOfPopulation:
    def test_n_takes_that_many_or_all_of_a_smaller_area(self, kind):
        sample = draw(kind, 10_000, n=6).by_area()
        assert (sample.n == [6, 3, 6]).all()
        assert (sample.direct[:, 1] == RATE[1]).all() and (sample.variance[:, 1] == 0).all()
        assert_hypergeometric(sample.y[:, 0], 6, 20, 6)
        assert_hypergeometric(sample.y[:, 2], 49, 77, 6)
        assert_allclose(sample.auxiliary["weight"][:5], [[20, 3, 77]] * 5)

    def test_the_estimated_variance_is_unbiased(self, kind):
        variance = draw(kind, 10_000, n=6).by_area().variance[:, 0]
        exact = (1 - 6 / 20) * (0.3 * 0.7 * 20 / 19) / 6
        assert abs(variance.mean() - exact) < 4 * variance.std() / 100

    def test_a_fraction_is_rounded_to_at_least_one_unit(self, kind):
        assert (draw(kind, 2, fraction=0.1).by_area().n == [2, 1, 8]).all()
        assert (draw(kind, 2, fraction={"c": 0, "a": 0.5, "b": 1}).by_area().n == [10, 3, 0]).all()

    def test_a_total_falls_on_the_areas_at_random(self, kind):
        sample = draw(kind, 10_000, total=25).by_area()
        assert (sample.n.sum(axis=1) == 25).all()
        assert_hypergeometric(sample.n[:, 0], 20, 100, 25)
        assert_hypergeometric(sample.y[:, 2], 49, 100, 25)
        assert_allclose(sample.auxiliary["weight"], 4 * sample.n)
        assert np.isnan(sample.direct[sample.n == 0]).all()


@pytest.mark.parametrize("kind", ["cells", "units"])
def test_strata_get_their_totals_and_their_weights(kind):
    cells = draw(kind, 10_000, total={"old": 5, "young": 15}, strata="category").by_category()
    assert (cells.n.sum(axis=1) == [15, 5]).all()
    assert_allclose(cells.weight, cells.n * np.array([45 / 15, 55 / 5]))
    assert_hypergeometric(cells.y[:, 2, 1], 40, 55, 5)
    assert (
        draw(kind, 3, total=50, strata="category").by_category().n.sum(axis=1) == [45, 50]
    ).all()


def test_weighted_cells_pool_to_what_their_units_give():
    sample = draw("units", 50, total=(15, 5), strata="category")
    from_units, from_cells = sample.by_area(), sample.by_category().take(slice(50)).by_area()
    assert_allclose(from_cells.direct, from_units.direct)
    assert_allclose(from_cells.variance, from_units.variance, atol=1e-15)
    units = pd.DataFrame({"area": sample.area[0], "y": sample.value[0], "w": sample.weight[0]})
    for area, own in units.groupby("area"):
        assert from_units.direct[0, area] == pytest.approx(np.average(own.y, weights=own.w))


def test_each_population_gives_its_own_units_even_where_their_areas_differ():
    area = np.array([[0, 0, 0, 1, 1, 1], [1, 1, 1, 1, 1, 0]])
    value = np.arange(12.0).reshape(2, 6)
    source = Population([[1, 4], [11, 8]], units=Units(area, value, x=-value[..., None]))
    sample = draw(source, 40, n=2)
    assert_array_equal(sample.by_area().n, np.repeat([[2, 2], [1, 2]], 40, axis=0))
    assert_array_equal(sample.unit_x[..., 0], -sample.value)
    assert_allclose(sample.by_area().auxiliary["weight"], sample.size)
    for row in range(80):
        there = sample.area[row] >= 0
        chosen = sample.value[row, there].astype(int)
        assert len(set(chosen)) == len(chosen) and (chosen // 6 == row // 40).all()
        assert_array_equal(area.flat[chosen], sample.area[row, there])


def test_a_composition_shares_out_each_areas_sample():
    source = Population([[[0.2, 0.5, 0.3]]], size=50, composition=True)
    sample = draw(source, 10_000, n=10)
    assert sample.composition and (sample.y.sum(axis=2) == 10).all()
    assert_hypergeometric(sample.y[:, 0, 2], 15, 50, 10)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("counts", {}, "exactly one of"),
        ("counts", {"n": 2, "total": 9}, "it has 'n', 'total'"),
        ("units", {"total": 101}, "the population has only 100"),
        ("units", {"total": 0}, "no unit at all"),
        ("units", {"total": (1, 2)}, "name their strata"),
        ("units", {"n": 2, "strata": "category"}, "give total or fraction"),
        ("units", {"total": 5, "strata": "categry"}, "Did you mean 'category'"),
        ("counts", {"total": 5, "strata": "category"}, "no strata 'category'"),
        ("cells", {"total": {"young": 46, "old": 1}, "strata": "category"}, "'young' has only 45"),
        ("cells", {"total": {"young": 4}, "strata": "category"}, "nothing for category 'old'"),
        ("cells", {"total": {"yung": 4}, "strata": "category"}, "Did you mean 'young'"),
        ("cells", {"fraction": (0.1, 0.2)}, "lists 2 values, but there are 3"),
        (Population([0.5]), {"n": 2}, "has no sizes"),
        (Population([0.55], size=10), {"n": 2}, "whole number of units"),
        (Population([3.0], size=10), {"n": 2}, "whole number of units"),
    ],
)
def test_bad_options_are_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        draw(source, 1, **options)
