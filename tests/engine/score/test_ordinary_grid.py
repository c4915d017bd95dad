"""The fast path gives what plain NumPy gives on the same replicates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import simstudy
from simstudy.engine.replay import replays
from simstudy.numerics import comparing, sorting
from tests.helpers import assert_same_bits, scenario
from tests.reference.linear_bayes import linear_bayes

ESTIMATORS = ["direct", "eb", "ceb", "st"]
MEASURES = ["range_bias", "rmse", "asde", "coverage", "boundary_rate"]
SKEWED = [1, 2, 3, 5, 8, 9, 14, 20, 30, 55, 90, 400]


def grid(n, **changes):
    design = {"use": "binomial", "n": n}
    return scenario(**{"estimators": ESTIMATORS, "measures": MEASURES, "design": design} | changes)


def statistics(truth, y, n):
    """One replicate's, as (estimator, statistic)."""
    fit = linear_bayes(y / n, n.astype(float))
    half = stats.norm.ppf(0.975) * np.sqrt(fit["variance"])
    for name in ESTIMATORS:
        values, ends = fit.get(name, y / n), (fit["eb"] - half, fit["eb"] + half)
        low, high = proportion_confint(y, n, method="wilson") if name == "direct" else ends
        yield [
            np.ptp(values),
            np.ptp(truth),
            np.mean((values - truth) ** 2),
            np.mean((np.sort(values) - np.sort(truth)) ** 2),
            np.mean((low <= truth) & (truth <= high)),
            np.nan if name == "direct" else fit["boundary"],
        ]


@pytest.mark.parametrize(("populations", "samples"), [(450, 1), (41, 11), (7, 65)])
@pytest.mark.parametrize("n", [11, SKEWED])  # With 10, some fits lie exactly on the boundary.
def test_measures_and_boundary_fits_are_those_of_each_replicate_alone(n, populations, samples):
    study = grid(n, populations=populations, samples=samples)
    rows = [
        list(statistics(*each))
        for batch in replays(study)
        for each in zip(batch.truth, batch.sample.y, batch.sample.n, strict=True)
    ]
    span, true_span, square, asde, covered, boundary = np.mean(rows, axis=0).T
    cube = simstudy.run(study, jobs=1)
    assert boundary[1] > 0 and (cube["replicates"] == len(rows)).all()
    expected = span / true_span - 1, np.sqrt(square), asde, covered, boundary
    assert_allclose([cube[name] for name in MEASURES], expected, rtol=1e-11)


def test_an_unsampled_area_has_no_direct_estimate_and_fails_nothing():
    cube = simstudy.run(grid([0, *SKEWED[1:]], groups=["all", "sampled"]), jobs=1)
    direct = cube.sel(estimator="direct")
    for name in MEASURES[:4]:
        assert direct[name].isnull().values.tolist() == [True, False]
        assert cube[name].drop_sel(estimator="direct").notnull().all()
    assert (cube["failures"] == 0).all() and (cube["replicates"] == 100).all()


def test_only_what_the_measures_use_is_computed(monkeypatch):
    for name in "sort_columns", "sorted_error_moments":
        monkeypatch.delattr(sorting, name)
    monkeypatch.delattr(comparing, "error_moments")
    monkeypatch.delattr(simstudy.Estimate, "se")
    cube = simstudy.run(grid(SKEWED, measures=["range_bias", "coverage"]), jobs=1)
    assert cube["coverage"].notnull().all()


def test_estimators_that_are_linear_in_each_other_share_one_sort(monkeypatch):
    sorts, sort = [], sorting.sorted_error_moments
    monkeypatch.setattr(sorting, "sorted_error_moments", lambda *a: sorts.append(1) or sort(*a))
    for n, expected in (10, 1), (SKEWED, 3):
        sorts.clear()
        simstudy.run(grid(n), jobs=1)
        assert len(sorts) == expected


@pytest.mark.parametrize("samples", [1, 40])
def test_a_grid_grown_across_chunks_equals_a_fresh_one(tmp_path, samples):
    study, out = grid(SKEWED, samples=samples), tmp_path / "cube.nc"
    for populations in 13, 5003 // samples, 21_000 // samples:
        grown = simstudy.run(study | {"populations": populations}, out=out, jobs=1)
    assert_same_bits(grown, simstudy.run(study | {"populations": populations}, jobs=1))


@pytest.mark.parametrize("samples", [1, 40])
def test_shared_streams_give_neighbouring_cells_nearly_the_same_samples(samples):
    study = grid(30, samples=samples, streams="shared", grid={"rho": [0.05, 0.051], "n": [30, 31]})
    first, second = (
        next(replays(study, cell)) for cell in ({"rho": 0.05, "n": 30}, {"rho": 0.051, "n": 31})
    )
    errors = [(each.sample.direct - each.truth).ravel() for each in (first, second)]
    assert np.corrcoef(*errors)[0, 1] > 0.95
