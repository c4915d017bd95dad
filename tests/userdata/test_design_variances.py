"""Strata and clusters on a user's survey. The expected values are from R's survey 4.1-1."""

import json

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import InputError, UnitSample
from simstudy.core.errors import SimstudyWarning
from tests.helpers import ROOT
from tests.reference.complex_designs import mean_and_variance

FOLDER = ROOT / "tests" / "data" / "direct"
CASES = json.loads((FOLDER / "expected.json").read_text())["cases"]


@pytest.fixture
def survey():
    return pd.read_csv(FOLDER / "api_two_stage.csv")


@pytest.mark.parametrize("name", CASES)
def test_means_and_errors_are_those_of_r(name):
    case = CASES[name]
    found = simstudy.estimate(FOLDER / case["file"], "direct", lonely=case["survey.lonely.psu"])
    found = found.set_index("area").loc[case["area"]]
    lone = np.array(case["clusters_in_area"]) == 1
    assert found["estimate"].tolist() == pytest.approx(case["mean"], rel=1e-9)
    assert found["se"][~lone].tolist() == pytest.approx(np.array(case["se"])[~lone], rel=1e-9)
    assert found[lone][["se", "lower", "upper"]].isna().all(axis=None)
    assert (found["flags"].str.contains("one_cluster") == lone).all()
    whole = pd.read_csv(FOLDER / case["file"]).assign(area="all")
    overall = simstudy.estimate(whole, "direct", lonely=case["survey.lonely.psu"])
    assert overall["se"].item() == pytest.approx(case["overall"]["se"], rel=1e-9)


def test_flags_name_the_columns_and_the_order_of_rows_does_not_matter(survey, tmp_path, cli):
    renamed = survey.rename(columns={"stratum": "h", "cluster": "psu"})
    renamed.sample(frac=1, random_state=1).to_csv(path := tmp_path / "s.csv", index=False)
    out = tmp_path / "out.csv"
    done = cli("estimate", path, "-m", "direct", "--stratum", "h", "--cluster", "@5", "-o", out)
    assert "4 strata and 44 clusters" in done.err
    found = pd.read_csv(out).set_index("area").loc[CASES["two_stage"]["area"]]
    assert found["se"].tolist() == pytest.approx(CASES["two_stage"]["se"], rel=1e-9)


def slow_errors(table, kept, stratum="stratum", cluster="cluster"):
    columns = [table[name].to_numpy() for name in ("value", "weight", stratum, cluster)]
    value = np.nan_to_num(columns[0])
    return {
        area: np.sqrt(
            mean_and_variance(value, columns[1], kept & (table["area"] == area), *columns[2:])[1]
        )
        for area in table["area"][kept].dropna().unique()
    }


@pytest.mark.parametrize("how", ["value", "area", "where", "drop"])
def test_rows_that_are_left_out_stay_in_the_design(survey, how):
    gone = survey["cluster"].isin(survey["cluster"].unique()[::4])
    if how == "drop":
        survey.loc[gone, "area"], keywords = "other", {"drop": "other"}
    elif how == "where":
        survey["sex"], keywords = np.where(gone, "m", "f"), {"where": "sex=f"}
    else:
        survey[how], keywords = survey[how].mask(gone), {"drop_incomplete": True}
    found = simstudy.estimate(survey, "direct", **keywords).set_index("area")["se"].dropna()
    expected = slow_errors(survey, ~gone)
    assert found.to_dict() == pytest.approx({area: expected[area] for area in found.index})
    cut = simstudy.estimate(survey[~gone], "direct").set_index("area")["se"].dropna()
    assert len(found) > 8 and (abs(cut / found - 1) > 1e-3).any()


def test_strata_alone_make_each_row_a_cluster_and_may_be_the_areas(survey):
    table = survey.drop(columns="cluster").assign(row=np.arange(len(survey)))
    found = simstudy.estimate(table, "direct").set_index("area")["se"]
    assert found.to_dict() == pytest.approx(slow_errors(table, table["row"] >= 0, cluster="row"))
    found = simstudy.estimate(survey, "direct", stratum="area").set_index("area")["se"]
    assert found.to_dict() == pytest.approx(slow_errors(survey, table["row"] >= 0, "area"))


def test_ignored_columns_and_those_with_another_role_are_no_design(survey):
    plain = simstudy.estimate(survey[["area", "value", "weight"]], "direct")
    ignored = simstudy.estimate(survey, "direct", ignore=["stratum", "cluster"])
    pd.testing.assert_frame_equal(ignored, plain)
    as_area = survey[["area", "value", "weight"]].rename(columns={"area": "cluster"})
    pd.testing.assert_frame_equal(simstudy.estimate(as_area, "direct", area="cluster"), plain)


def test_fay_herriot_takes_the_designs_variances(survey):
    case = CASES["two_stage"]
    by_r = pd.DataFrame({"area": case["area"], "direct": case["mean"], "se": case["se"]})
    expected = simstudy.estimate(by_r, "fay_herriot").set_index("area")
    found = simstudy.estimate(survey, "fay_herriot").set_index("area").loc[expected.index]
    for column in "estimate", "se":
        assert found[column].tolist() == pytest.approx(expected[column].tolist(), rel=1e-6)


@pytest.mark.parametrize("method", ["fay_herriot", "fay_herriot:sampling_variance=given", "eb"])
def test_no_model_takes_an_area_within_one_cluster_for_exact(method):
    path, case = FOLDER / "apistrat.csv", CASES["apistrat"]
    found = simstudy.estimate(path, method).set_index("area").loc[case["area"]]
    lone = np.array(case["clusters_in_area"]) == 1
    assert (found["flags"].str.contains("one_cluster") == lone).all()
    assert found["se"][lone].min() > 10 and (found["estimate"] != case["mean"])[lone].all()


def test_the_variance_ratio_is_what_few_clusters_lose():
    rng = np.random.default_rng(1)
    design = {"stratum": [0, 0, 0, 0, 1, 1, 1], "cluster": [0, 1, 2, 3, 0, 1, 2]}
    area, weight = np.array([0, 0, 1, 1, 0, 1, 1]), np.array([5, 1, 1, 2, 2, 1, 3.0])
    value = rng.normal(size=(40_000, 7))
    areas = UnitSample(value=value, area=area, areas=2, weight=weight, **design).by_area()
    true = np.bincount(area, weight**2) / np.bincount(area, weight) ** 2
    unbiased = areas.variance / areas.variance_ratio
    assert (abs(unbiased.mean(axis=0) - true) < 4 * unbiased.std(axis=0) / 200).all()
    assert areas.df[0].tolist() == [2, 3] and areas.variance_ratio.max() < 0.9


def test_clusters_of_identical_answers_count_as_one_answer_each():
    rng, clusters = np.random.default_rng(2), np.repeat(np.arange(2000), 6)
    value = (rng.random(2000) < 0.3)[clusters]
    areas = UnitSample(value=value, area=clusters // 8, areas=250, cluster=clusters).by_area()
    assert areas.effective_n == pytest.approx(8, rel=0.01) and (areas.n == 48).all()


def test_advice_reads_the_design(survey):
    advice = simstudy.advise(survey, replicates=10, jobs=1)
    direct = advice.estimates.query("method == 'direct'").set_index("area")["se"]
    case = CASES["two_stage"]
    assert direct[case["area"]].tolist() == pytest.approx(case["se"], rel=1e-9)


def test_a_lonely_stratum_is_refused_by_name_unless_no_method_needs_the_design():
    with pytest.raises(InputError, match=r"stratum '\w+' has only one cluster.*--lonely"):
        simstudy.estimate(FOLDER / "api_lonely.csv", "direct")
    with pytest.warns(SimstudyWarning) as caught:
        assert len(simstudy.estimate(FOLDER / "api_lonely.csv", "nested_error")) == 11
    assert any("takes no strata or clusters" in str(each.message) for each in caught)


def test_bad_designs_are_refused_and_idle_flags_named(survey):
    for blank in None, "NA":
        holed = survey.astype({"cluster": object})
        holed.loc[3, "cluster"] = blank
        with pytest.raises(InputError, match=r"row 4 .*'cluster' is .*--drop-incomplete"):
            simstudy.estimate(holed, "direct")
        found = simstudy.estimate(holed, "direct", drop_incomplete=True)
        pd.testing.assert_frame_equal(found, simstudy.estimate(survey.drop(index=3), "direct"))
    with pytest.raises(InputError, match="fail, certainty, adjust or average"):
        simstudy.estimate(survey, "direct", lonely="remove")
    with pytest.raises(InputError, match=r"no column 'psu'.*--cluster COLUMN"):
        simstudy.estimate(survey, "direct", cluster="psu")
    with pytest.raises(InputError, match="two or more clusters"):
        simstudy.estimate(survey.drop(columns="stratum"), "fay_herriot", cluster="area")
    with pytest.warns(SimstudyWarning, match="No chosen method uses --lonely"):
        simstudy.estimate(survey[["area", "value"]], "direct", lonely="adjust")
    counts = pd.DataFrame({"area": [*"abc"], "n": 9, "y": 2, "psu": [1, 2, 3]})
    with pytest.warns(SimstudyWarning, match="No chosen method uses --cluster"):
        simstudy.estimate(counts, "direct", cluster="psu")
