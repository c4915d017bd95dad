"""Empirical best prediction, against R's sae and emdi, plain simulation, and true parameters."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simstudy
from simstudy import InputError
from tests.helpers import ROOT, scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*no design weights")
FOLDER = ROOT / "tests" / "data" / "ebp"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
SAMPLE, CENSUS = (pd.read_csv(FOLDER / f"{name}.csv") for name in ("sample", "census"))
X, LINE = ["log_floor", "age", "baths", "garage"], EXPECTED["poverty_line"]
TARGETS = {"mean": None, **{name: f"{name}:line={LINE}" for name in ("head_count", "poverty_gap")}}


def ebp(sample=SAMPLE, census=CENSUS, target=None, x=X, **options):
    method = {"use": "ebp", "name": "ebp", "draws": 0, **options}
    return simstudy.estimate(sample, method, x=x, tables={"census": census}, target=target)


def test_the_fit_is_that_of_lmer():
    table, fit = ebp(FOLDER / "sample.csv", FOLDER / "census.csv"), EXPECTED["fit"]
    assert table["area"].tolist() == list(map(str, EXPECTED["area"]))
    theirs = [fit["area_variance"], fit["unit_variance"], *fit["beta"].values()]
    assert_allclose(list(table.attrs["ebp"].values()), theirs, rtol=1e-6)
    assert (table["flags"] == np.where(np.array(EXPECTED["n"]) == 0, "unsampled", "")).all()
    assert table[["se", "lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize("name", TARGETS)
def test_the_closed_forms_are_the_limits_of_sae_and_emdi(name):
    linked, sae = ebp(target=TARGETS[name])["estimate"], EXPECTED["sae"][name]
    assert_allclose(linked, EXPECTED["closed_form"][name], rtol=1e-6)
    assert (abs(linked - sae["estimate"]) < 4 * np.array(sae["monte_carlo_se"])).all()
    for table in (
        ebp(SAMPLE.drop(columns="unit"), target=TARGETS[name]),
        ebp(target=TARGETS[name], link=False),
    ):
        assert_allclose(table["estimate"], EXPECTED["closed_form_census"][name], rtol=1e-6)


def test_the_median_is_that_of_emdi():
    emdi = EXPECTED["emdi"]["median"]
    ours = ebp(target="quantile", link=False, simulations=4000)["estimate"]
    assert (abs(ours - emdi["estimate"]) < 5 * np.array(emdi["monte_carlo_se"])).all()


def test_the_bootstrap_is_that_of_sae():
    """Theirs has 200 draws, and 2% of noise from its 50 inner ones."""
    ours = ebp(target=TARGETS["head_count"], draws=4000)["se"] ** 2
    ratios = EXPECTED["bootstrap"]["head_count_mse"] / ours
    assert abs(ratios.mean() - 1.02) < 4 * stats.sem(ratios)


@simstudy.target(mean_of=True)
def poverty_severity(value):
    return np.maximum(0, 1 - value / LINE) ** 2


@simstudy.target
def income_spread(value):
    return np.std(value)


PLAIN = {
    "mean": lambda y: y.mean(axis=1),
    f"head_count:line={LINE}": lambda y: (y < LINE).mean(axis=1),
    f"poverty_gap:line={LINE}": lambda y: np.maximum(0, 1 - y / LINE).mean(axis=1),
    "quantile:probability=0.23": lambda y: np.quantile(y, 0.23, axis=1),
    "gini": lambda y: abs(y[:, :, None] - y[:, None]).mean(axis=(1, 2)) / (2 * y.mean(axis=1)),
    "poverty_severity": lambda y: (np.maximum(0, 1 - y / LINE) ** 2).mean(axis=1),
    "income_spread": lambda y: y.std(axis=1),
}


@pytest.mark.parametrize("options", [{"shift": 20_000.0}, {"transform": "none"}], ids=str)
@pytest.mark.parametrize("target", PLAIN)
def test_any_target_is_its_mean_over_plainly_simulated_censuses(target, options):
    rng, count, shift = np.random.default_rng(0), 2000, options.get("shift")
    small = CENSUS.groupby("area")["unit"].transform("size") < 45
    sample, census = SAMPLE[SAMPLE["area"].isin(CENSUS["area"][small])], CENSUS[small]
    sample = sample.assign(value=sample["value"] + (0 if shift else 60_000))
    table = ebp(sample, census, target, simulations=count, **options).set_index("area")
    between, within, intercept, *slopes = table.attrs["ebp"].values()
    y = np.log(sample["value"] + shift) if shift else sample["value"]
    for area, units in census.groupby("area"):
        own = sample[sample["area"] == area]
        gamma = len(own) * between / (len(own) * between + within)
        effect = gamma * (y[own.index] - intercept - own[X] @ slopes).sum() / max(len(own), 1)
        rest = units[~units["unit"].isin(own["unit"])][X].to_numpy() @ slopes + intercept
        drawn = rng.normal(
            rest + rng.normal(effect, (between * (1 - gamma)) ** 0.5, (count, 1)), within**0.5
        )
        drawn = np.exp(drawn) - shift if shift else drawn
        found = PLAIN[target](np.hstack([drawn, np.tile(own["value"], (count, 1))]))
        # Where no simulated unit was poor, their standard error is no guide.
        error = max(stats.sem(found), 1e-5) * np.sqrt(2)
        assert abs(table.loc[str(area), "estimate"] - found.mean()) < 4 * error, area


def test_without_a_transform_the_mean_is_the_eblup():
    frame = CENSUS.groupby("area")[X].mean().assign(size=EXPECTED["size"]).reset_index()
    expected = simstudy.estimate(SAMPLE, "nested_error", x=X, frame=frame)
    assert_allclose(ebp(transform="none")["estimate"], expected["estimate"])
    both = simstudy.estimate(
        SAMPLE, ["nested_error", "ebp:draws=0"], x=X, tables={"census": CENSUS}
    )
    assert_allclose(both["se"][:54], expected["se"])


@pytest.mark.parametrize("target", [None, TARGETS["head_count"], "gini"])
def test_an_area_counted_in_full_keeps_its_value(target):
    census = CENSUS[(CENSUS["area"] != 1) | CENSUS["unit"].isin(SAMPLE["unit"])]
    found = ebp(census=census, target=target, draws=5, simulations=5).iloc[0]
    true = simstudy.estimate(SAMPLE, "direct", target=target)["estimate"][0]
    assert found["estimate"] == pytest.approx(true) and found["se"] <= 1e-12 * true
    assert found["flags"] == "enumerated"


def test_the_order_of_the_rows_and_the_form_of_a_covariate_change_nothing():
    def changed(table):
        kinds = table["garage"].map({0: "none", 1: "some"})
        numbered = table["unit"] - table["area"].map(CENSUS.groupby("area")["unit"].min())
        return table.assign(garage=kinds, unit=numbered).sample(frac=1, random_state=0)

    expected = ebp()["estimate"]
    for sample in changed(SAMPLE), changed(SAMPLE).drop(columns=["garage", "age"]):
        found = ebp(sample, changed(CENSUS)).astype({"area": int}).sort_values("area")
        assert_allclose(found["estimate"], expected)


def with_kinds(table, *kinds):
    return table.assign(kind=np.array(kinds)[table["unit"] % len(kinds)])


@pytest.mark.parametrize(
    ("sample", "census", "x", "message"),
    [
        (SAMPLE, CENSUS[CENSUS["area"] != 2], X, r"row 14 \(area '2'\).*has no area '2'. Add"),
        (SAMPLE, CENSUS.drop(columns="age"), X, "no column 'age'.*needs every covariate"),
        (
            with_kinds(SAMPLE, *"abc"),
            with_kinds(CENSUS, *"ab"),
            "kind",
            r"row 1 .*no kind 'c'. Add",
        ),
        (SAMPLE, CENSUS.assign(age=CENSUS["age"].mask(CENSUS["unit"] == 9)), X, "row 9 .*'age'"),
        (
            SAMPLE,
            CENSUS[CENSUS["unit"] != 4],
            X,
            r"row 2 .*no unit '4' in this area.*--ignore unit",
        ),
        (SAMPLE, pd.concat([CENSUS, CENSUS[3:4]]), X, "unit is repeated from row 4"),
        (pd.concat([SAMPLE, SAMPLE[:1]]), CENSUS, X, "unit is repeated from row 1"),
        (SAMPLE.drop(columns=["unit", "age"]), CENSUS, X, "no column 'age'.*link its rows"),
        (SAMPLE.replace({"value": {69500: -3}}), CENSUS, X, r"row 2 \(area '1'\).*shift above 3"),
    ],
)
def test_a_census_that_does_not_fit_is_refused(sample, census, x, message):
    with pytest.raises(InputError, match=message):
        ebp(sample, census, x=x)


@pytest.mark.parametrize(
    ("sample", "census", "message"),
    [
        (
            SAMPLE,
            CENSUS.assign(age=100 * CENSUS["age"]),
            r"row 1 .*'age' differs from that of the linked",
        ),
        (SAMPLE.drop(columns="unit"), CENSUS.assign(age=100 * CENSUS["age"]), "'age' has the mean"),
        (
            SAMPLE.drop(columns="unit"),
            CENSUS.groupby("area").head(8),
            "fewer units than the sample",
        ),
        (SAMPLE, CENSUS.assign(weight=2), "'weight' is not used"),
    ],
)
def test_tables_that_disagree_get_a_warning(sample, census, message):
    with pytest.warns(UserWarning, match=message):
        ebp(sample, census)


def test_the_sizes_are_the_censuss_and_a_frame_that_differs_gets_a_warning():
    sample, census = (table.rename(columns={"baths": "size"}) for table in (SAMPLE, CENSUS))
    found = ebp(sample, census, x=["log_floor", "age", "size", "garage"])
    assert_allclose(found["estimate"], EXPECTED["closed_form"]["mean"], rtol=1e-6)
    frame = pd.DataFrame({"area": EXPECTED["area"], "size": 500})
    with pytest.warns(UserWarning, match=r"row 1 .*the size is 500, but .* has 84 units"):
        simstudy.estimate(SAMPLE, "ebp:draws=0", frame=frame, tables={"census": CENSUS})


def test_the_census_may_keep_the_usual_names_of_its_areas_and_units():
    sample = SAMPLE.rename(columns={"area": "square", "unit": "house"})
    names = {"area": "square", "columns": {"unit": "house"}}
    found = simstudy.estimate(sample, "ebp:draws=0", x=X, tables={"census": CENSUS}, **names)
    assert_allclose(found["estimate"], EXPECTED["closed_form"]["mean"], rtol=1e-6)


def test_an_interval_of_a_mean_stays_above_the_least_possible_value():
    skewed = SAMPLE.assign(value=SAMPLE["value"] ** 4.0)
    table = ebp(skewed, draws=50)
    assert (table["estimate"] < 1.96 * table["se"]).any() and table["lower"].min() == 0


@pytest.mark.parametrize("level", ["a", "z"])
def test_an_area_with_a_level_that_the_sample_lacks_is_not_predicted(level):
    census = with_kinds(CENSUS, *"mn")
    expected = ebp(with_kinds(SAMPLE, *"mn"), census, x="kind")
    census.loc[0, "kind"] = level
    with pytest.warns(UserWarning, match=f"No sampled unit has 'kind' = '{level}'"):
        found = ebp(with_kinds(SAMPLE, *"mn"), census, x="kind")
    assert found["flags"][0] == "unseen_level"
    assert_allclose(found["estimate"], [np.nan, *expected["estimate"][1:]])


def test_a_long_fit_shows_its_progress_on_the_command_line_only(cli, capsys, monkeypatch):
    monkeypatch.setattr("simstudy.core.progress._QUIET_SECONDS", -1)
    census = f"census={FOLDER / 'census.csv'}"
    done = cli("estimate", FOLDER / "sample.csv", "-m", "ebp:draws=3", "--table", census)
    assert (
        done.code == 0 and done.err.count("%") == done.err.count("ebp:draws=3, bootstrap: 0%") == 1
    )
    ebp(draws=3)
    assert "%" not in capsys.readouterr().err


def incomes(**changes):
    parts = {"superpopulation": {"use": "incomes"}, "design": {"use": "srs", "n": 20}}
    return scenario(**{"samples": 1, **parts, **changes})


def test_the_model_recovers_its_own_parameters_and_is_unbiased():
    truths = {"between_variance": 0.15**2, "unit_variance": 0.25, "slope[x1]": 0.03, "intercept": 3}
    measures = [{"use": "parameter", "of": of, "name": f"p{k}"} for k, of in enumerate(truths)]
    target = {"use": "head_count", "line": 12}
    study = incomes(
        populations=300, estimators=["ebp"], measures=[*measures, "bias"], target=target
    )
    cube = simstudy.run(study, jobs=1)
    for name, true in {"bias": 0, **{f"p{k}": v for k, v in enumerate(truths.values())}}.items():
        assert abs(cube[name] - true) < 4 * cube[f"{name}_mcse"], name


@pytest.mark.parametrize("link", [True, False])
@pytest.mark.parametrize(
    "target", [{"use": "poverty_gap", "line": 12}, {"use": "quantile"}], ids=str
)
def test_the_bootstrap_gives_the_mse_of_a_study(target, link):
    study = incomes(
        populations=60,
        estimators=[{"use": "ebp", "draws": 10, "simulations": 50, "link": link}],
        measures=["mse_bias"],
        target=target,
        superpopulation={
            "use": "incomes",
            "areas": 100,
            "size": 30 if link else 100,
            "area_sd": 0.3,
        },
        design={"use": "srs", "n": 10 if link else 4},
    )
    cube = simstudy.run(study, jobs=1)
    assert abs(cube["mse_bias"]) < 4 * cube["mse_bias_mcse"]


def test_each_replicate_of_a_study_gets_its_own_populations_census():
    population = {"use": "nested_error", "areas": 12, "size": 20}
    estimators = [{"use": "ebp", "transform": "none"}, "nested_error"]
    for design in {"use": "srs", "n": 5}, {"use": "two_stage", "clusters": 9, "units": 4}:
        study = incomes(samples=3, superpopulation=population, design=design, estimators=estimators)
        assert_allclose(*simstudy.run(study, jobs=1)["rmse"].values)


def test_the_area_level_models_can_be_compared_with_it():
    estimators = ["ebp", "fay_herriot", "logit_normal", "direct"]
    study = incomes(estimators=estimators, target={"use": "head_count", "line": 12})
    rmse = simstudy.run(study, jobs=1)["rmse"].values
    assert rmse[0] < rmse[1:3].min() and rmse[1:3].max() < rmse[3]


@pytest.mark.parametrize("distribution", ["lognormal", "log_logistic", "gamma", "pareto"])
def test_incomes_have_the_errors_that_are_asked_for(distribution):
    from scipy import optimize, special

    from simstudy.superpopulations.incomes import incomes as draw

    population = draw(np.random.default_rng(1), 1, area_sd=0, distribution=distribution)
    units = population.units
    errors = np.log(units.value[0]) - 3 - units.x[0] @ [0.03, -0.04]
    shape = optimize.brentq(lambda a: stats.loggamma.std(a) - 0.5, 1, 9)
    expected = {
        "lognormal": stats.norm(0, 0.5),
        "log_logistic": stats.logistic(0, 0.5 / stats.logistic.std()),
        "gamma": stats.loggamma(shape, -special.digamma(shape)),
        "pareto": stats.expon(-0.5, 0.5),
    }[distribution]
    assert stats.kstest(errors, expected.cdf).pvalue > 1e-3
    assert_allclose(population.values[0], units.value.reshape(80, 250).mean(axis=1))
    shares = np.column_stack([0.3 + np.arange(1, 81) / 160, np.full(80, 0.2)])
    assert (abs(population.x[0] - shares) < 4 * np.sqrt(shares * (1 - shares) / 250)).all()
