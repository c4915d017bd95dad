"""`simstudy estimate` and `simstudy.estimate` on data with one row an area or a cell."""

import io
import json
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy.core.errors import SimstudyWarning
from simstudy.core.parts.method_names import parse_method

EXAMPLES = Path(__file__).parents[2] / "examples" / "data"
COLUMNS = ["area", "method", "estimate", "se", "lower", "upper", "flags"]
PLUGIN = '''
import simstudy

@simstudy.estimator
def jittered(sample, rng, scale: float = 1.0):
    """Add noise to the direct estimates."""
    return sample.direct + scale * rng.normal(size=sample.direct.shape)

@simstudy.estimator
def broken(sample):
    """Raise."""
    raise KeyError("mine")
'''


def parsed(text):
    table = pd.read_csv(io.StringIO(text), dtype={"area": str}, keep_default_na=False, na_values="")
    return table.assign(flags=[flags if isinstance(flags, str) else "" for flags in table["flags"]])


@pytest.fixture
def printed(cli):
    def call(*arguments):
        result = cli("estimate", *arguments)
        assert result.code == 0, result.err
        return parsed(result.out)

    return call


@pytest.fixture(scope="module")
def expected(data):
    return json.loads((data / "expected.json").read_text())


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    return tmp_path / "mine.py"


def test_the_51_states_match_the_printed_eb_and_ceb(printed):
    path = files("simstudy.papers") / "data" / "judkins_liu_table2.csv"
    states = pd.read_csv(path, comment="#").set_index("area")
    table = printed(path, "--method", "eb", "--method", "ceb")
    assert len(states) == 51
    for method, rows in table.set_index("area").groupby("method"):
        relative = 100 * rows["estimate"] / states["unemployment"]
        assert_allclose(relative, states[f"relative_{method}"], rtol=0, atol=0.25)
    assert table["method"].tolist() == ["eb"] * 51 + ["ceb"] * 51


@pytest.mark.parametrize("name", ["toxoplasmosis", "missouri_cancer"])
@pytest.mark.parametrize("method", ["beta_binomial", "logit_normal"])
def test_models_of_counts_match_r(printed, data, expected, name, method):
    table = printed(data / f"{name}.csv", "--method", method)
    assert_allclose(table["estimate"], expected[name][method]["estimate"], rtol=1e-4)


@pytest.mark.parametrize("fit", ["reml", "ml", "moment"])
def test_fay_herriot_with_a_text_covariate_matches_r(printed, data, expected, fit):
    table = printed(data / "milk.csv", "--method", f"fay_herriot:fit={fit}", "--x", "region")
    peer = expected["milk, covariate region"][fit]
    assert_allclose(table["estimate"], peer["estimate"], rtol=1e-6)
    assert_allclose(table["se"] ** 2, peer["mse"], rtol=1e-6)


def test_numbers_can_be_declared_classes(data, expected):
    milk = pd.read_csv(data / "milk.csv")
    milk["region"] = milk["region"].str[-1].astype(int)
    peer = expected["milk, covariate region"]["reml"]["estimate"]
    for table, x in (milk, "factor(region)"), (milk.astype({"region": "category"}), "region"):
        assert_allclose(simstudy.estimate(table, "fay_herriot", x=x)["estimate"], peer, rtol=1e-6)


def test_an_optional_column_that_is_empty_is_absent():
    data = pd.DataFrame(
        {"area": ["a"], "direct": 1.5, "se": 0.5, "n": None, "y": "", "size": np.nan}
    )
    assert simstudy.estimate(data, "direct")[["estimate", "se"]].values.tolist() == [[1.5, 0.5]]


def test_fitted_parameters_go_to_attrs_and_to_standard_error(cli, data, expected):
    variance = expected["milk, no covariate"]["reml"]["variance"]
    attrs = simstudy.estimate(pd.read_csv(data / "milk.csv"), "fay_herriot").attrs
    assert attrs["fay_herriot"]["between_variance"] == pytest.approx(variance, rel=1e-6)
    result = cli("estimate", data / "milk.csv", "--method", "fay_herriot")
    assert f"between_variance = {variance:.6f}" in result.err
    assert "between_variance" not in result.out


def test_the_output_has_its_columns_and_the_order_of_the_input(printed, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("id,sample,cases,y\n301,3,1,x\nNA,7,2,x\n0301,9,4,x\nB,,,x\n")
    table = printed(path, "-m", "direct", "--area", "id", "--n", "sample", "--y", "cases")
    assert list(table) == COLUMNS
    assert table["area"].tolist() == ["301", "NA", "0301", "B"]
    assert_allclose(table["estimate"], [1 / 3, 2 / 7, 4 / 9, np.nan], rtol=1e-15)
    assert table["flags"].tolist() == ["", "", "", "unsampled"]


def test_the_method_column_is_the_text_that_was_given(printed):
    methods = ["fay_herriot:fit=ml", "simultaneous:model=fay_herriot,model.fit=ml"]
    table = printed(EXAMPLES / "direct.csv", "-m", methods[0], "-m", methods[1])
    assert table["method"].unique().tolist() == methods


def test_a_method_is_parsed_as_a_scenario_would_have_it():
    assert parse_method("a: model.fit=ml, model=b, r=.5, on=True, k=[1,2], s='x,y'") == {
        "use": "a",
        "model": {"use": "b", "fit": "ml"},
        "r": 0.5,
        "on": True,
        "k": [1, 2],
        "s": "x,y",
    }


def test_a_blank_estimate_is_an_unsampled_area_that_changes_no_other():
    data = pd.read_csv(EXAMPLES / "direct.csv")
    whole, sampled = (simstudy.estimate(d, "fay_herriot") for d in (data, data.dropna()))
    assert_allclose(whole["estimate"][:-1], sampled["estimate"], rtol=1e-9)
    assert whole["flags"].iloc[-1] == "unsampled"
    weight = 1 / (whole.attrs["fay_herriot"]["between_variance"] + data["se"] ** 2)
    assert whole["estimate"].iloc[-1] == pytest.approx(
        (weight * data["direct"]).sum() / weight.sum()
    )


def test_the_level_sets_the_intervals():
    data = pd.DataFrame({"area": ["a"], "direct": [10.0], "se": [2.0]})
    row = simstudy.estimate(data, "direct", level=0.9).iloc[0]
    assert [row["lower"], row["upper"]] == pytest.approx([10 - 3.289707, 10 + 3.289707])


def test_imprecise_estimates_are_flagged_and_kept(printed, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("area,direct,se\na,10,2\nb,10,2.5\nc,10,3\nd,-10,3.5\ne,0,1\nf,,\n")
    table = printed(path, "-m", "direct", "--suppress", 0.3, "--bracket", 0.2)
    flags = ["", "bracketed", "bracketed", "suppressed", "suppressed", "unsampled"]
    assert table["flags"].tolist() == flags
    assert table["estimate"][3] == -10


def test_an_estimate_without_an_error_cannot_be_judged(plugin):
    with pytest.warns(SimstudyWarning, match="7 of the estimates have no relative standard error"):
        simstudy.estimate(EXAMPLES / "counts.csv", "jittered", plugins=plugin, suppress=0.3)


def test_the_seed_decides_a_plugin_s_draws(printed, plugin):
    def drawn(*flags):
        arguments = EXAMPLES / "counts.csv", "-m", "jittered:scale=2", "--plugin", plugin
        return printed(*arguments, *flags)["estimate"].dropna()

    assert drawn().equals(drawn("--seed", 0))
    assert (drawn() != drawn("--seed", 1)).all()


def test_a_plugin_that_raises_is_no_bad_input(cli, plugin):
    result = cli("estimate", EXAMPLES / "counts.csv", "-m", "broken", "--plugin", plugin)
    assert result.code == 1
    assert "'broken' raised KeyError" in result.err


@pytest.mark.parametrize(
    ("name", "methods", "inputs"),
    [
        ("counts", ["ceb", "simultaneous", "jittered"], {}),
        ("direct", ["fay_herriot", "triple_goal", "jittered"], {"x": "region"}),
        ("cells", ["eb", "multivariate_shrinkage"], {}),
        ("units", ["ratio", "jittered"], {"x": "staff", "frame": EXAMPLES / "units_frame.csv"}),
    ],
)
@pytest.mark.filterwarnings("ignore:ratio takes no design weights")
def test_row_order_changes_no_digit(plugin, name, methods, inputs):
    data = pd.read_csv(EXAMPLES / f"{name}.csv")
    tables = [
        simstudy.estimate(rows, methods, plugins=plugin, **inputs)
        for rows in (data, data.sample(frac=1, random_state=1))
    ]
    keys = [column for column in ("method", "area", "category") if column in tables[0]]
    first, second = (table.sort_values(keys, ignore_index=True) for table in tables)
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_an_area_level_method_takes_each_category_in_turn():
    cells = pd.read_csv(EXAMPLES / "cells.csv")
    table = simstudy.estimate(cells, "eb")
    assert list(table) == ["area", "category", *COLUMNS[1:]]
    assert (
        table[["area", "category"]].values.tolist() == cells[["area", "category"]].values.tolist()
    )
    old = cells["category"] == "old"
    alone = simstudy.estimate(cells[old].drop(columns="category"), "eb")
    assert_allclose(table["estimate"][old], alone["estimate"])


def test_cells_can_be_pooled_by_area():
    cells = pd.read_csv(EXAMPLES / "cells.csv")
    sums = cells.groupby("area", sort=False).sum()
    assert_allclose(simstudy.estimate(cells, "direct", by="area")["estimate"], sums.y / sums.n)


@pytest.mark.parametrize("sizes", [("1.200", "950"), ("1,200", "950"), ("1 200", "950")])
def test_sizes_with_grouped_thousands_give_the_sampling_fraction(printed, tmp_path, sizes):
    path = tmp_path / "data.csv"
    path.write_text("area;n;y;size\na;300;150;{}\nb;95;19;{}\n".format(*sizes))
    variances = [0.75 * 0.25 / 299, 0.9 * 0.16 / 94]
    assert_allclose(printed(path, "-m", "direct")["se"] ** 2, variances)


def test_each_kind_of_file_holds_the_printed_table(cli, tmp_path):
    arguments = "estimate", EXAMPLES / "counts.csv", "-m", "direct"
    for suffix in "csv", "xlsx", "md", "tex":
        assert cli(*arguments, "-o", tmp_path / f"out.{suffix}").out == ""
    text = cli(*arguments).out
    assert (tmp_path / "out.csv").read_text("utf-8") == text
    assert_allclose(pd.read_excel(tmp_path / "out.xlsx")["se"], parsed(text)["se"], rtol=1e-14)
    assert "| Bodø | direct | 0.416667 |" in " ".join(
        (tmp_path / "out.md").read_text("utf-8").split()
    )
    assert "Bodø & direct & 0.416667 &" in " ".join(
        (tmp_path / "out.tex").read_text("utf-8").split()
    )


def test_several_methods_may_follow_one_flag(printed):
    data = EXAMPLES / "counts.csv"
    table = printed(data, "--method", "eb", "ceb")
    assert list(table["method"].unique()) == ["eb", "ceb"]
    assert table.equals(printed(data, "--method", "eb", "--method", "ceb"))


@pytest.mark.parametrize("method", ["constrained_bayes", "simultaneous"])
def test_an_estimate_outside_its_interval_is_flagged(method):
    """A rule moves even the two areas that are known almost exactly."""
    direct, se = [-3, -2, -1, 0, 1, 2, 3, -1.5, 1.5], [1.5] * 7 + [0.001] * 2
    data = pd.DataFrame({"area": [*"abcdefghi"], "direct": direct, "se": se, "n": 10})
    table = simstudy.estimate(data, method)
    outside = (table["estimate"] < table["lower"]) | (table["estimate"] > table["upper"])
    assert outside.any() and not outside.all()
    assert table["flags"].str.contains("outside_interval").tolist() == outside.tolist()
