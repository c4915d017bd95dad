"""No number depends on the workers, or on what else is in the study."""

from functools import partial
from typing import get_args

import numpy as np
import pytest

import simstudy
from simstudy.core.parts import Pace
from simstudy.engine.execute.drawing import ReplicateSource
from simstudy.engine.plan.cuts import Cuts
from simstudy.engine.replay import replays
from tests.helpers import assert_same_bits, scenario, write_scenario

NOISY = """
@simstudy.estimator
def noisy(sample, rng):
    return sample.direct + rng.normal(0, 0.01, sample.shape)
"""


@pytest.mark.parametrize(("populations", "samples"), [(230, 7), (1, 2500), (3, 90_000)])
def test_one_and_two_workers_give_the_same_bits(tmp_path, populations, samples):
    path = write_scenario(
        tmp_path,
        NOISY,
        populations=populations,
        samples=samples,
        estimators=["direct", "ceb", "noisy"],
        reference="ceb",
        grid={"n": [5, 40]},
    )
    cube = simstudy.run(path, jobs=1)
    assert (cube["replicates"] == populations * samples).all()
    assert_same_bits(cube, simstudy.run(path, jobs=2))


def test_added_estimators_measures_and_grid_values_change_no_other_number(tmp_path):
    small = write_scenario(tmp_path, NOISY, estimators=["noisy", "eb"], grid={"n": [20, 40]})
    before = simstudy.run(small, jobs=1)
    more = {
        "estimators": ["st", {"use": "noisy", "name": "other"}, "eb", "noisy"],
        "measures": ["asde", "rmse", "range_bias"],
        "grid": {"rho": [0.01, 0.05], "n": [40, 5, 20.0]},
    }
    after = simstudy.run(small, overrides=more, jobs=1).sel(rho=0.05, drop=True)
    assert_same_bits(before, after[list(before)].sel(n=[20, 40], estimator=["noisy", "eb"]))
    assert (after["rmse"].sel(estimator="other") != after["rmse"].sel(estimator="noisy")).all()


def test_cells_are_independent_unless_streams_are_shared():
    def correlation(streams):
        study = scenario(populations=400, samples=1, streams=streams, grid={"rho": [0.05, 0.06]})
        first, second = (
            [simstudy.replay(study, {"rho": rho}, k).truth for k in range(0, 400, 20)]
            for rho in (0.05, 0.06)
        )
        return np.corrcoef(np.ravel(first), np.ravel(second))[0, 1]

    assert abs(correlation("independent")) < 4 / np.sqrt(240)
    assert correlation("shared") > 0.99
    assert abs(correlation("by_position")) < 4 / np.sqrt(240)


def test_streams_by_position_keep_the_draws_when_the_unit_changes():
    def rmse(unit):
        parts = {"superpopulation": {"use": "normal", "mean": 0.0, "areas": 9}}
        parts |= {"design": {"use": "normal", "se": unit}, "grid": {"sd": [unit, 2 * unit]}}
        study = scenario(estimators=["direct"], streams="by_position", **parts)
        return simstudy.run(study, jobs=1)["rmse"].values.ravel() / unit

    assert rmse(7.0) == pytest.approx(rmse(1.0))
    assert len(set(rmse(1.0))) == 2


def test_replay_finds_the_replicates_that_the_run_scored(tmp_path):
    changes = {"estimators": ["ceb", "noisy"], "measures": ["bias"], "keep": "replicates"}
    path = write_scenario(tmp_path, NOISY, populations=130, **changes)
    cube = simstudy.run(path, jobs=1)
    for population, sample in (0, 0), (37, 4), (129, 2):
        one = simstudy.replay(cube, population=population, sample=sample)
        kept = cube["bias_draws"].sel(population=population, sample=sample)
        replayed = [np.mean(estimate - one.truth) for estimate in one.estimates.values()]
        assert kept.values == pytest.approx(replayed, rel=1e-12)


def test_draws_do_not_depend_on_how_a_data_file_was_saved(tmp_path):
    rows = ["area,size,count", *(f"a{k},90,{10 + 3 * k}" for k in range(8))]
    (tmp_path / "clean.csv").write_text("\n".join(rows))
    (tmp_path / "saved.csv").write_bytes("\r\n".join(rows).replace(",", ";").encode("utf-16"))
    design, cubes = {"use": "srs", "n": 9}, []
    for name in "clean.csv", "saved.csv":
        path = write_scenario(
            tmp_path, superpopulation={"use": "file", "path": name}, design=design
        )
        cubes.append(simstudy.run(path, jobs=1))
    assert_same_bits(*cubes)


@pytest.mark.parametrize(("populations", "samples"), [(450, 2), (1, 900), (2, 90_000)])
def test_no_chunk_repeats_the_draws_of_another(populations, samples):
    """The direct estimator's bias is the mean sampling error, a continuous number."""
    normal = {
        "superpopulation": {"use": "normal", "mean": 0, "sd": 1, "areas": 12},
        "design": {"use": "normal", "se": 1},
    }
    sizes = {"populations": populations, "samples": samples, "keep": "replicates"}
    study = scenario(estimators=["direct"], measures=["bias", "rmse"], **normal, **sizes)
    cube = simstudy.run(study, jobs=1)
    pairs = cube["bias_draws"].values.round(10) + 1j * cube["rmse_draws"].values.round(10)
    assert len(np.unique(pairs)) == populations * samples


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("width", [1, 12, 400, 30_000, 2_000_000])
@pytest.mark.parametrize("per_unit", [1, 3, 200, 90_000])
def test_chunks_and_batches_divide_the_replicates_without_gap_or_overlap(per_unit, width, fast):
    cuts = Cuts(per_unit, width, fast)
    for cut in cuts.chunk, *(partial(cuts.batch, pace=pace) for pace in get_args(Pace)):
        start = 0
        for _ in range(60):
            span, chunk = cut(start), cuts.chunk(start)
            assert span.start == start and cut(span[-1]) == span and span[-1] in chunk
            whole_units = span.start % per_unit == span.stop % per_unit == 0
            assert whole_units or span.start // per_unit == span[-1] // per_unit
            start = span.stop


@pytest.mark.parametrize(("populations", "samples"), [(1, 700), (3, 450), (12, 40)])
def test_a_large_population_is_drawn_once_for_all_its_chunks(monkeypatch, populations, samples):
    study = scenario(
        populations=populations,
        samples=samples,
        superpopulation={"use": "nested_error", "areas": 5, "size": 4000},
        design={"use": "srs", "n": 900},
        estimators=["direct"],
        measures=["mse"],
    )
    drawn, draw = [], ReplicateSource.populations

    def counted(source, rng, count):
        drawn.append(count)
        return draw(source, rng, count)

    monkeypatch.setattr(ReplicateSource, "populations", counted)
    simstudy.run(study | {"populations": min(populations, 2), "samples": 2}, jobs=1)
    trials = len(drawn) - 1
    drawn.clear()
    cube = simstudy.run(study, jobs=1)
    assert len(drawn) <= trials + populations
    # A replay of one replicate draws its population anew.
    batches = list(replays(study))
    assert len(batches) > min(populations, 2)
    truth = np.concatenate([batch.truth for batch in batches])
    direct = np.concatenate([batch.sample.by_area().direct for batch in batches])
    assert len(np.unique(truth, axis=0)) == populations
    np.testing.assert_allclose(cube["mse"], np.mean((direct - truth) ** 2))
    alone = simstudy.replay(study, {}, populations - 1, samples - 1)
    np.testing.assert_array_equal(alone.truth, truth[-1])
