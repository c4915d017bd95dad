"""No estimator sees the true values. Designs, measures and declared oracles do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy.core.parts.registry import Registry
from tests.helpers import ROOT, scenario, write_scenario

RATES = {"mean": 0.3, "rho": 0.1, "areas": 9, "explained": 0.5}
VALUES = {"mean": 0.3, "sd": 0.1, "areas": 9, "explained": 0.5}
BINOMIAL, NORMAL = {"use": "binomial", "n": 20}, {"use": "normal", "se": 0.1}
SRS, NOBODY = {"use": "srs", "fraction": 0.1}, {"use": "some_areas"}
STUDIES = {
    **dict.fromkeys(["beta", "logit_normal", "truncated_normal"], (RATES, BINOMIAL)),
    **dict.fromkeys(["normal", "student_t", "contaminated_normal"], (VALUES, NORMAL)),
    **dict.fromkeys(["laplace", "exponential", "gamma", "lognormal"], (VALUES, NORMAL)),
    **dict.fromkeys(["boats", "labour_force", "nested_error", "incomes"], ({}, SRS)),
    **dict.fromkeys(["old_census", "symptoms"], ({}, NOBODY)),
    "correlated_categories": ({"mean": [0.3, 0.5], "sd": 0.1, "size": 500, "areas": 9}, SRS),
    "file": ({"path": str(ROOT / "examples/data/units.csv"), "x": "staff"}, SRS),
    "spatial": (VALUES | {"autocorrelation": 0.5}, NORMAL),
    "posterior": ({"y": [1, 9, 4, 7, 2], "n": 20}, BINOMIAL),
    "register": ({}, {"use": "register_survey", "n": 1000}),
}


@pytest.mark.parametrize("use", [p.name for p in Registry().all("superpopulation") if p.built_in])
def test_no_array_of_a_sample_holds_the_true_values_in_any_order(use):
    options, design = STUDIES[use]
    study = scenario(superpopulation={"use": use, **options}, design=design, estimators=["direct"])
    one = simstudy.replay(study)
    truth, sample = one.truth[np.isfinite(one.truth)], one.sample
    for name, array in {**sample.arrays, **sample.auxiliary, **sample.known}.items():
        if isinstance(array, np.ndarray) and array.size == truth.size:
            assert not np.allclose(np.sort(array, axis=None), np.sort(truth)), name


PLUGIN = """
@simstudy.superpopulation
def secretive(rng, populations):
    values = rng.random((populations, 6))
    return simstudy.Population(values, hidden={"double": 2 * values, "total": values.sum(axis=1)})

@simstudy.design
def informed(population, samples):
    direct = np.repeat(population.hidden["double"] / 2 + 1, samples, axis=0)
    return simstudy.AreaSample(direct, se=1, n=[1, 9, 1, 9, 9, 1])

@simstudy.estimator(oracle=True)
def told(sample):
    return sample.auxiliary["truth"]

@simstudy.estimator
def curious(sample):
    assert not sample.auxiliary and not any("double" in name for name in sample.arrays)
    if (sample.direct[:, 0] > 1.8).any():
        raise ValueError("so that batches are split")
    return sample.direct

@simstudy.measure
def gap(truth):
    return abs(truth.hidden["double"] - 2 * truth)

@simstudy.measure(single=True)
def rest(truth):
    return truth.hidden["total"] - truth.sum()
"""


def test_designs_and_measures_read_what_is_hidden_and_only_an_oracle_is_told(tmp_path):
    keys = {
        "superpopulation": "secretive",
        "design": "informed",
        "measures": ["bias", "gap", "rest"],
    }
    groups = ["all", {"name": "large", "n": {"from": 9}}]
    path = write_scenario(tmp_path, PLUGIN, estimators=["told", "curious"], groups=groups, **keys)
    cube = simstudy.run(path)
    assert 0 < cube["failures"].sel(estimator="curious") < 50
    assert_allclose(cube["bias"], [[0, 0], [1, 1]], atol=1e-12)
    assert_allclose([*cube["gap"].values.flat, *cube["rest"].sel(group="all")], 0, atol=1e-12)
    assert (cube["rest"].sel(group="large") > 1).all()
    with pytest.raises(simstudy.InputError, match="can only enter a study"):
        simstudy.estimate(ROOT / "examples/data/counts.csv", "told", plugins=tmp_path / "plugin.py")


def test_disprees_oracle_has_exactly_the_true_distribution():
    oracle = {"use": "dispree_finite", "known": True, "targets": "oracle"}
    parts = {"superpopulation": {"use": "register", "areas": 30}, "design": STUDIES["register"][1]}
    assert simstudy.run(scenario(**parts, estimators=[oracle], measures=["asde"]))["asde"] == 0
