import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import simstudy
from simstudy import InputError, estimate
from simstudy.core.errors import SimstudyWarning
from simstudy.papers.output import scenario_path
from tests.helpers import ROOT

EXAMPLES = ROOT / "examples" / "data"
SCHOOLS = scenario_path("california").parent / "data" / "california_schools.csv"
KEYS = ["area", "category", "outcome"]


@pytest.fixture
def tables():
    return [pd.read_csv(EXAMPLES / f"spree_{name}.csv") for name in ("old", "margins", "sizes")]


def spree(old, margins, sizes, method="spree", **inputs):
    table = estimate(old, method, tables={"margins": margins}, frame=sizes, **inputs)
    return table.set_index([key for key in KEYS if key in table])["estimate"]


@pytest.fixture(scope="module")
def california(data):
    schools = pd.read_csv(SCHOOLS).rename(columns={"county": "area", "type": "category"})
    for year in 1999, 2000:
        schools[f"high_{year}"] = 1 * (schools[f"score_{year}"] >= 700)
    expected = json.loads((data / "expected.json").read_text())["california spree"]
    return schools, expected["county"], np.reshape(expected["estimate"], expected["shape"])


def test_the_california_table_matches_loglin(california):
    schools, counties, expected = california
    old = schools.assign(outcome=schools.high_1999).value_counts(KEYS)
    now = schools.assign(outcome=schools.high_2000)
    margins, sizes = now.value_counts(KEYS[1:]), now.value_counts(KEYS[:2]).rename("size")
    fitted = spree(old.reset_index(), margins.reset_index(), sizes.reset_index())
    assert_allclose(fitted.sort_index().loc[counties], expected.ravel(), rtol=1e-8)


def test_a_full_count_of_a_file_gives_the_same_table_as_rates(california, tmp_path):
    schools, counties, expected = california
    schools.to_csv(tmp_path / "schools.csv")
    scenario = {"seed": 1, "populations": 1, "samples": 2, "measures": ["rmse"]}
    scenario |= {"estimators": ["spree"], "design": {"use": "srs", "fraction": 1}}
    scenario["superpopulation"] = {"use": "file", "path": tmp_path / "schools.csv"}
    scenario["superpopulation"] |= {"value": "high_2000", "old": "high_1999"}
    rates = simstudy.replay(scenario).table().set_index("area")["spree_estimate"]
    assert_allclose(rates[counties], expected[..., 1].sum(1) / expected.sum((1, 2)), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:The design matrix", "ignore:Perfect separation")
@pytest.mark.parametrize("margins", ["national", "area", "cell"])
@pytest.mark.parametrize("old", ["outcomes", "groups"])
def test_all_six_cases_match_a_poisson_regression_with_an_offset(tables, old, margins):
    fitted = spree(*tables, f"spree:old={old},margins={margins}")
    cells = tables[0].copy()
    if old == "groups":
        cells["count"] = cells.groupby(KEYS[:2])["count"].transform("sum")
    # Any table with the right margins will do as the response.
    national, sizes = cells[KEYS].merge(tables[1]), cells[KEYS].merge(tables[2])
    groups = sizes["category"].map(tables[2].groupby("category")["size"].sum())
    terms = {"national": [], "area": [cells.area], "cell": [cells.area + cells.category]}[margins]
    dummies = [pd.get_dummies(t, dtype=float) for t in [cells.category + cells.outcome, *terms]]
    response, offset = national["count"] * sizes["size"] / groups, np.log(cells["count"])
    peer = sm.GLM(response, np.hstack(dummies), sm.families.Poisson(), offset).fit()
    assert_allclose(fitted, peer.mu, rtol=1e-7)


def test_what_is_given_chooses_the_case(tables):
    old, margins, sizes = tables
    groups = old.groupby(KEYS[:2], sort=False)[["count"]].sum().reset_index()
    areas = sizes.groupby("area", sort=False)[["size"]].sum().reset_index()
    assert_allclose(spree(groups, margins, areas), spree(*tables, "spree:old=groups,margins=area"))
    assert_allclose(spree(old, margins, None), spree(*tables, "spree:margins=national"))
    by_area = spree(*tables).groupby(["area", "outcome"], sort=False).sum()
    assert_allclose(spree(*tables, by="area"), by_area)


def test_shuffled_tables_change_nothing(tables):
    shuffled = [table.sample(frac=1, random_state=3) for table in tables]
    assert spree(*shuffled).sort_index().equals(spree(*tables).sort_index())


def test_margins_that_differ_by_rounding_are_rescaled(tables):
    tables[1]["count"] = tables[1]["count"].round(-1)
    with pytest.warns(SimstudyWarning, match="differ by rounding: for 'old'.*11,520.*11,528"):
        fitted = spree(*tables)
    assert_allclose(fitted.groupby(KEYS[:2], sort=False).sum(), tables[2]["size"])


def two_by_two(counts, outcomes, sizes):
    old = pd.DataFrame({"area": list("aabb"), "outcome": list("uvuv"), "count": counts})
    margins = pd.DataFrame({"outcome": list("uv"), "count": outcomes})
    return old, margins, pd.DataFrame({"area": list("ab"), "size": sizes})


def test_zeros_persist():
    assert_allclose(spree(*two_by_two([5, 0, 5, 5], [30, 10], [20, 20])), [20, 0, 10, 10])


def test_margins_that_only_a_new_zero_can_meet_are_flagged():
    with pytest.warns(SimstudyWarning, match="did not converge"):
        fitted = spree(*two_by_two([5, 0, 5, 5], [20, 20], [20, 20]))
    assert_allclose(fitted, [20, 0, 0, 20], atol=0.01)


@pytest.mark.parametrize(
    ("counts", "outcomes", "sizes", "message"),
    [
        ([5, 5, 5, 5], [30, 10], [20, 30], "disagree: in all, .* 40 .* 50"),
        ([5, 5, 5, 5], [300, 100], [200, 300], "disagree"),
        ([0, 0, 5, 5], [30, 10], [20, 20], "positive for 'a', where the old table has only zeros"),
        ([5, 0, 5, 0], [30, 10], [20, 20], "positive for 'v'"),
        ([5, 0, 5, 5], [10, 30], [20, 20], "out of reach: 'a' cannot"),
        ([5, 0, 5, 5], [9990, 10010], [10000, 10000], "out of reach: 'a' cannot"),
        ([5, -1, 5, 5], [10, 30], [20, 20], r"row 2 \(area 'a'\).*negative"),
    ],
)
def test_impossible_margins_are_refused(counts, outcomes, sizes, message):
    with pytest.raises(InputError, match=message):
        spree(*two_by_two(counts, outcomes, sizes))


def test_tables_that_do_not_fit_are_refused(tables):
    old, margins, sizes = tables
    for arguments, message in [
        ((old, margins[:2], sizes), "has no category 'old'"),
        ((old, margins, sizes[:4]), "has no area 'Hamar'"),
        ((pd.concat([old, old[:1]]), margins, sizes), "repeated from row 1"),
        ((old, margins, None, "spree:margins=cell"), "needs current sizes"),
    ]:
        with pytest.raises(InputError, match=message):
            spree(*arguments)
    with pytest.raises(InputError, match="--table margins=FILE"):
        estimate(old, "spree")


def test_the_examples_run_from_the_command_line(cli):
    margins, sizes = f"margins={EXAMPLES / 'spree_margins.csv'}", EXAMPLES / "spree_sizes.csv"
    flags = ["--method", "spree", "--table", margins, "--frame", sizes]
    result = cli("estimate", EXAMPLES / "spree_old.csv", *flags)
    assert result.out.startswith("area,category,outcome,method,estimate")
    result = cli("estimate", EXAMPLES / "symptomatic.csv", "--method", "symptomatic:total=137000")
    assert result.code == 0 and len(result.out.splitlines()) == 9


@pytest.fixture
def towns():
    return pd.read_csv(EXAMPLES / "symptomatic.csv")


@pytest.mark.parametrize("version", ["census", "sample", "sample,keep_direct=true"])
def test_symptomatic_regression_matches_statsmodels(towns, version):
    share = towns.drop(columns="area") / towns.drop(columns="area").sum()
    before, since = share.pupils1 / share.pupils0, share.pupils2 / share.pupils1
    surveyed = towns.direct / 137_000 / share.y1
    y, x = (share.y1 / share.y0, before) if version == "census" else (surveyed, since)
    ratios = sm.OLS(y, sm.add_constant(x), missing="drop").fit().predict(sm.add_constant(since))
    expected = share.y1 * (surveyed.fillna(ratios) if "keep" in version else ratios)
    method = f"symptomatic:total=137000,version={version}"
    assert_allclose(estimate(towns, method)["estimate"], 137_000 * expected / expected.sum())
    for time in range(3):
        towns[f"pupils{time}"] *= 1000
    again = estimate(towns.sample(frac=1, random_state=1), method).set_index("area")["estimate"]
    assert_allclose(again[towns.area], 137_000 * expected / expected.sum())


def test_a_study_of_a_file_gives_what_estimate_gives(towns, tmp_path):
    towns.assign(value=towns.y1 + 100).to_csv(tmp_path / "towns.csv")
    series = ["y0", "y1", "pupils0", "pupils1", "pupils2"]
    scenario = {"seed": 1, "populations": 1, "samples": 2, "measures": ["relative_error"]}
    scenario |= {"estimators": [{"use": "symptomatic", "total": 1}], "design": "some_areas"}
    scenario["superpopulation"] = {
        "use": "file",
        "path": tmp_path / "towns.csv",
        "auxiliary": series,
    }
    in_study = simstudy.replay(scenario).estimates["symptomatic"].values[0]
    assert_allclose(in_study, estimate(towns, "symptomatic:total=1")["estimate"])


def test_a_negative_share_is_cut_at_zero(towns):
    towns["y1"] = towns.y0 * (towns.pupils1 / towns.pupils0) ** 3
    towns.loc[7, "pupils2"] = 10
    table = estimate(towns, "symptomatic:total=1")
    assert table["estimate"][7] == 0 and table["flags"][7] == "clipped"
    assert table["estimate"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t, "version=census", "national total"),
        (lambda t: t.replace({303: 0}), "total=1", "'pupils0' is zero in 'Narvik'"),
        (lambda t: t[:2], "total=1", "2 areas for an intercept and 'pupils'"),
        (lambda t: t[:3], "total=1,version=sample", "2 areas with a direct estimate"),
        (lambda t: t.drop(columns="pupils2"), "total=1", "needs an indicator"),
        (lambda t: t.drop(columns="pupils0"), "total=1", "no column 'pupils0'"),
        (lambda t: t.assign(pupils1=t.pupils0), "total=1", "'pupils' is the same in all areas"),
    ],
)
def test_unfit_indicators_are_refused(towns, change, options, message):
    with pytest.raises(InputError, match=message):
        estimate(change(towns), f"symptomatic:{options}")


def test_the_adjusted_register_reproduces_the_samples_total():
    data = {"area": list("abc"), "y": [3, 9, 0], "n": [10, 10, 0], "register": [0.2, 0.6, 0.4]}
    table = estimate(pd.DataFrame(data), "adjusted_register", auxiliary="register")
    assert_allclose(table["estimate"], [0.3, 0.9, 0.6])
