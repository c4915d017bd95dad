import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy.papers import findings
from simstudy.papers.output import Output, scenario, scenario_path

FAMILIES = ["beta", "logit_normal"]


class Brief(Output):
    """Runs every study on few populations, and the large grids on a corner."""

    def study(self, name):
        if name == "california":
            return simstudy.run(scenario_path(name), jobs=1, overrides={"samples": 4})
        study = scenario(name) | {"populations": 10}
        if name == "ensemble":
            corner = {"rho": [0.02, 0.125], "n": [30], "areas": [25], "superpopulation": FAMILIES}
            study["grid"] = corner
        if name == "findings_covariates":
            study["grid"] |= {"explained": [0.0, 0.6], "n": [10]}
        return simstudy.run(study, jobs=1)


@pytest.fixture(scope="module")
def brief(tmp_path_factory):
    output = Brief(tmp_path_factory.mktemp("findings"))
    for name in "results", "figures":
        (output.folder / name).mkdir()
    assert findings.write_ensemble(output) == findings.write_others(output) == []
    return output


def table(output, name):
    return pd.read_csv(output.folder / "results" / f"findings_{name}.csv")


def test_each_question_gets_its_figure(brief):
    for name in "tradeoff", "ensemble", "range", "rare", "covariates":
        assert (brief.folder / "figures" / f"findings_{name}.png").stat().st_size > 20_000
    assert (brief.folder / "figures" / "california.png").exists()


def test_an_average_over_independent_cells_has_their_pooled_error(brief):
    cells = brief.study("ensemble").sel(rho=0.02, estimator="ceb")
    row = table(brief, "ensemble").query("rho == 0.02 and estimator == 'ceb'").iloc[0]
    assert row["range_bias"] == pytest.approx(cells["range_bias"].values.mean(), rel=1e-5)
    pooled = np.hypot(*cells["range_bias_mcse"].values.ravel()) / 2
    assert row["range_bias_mcse"] == pytest.approx(pooled, rel=1e-5)


def test_a_collapsed_survey_has_under_half_the_true_sd(brief):
    study = scenario("findings_rare") | {"populations": 10}
    replays = (
        simstudy.replay(study, {"mean": 0.002}, k, estimators=["simultaneous"]) for k in range(10)
    )
    halved = [one.estimates["simultaneous"].values.std() < one.truth.std() / 2 for one in replays]
    row = table(brief, "rare").query("mean == 0.002 and estimator == 'simultaneous'").iloc[0]
    assert 0 < np.mean(halved) < 1
    assert [row["collapsed"], row["collapsed_mcse"]] == pytest.approx(
        [np.mean(halved), stats.sem(halved)], rel=1e-5
    )


def test_the_error_of_a_relative_change_is_the_jackknifes():
    study = scenario("grid") | {"populations": 400, "samples": 1, "measures": ["rmse"]}
    study |= {"reference": "eb", "keep": "replicates"}
    study["grid"] = {"rho": [0.02], "n": [30], "areas": [25], "superpopulation": ["beta"]}
    cube = simstudy.run(study, jobs=1).squeeze()
    change, error = (
        each.sel(estimator="ceb") for each in findings.relative_change(cube, "rmse", "eb")
    )
    ours, theirs = cube["rmse_draws"].sel(estimator=["ceb", "eb"]).values ** 2
    left_out = np.sqrt((ours.sum() - ours) / (theirs.sum() - theirs))
    assert float(change) == pytest.approx(np.sqrt(ours.sum() / theirs.sum()) - 1)
    assert float(error) == pytest.approx(np.sqrt(399) * left_out.std(), rel=0.01)
