"""The stand-ins, against figures from a separate NumPy implementation of the same assumptions."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from simstudy.measures.relative import relative_error

import simstudy
from simstudy import Estimate, InputError, Population
from simstudy.core.results.ensemble import Ensemble
from simstudy.designs.some_areas import some_areas
from simstudy.engine.replay import replays
from simstudy.papers.output import Output, scenario, scenario_path
from simstudy.papers.zhang_smarest import censuses, labour_force
from simstudy.superpopulations.stand_ins.labour_force import labour_force as persons

LABOUR = {
    "direct": 12.8,
    "adjusted_register": 2.75,
    "synthetic": 2.18,
    "shrinkage": 2.09,
    "glmm_glm": 2.20,
    "glmm_cell": 2.10,
    "glmm_area": 2.20,
    "glmm_slopes": 2.20,
    "glmm_cell_printed": 2.07,
    "glmm_area_printed": 5.24,
    "glmm_slopes_printed": 5.89,
}


@pytest.mark.parametrize(
    ("name", "populations", "grid", "expected"),
    [
        ("labour", 20, {"noise": [1], "total": [21_000]}, LABOUR),
        ("symptomatic", 200, {"response": [1]}, [8.0, 1.7, 2.3]),
        ("symptomatic", 200, {"response": [0.5]}, [8.0, 4.5, 3.7]),
        ("spree", 100, {"drift": [0]}, [9.8, 4.5, 4.3, 31.2, 29.6, 29.6]),
        ("spree", 100, {"drift": [0.3]}, [23, 21, 21, 40, 39, 39]),
    ],
)
def test_the_stand_ins_give_the_errors_of_a_separate_implementation(
    name, populations, grid, expected
):
    study = scenario(f"zhang_smarest_{name}") | {"populations": populations, "grid": grid}
    cube, measure = simstudy.run(study, jobs=1).squeeze(), study["measures"][0]
    assert not cube["failures"].any() and not cube["not_converged"].any()
    if name == "labour":
        cube, expected = cube.sel(group="sampled", estimator=list(expected)), [*expected.values()]
    cube = cube.isel(estimator=slice(len(expected)))
    # Both sides have a Monte Carlo error, and theirs is taken to be no larger than ours.
    allowed = 4 * np.sqrt(2) * 100 * cube[f"{measure}_mcse"].values
    assert (abs(100 * cube[measure].values - expected) < allowed).all()


class Small(Output):
    """Runs each study on a few replicates."""

    def study(self, name):
        return simstudy.run(scenario_path(name), jobs=1, overrides={"populations": 2})

    def figure(self, name, figure):
        assert all(ax.has_data() for ax in figure.axes)
        (self.folder / f"{name}.png").touch()


def test_the_report_has_its_figures_and_keeps_its_misses(tmp_path, monkeypatch):
    monkeypatch.setattr(labour_force, "replays", partial(replays, overrides={"populations": 10}))
    rows = [row for part in (censuses, labour_force) for row in part.reproduce(Small(tmp_path))]
    assert len(list(tmp_path.glob("*.png"))) == 3
    assert all(("built in" in row.item) == (row.role == "calibration") for row in rows)

    def row(words):
        (found,) = [row for row in rows if words in row.item]
        return found

    assert not row("discontinuous").agrees and not row("would mend").agrees
    # Ten populations give these a Monte Carlo error of about 0.008.
    assert row("would mend").ours == pytest.approx(0.71, abs=0.035)
    assert row("known variance in sampled cells").ours == pytest.approx(0.97, abs=0.035)


def test_the_labour_force_is_the_same_population_by_area_and_by_cell():
    areas, cells = (persons(np.random.default_rng(1), 3, 30, 60, by=by) for by in ("area", "cell"))
    assert np.isnan(cells.values).any()
    assert_allclose(np.nansum(cells.values * cells.size, axis=2) / areas.size, areas.values)
    assert_allclose(cells.auxiliary["between_variance"], np.nanvar(cells.values, axis=1))


def test_some_areas_surveys_so_many_with_a_relative_error():
    population, rng = Population([10.0, 100, 1000, 1]), np.random.default_rng(2)
    sample = some_areas(population, rng, 4000, surveyed=3, cv=0.1)
    assert (sample.sampled.sum(axis=1) == 3).all()
    assert_allclose(sample.sampled.mean(axis=0), 0.75, atol=4 * np.sqrt(0.75 * 0.25 / 4000))
    assert_allclose(np.nanstd(sample.direct / population.values, axis=0), 0.1, atol=0.4 / 6000**0.5)
    with pytest.raises(InputError, match="only 4 areas"):
        some_areas(population, rng, 1, surveyed=5)


def test_the_relative_error_leaves_out_true_zeros():
    errors, counted = relative_error(Estimate([[3.0, -1, 5]]), Ensemble([[2.0, -4, 0]]))
    assert errors.sum() / counted.sum() == (0.5 + 0.75) / 2
