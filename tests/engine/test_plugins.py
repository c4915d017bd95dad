import os
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import simstudy
from tests.helpers import ROOT, assert_same_bits, scenario, write_scenario

EXAMPLES = ROOT / "examples"
STUDY = tomllib.loads((EXAMPLES / "study.toml").read_text())
ALL_KINDS = "\n".join((EXAMPLES / name).read_text() for name in STUDY.pop("plugins"))
RUN = f"simstudy.run({STUDY!r}, jobs=2, out='cube.nc')"


@pytest.fixture(scope="module")
def example():
    return simstudy.run(EXAMPLES / "study.toml", jobs=1)


def test_the_examples_run_from_plugin_files_with_two_workers(example):
    assert example["failures"].sum() == 0 and (example["top_found_mcse"] > 0).all()
    rmse = example["rmse"].sel(invited=30)
    assert (rmse.drop_sel(estimator="direct") < rmse.sel(estimator="direct")).all()
    assert_same_bits(example, simstudy.run(EXAMPLES / "study.toml", jobs=2))


@pytest.mark.parametrize("home", ["script", "notebook", "entry point"])
def test_all_kinds_of_part_reach_the_workers_from_anywhere(example, tmp_path, home):
    arguments = ["-c", f"import simstudy; {RUN}"]
    if home == "script":
        (tmp_path / "script.py").write_text(f"{ALL_KINDS}\n{RUN}\n")
        arguments = ["script.py"]
    elif home == "notebook":  # Cells have no file, and are run more than once.
        arguments = ["-c", f"exec({ALL_KINDS!r}); exec({ALL_KINDS!r}); {RUN}"]
    else:
        info = tmp_path / "site-packages" / "extra-1.0.dist-info"
        info.mkdir(parents=True)
        (info.parent / "extra.py").write_text(ALL_KINDS)
        (info / "METADATA").write_text("Name: extra\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text("[simstudy.plugins]\nextra = extra\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site-packages")}
    subprocess.run([sys.executable, *arguments], cwd=tmp_path, env=environment, check=True)
    assert_same_bits(simstudy.load(tmp_path / "cube.nc"), example)


def test_a_statsmodels_fit_drops_in():
    population = {"use": "logit_normal", "mean": 0.3, "rho": 0.05, "areas": 30, "explained": 0.999}
    study = scenario(superpopulation=population, samples=1, measures=["rmse", "coverage"])
    study["plugins"] = [EXAMPLES / "estimator_statsmodels.py"]
    cube = simstudy.run(study | {"estimators": ["direct", "logistic_synthetic"]}, jobs=1)
    # Two parameters in place of 30 leave about sqrt(2 / 30) of the error.
    assert cube["rmse"][1] / cube["rmse"][0] == pytest.approx(np.sqrt(2 / 30), abs=0.1)
    assert abs(cube["coverage"][1] - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 20)


SINGLE = """
@simstudy.superpopulation(single=True)
def uniform(rng, areas: int):
    return rng.random(areas)

@simstudy.design(single=True)
def coins(population, rng, n: int):
    return simstudy.AreaSample(y=rng.binomial(n, population.values), n=n)

@simstudy.model(single=True)
def flat_prior(sample):
    mean = (sample.y + 1) / (sample.n + 2)
    return simstudy.Fit(mean, mean * (1 - mean) / (sample.n + 3))

@simstudy.measure(single=True)
def mse(estimate, truth):
    return np.mean((estimate - truth) ** 2)
"""


def test_every_kind_of_part_can_be_written_for_one_at_a_time(tmp_path):
    rule = {"use": "constrained_bayes", "model": "flat_prior"}
    path = write_scenario(
        tmp_path,
        SINGLE,
        superpopulation={"use": "uniform", "areas": 12},
        design={"use": "coins", "n": 4},
        estimators=["direct", "flat_prior", rule],
        measures=["mse", "dispersion_bias"],
        populations=100,
    )
    cube = simstudy.run(path, jobs=1)
    # Under a uniform prior the risks are 1 / (6 n) and 1 / (6 (n + 2)).
    assert (abs(cube["mse"][:2] - [1 / 24, 1 / 36]) < 4 * cube["mse_mcse"][:2]).all()
    assert abs(cube["dispersion_bias"][2]) < 4 * cube["dispersion_bias_mcse"][2]


@pytest.mark.parametrize(
    "attack", ["sample.direct[:] = 0", "sample.n[:] = 1", "sample.y *= 0", "sample.known['a'] = 1"]
)
def test_a_part_cannot_alter_what_the_others_see(tmp_path, attack):
    plugin = f"""
    @simstudy.estimator
    def meddler(sample):
        try:
            {attack}
        except (ValueError, TypeError, AttributeError):
            return sample.direct
    """
    path = write_scenario(tmp_path, plugin, estimators=["meddler", "direct", "ceb"])
    cube = simstudy.run(path, jobs=1).drop_sel(estimator="meddler")
    assert_same_bits(cube, simstudy.run(scenario(), jobs=1))


@pytest.mark.parametrize(
    ("plugin", "changes", "words"),
    [
        ("def mine(sample): return sample.direct.mean(axis=-1)", {}, "keepdims"),
        ("def mine(sample): return sample.direct.T", {}, "shape"),
        ("def mine(direct): return direct - direct.mean(axis=-1)", {}, "works on one replicate"),
        ("def mine(sample): return sample.direct, sample.se", {}, "Estimate(values, se)"),
        ("def mine(data): ...", {}, "simstudy supplies: sample"),
        ("def other(sample): ...", {}, "@simstudy.estimator above it"),
        ("def mine(sample): ...", {"grid": {"plugins": ["a.py"]}}, "top-level key"),
        ("def mine(sample): pass", {}, "returned NoneType"),
        ("def mine(sample, weight=1.0): ...", {"grid": {"mine.wieght": [1]}}, "mine.weight"),
        ("def ceb(sample): ...", {}, "is taken by"),
        ("def mine(sample) return", {}, "SyntaxError"),
    ],
)
def test_a_faulty_plugin_gets_a_clear_message(tmp_path, cli, plugin, changes, words):
    text = f"@simstudy.estimator\n{plugin}"
    path = write_scenario(tmp_path, text, estimators=["mine"], **changes)
    result = cli("run", path, "-o", tmp_path / "a.nc")
    assert result.code == 2 and words in result.err and "Traceback" not in result.err


def test_a_model_is_fitted_once_a_batch_however_many_rules_use_it():
    fitted = []

    @simstudy.model
    def tallied(sample):
        fitted.append(len(sample))
        return simstudy.Fit(sample.direct, 0.01)

    rules = [{"use": use, "model": "tallied"} for use in ("constrained_bayes", "simultaneous")]
    simstudy.run(scenario(estimators=["tallied", *rules]), jobs=1)
    assert sum(size for size in fitted if size > 3) == 100


@pytest.mark.parametrize(
    ("result", "words"),
    [
        ("(sample.direct + sample.direct.mean()) / 2", "mixes replicates"),
        ("sample.direct + np.random.default_rng().random()", "without asking for `rng`"),
        ("sample.direct + 0 * np.random.random()", "draws from np.random"),
        ("(sample.direct + sample.direct.mean(axis=-1, keepdims=True)) / 2", None),
    ],
)
def test_a_slip_that_gives_wrong_numbers_gets_a_warning(tmp_path, cli, result, words):
    text = f"@simstudy.estimator\ndef mine(sample): return {result}"
    path = write_scenario(tmp_path, text, estimators=["mine"])
    message = cli("run", path, "-o", tmp_path / "a.nc", "--jobs", 1).err
    assert words in message if words else "Warning" not in message


def test_a_design_with_counts_above_n_gets_a_warning():
    @simstudy.design
    def overfull(population, rng, samples):
        rates = np.repeat(population.values, samples, axis=0)
        return simstudy.AreaSample(y=rng.binomial(50, rates), n=10)

    with pytest.warns(UserWarning, match="outside 0 to n"):
        simstudy.run(scenario(design="overfull"), jobs=1)
