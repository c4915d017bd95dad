"""A plugin's declared tables, in a study and on a survey."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import simstudy
from simstudy import InputError
from tests.helpers import assert_same_bits, write_scenario

PLUGIN = """
from simstudy import Need

PRICES = Need("prices", "a positive price", ("area", "month"), check=lambda price: price > 0)

@simstudy.estimator(data=["estimates"], covariates=False, weights=True, needs=[PRICES])
def last_price(sample):
    assert sample.known["month"] == ("9", "10")
    return sample.auxiliary["prices"][..., -1] + 0 * sample.direct

@simstudy.model(needs=[Need("past", columns=["level", "spread"])])
def from_past(sample):
    level, spread = np.moveaxis(sample.auxiliary["past"], -1, 0)
    return simstudy.Fit(level, spread)

@simstudy.estimator(single=True, needs=[Need("flow", axes=["area", "to_area"], fill=-1)])
def outflow(sample):
    return sample.auxiliary["flow"].sum(axis=1)

@simstudy.estimator(data="none", needs="rent")
def rent(sample):
    return sample.auxiliary["rent"]

@simstudy.estimator(needs="value")
def cheat(sample):
    return sample.auxiliary["value"]

@simstudy.estimator(needs=[PRICES, Need("sales", axes=["area", "month"])])
def turnover(sample):
    return (sample.auxiliary["prices"] * sample.auxiliary["sales"]).sum(axis=-1)

@simstudy.estimator(needs=["past"])
def past_rule(sample, model):
    return model.mean

@simstudy.estimator
def spy(sample):
    assert "prices" not in sample.auxiliary
    return sample.direct
"""
# The areas come in another order in each file, and none is sorted.
FILES = {
    "survey": "area,direct,se,rent\nb,1,1,7\nc,2,1,8\na,3,1,9\n",
    "units": "area,value,rent\nc,1,2\nc,2,4\na,3,5\na,4,5\nb,5,1\nb,6,0\n",
    "prices": "area,month,prices\na,10,2\nc,9,5\nc,10,6\na,9,1\nb,9,3\nb,10,4\n",
    "past": "area,spread,level\nb,4,20\na,1,10\nc,9,30\n",
    "flow": "area,to_area,flow\nc,a,5\nc,b,7\na,b,2\n",
}
EXPECTED = {
    "last_price": ("prices", {"a": 2, "b": 4, "c": 6}),
    "from_past": ("past", {"a": 10, "b": 20, "c": 30}),
    "outflow": ("flow", {"a": 0, "b": -3, "c": 11}),
}
FILE = {"superpopulation": {"use": "file", "path": "units.csv"}, "design": {"use": "srs", "n": 1}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / f"{name}.csv").write_text(text)
    write_scenario(tmp_path, PLUGIN)
    return tmp_path


def study(folder, *estimators, tables=(), **keys):
    tables = {name: f"{name}.csv" for name in tables}
    return write_scenario(folder, PLUGIN, estimators=estimators, tables=tables, **(FILE | keys))


def replayed(path, name):
    return simstudy.replay(path, debug=True).table().set_index("area")[f"{name}_estimate"].to_dict()


def estimated(method, **inputs):
    table = simstudy.estimate("survey.csv", method, plugins="plugin.py", **inputs)
    return table.set_index("area")["estimate"].to_dict()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", EXPECTED)
def test_a_table_is_joined_by_label_in_a_study_and_on_a_survey(folder, method):
    name, expected = EXPECTED[method]
    assert estimated(method, tables={name: f"{name}.csv"}) == expected
    assert replayed(study(folder, method, tables=[name]), method) == expected


def test_a_rule_gets_its_models_table(folder):
    rule = {"use": "constrained_bayes", "model": "from_past"}
    stretch = np.sqrt(1 + (2 / 3) * 14 / 200)
    expected = pytest.approx({"a": 20 - 10 * stretch, "b": 20, "c": 20 + 10 * stretch})
    assert estimated(rule, tables={"past": "past.csv"}) == expected
    assert replayed(study(folder, rule, tables=["past"]), "constrained_bayes") == expected


def test_one_value_an_area_is_found_as_a_column(folder):
    assert estimated("rent") == {"b": 7, "c": 8, "a": 9}
    assert estimated("rent", columns={"rent": "direct"}) == {"b": 1, "c": 2, "a": 3}
    assert replayed(study(folder, "rent"), "rent") == {"c": 3, "a": 5, "b": 0.5}


def test_the_column_of_true_values_is_never_found_so(folder):
    with pytest.raises(InputError, match="needs `value`, which holds the true values"):
        simstudy.run(study(folder, "cheat"))


@pytest.mark.parametrize("option", ["auxiliary", "x"])
def test_a_scenario_that_hands_out_the_true_values_is_warned(folder, option):
    population = FILE["superpopulation"] | {option: "value"}
    with pytest.warns(UserWarning, match="'value' holds the true values"):
        simstudy.run(study(folder, "spy", superpopulation=population))


def test_tables_that_share_an_axis_must_agree_on_its_labels(folder):
    sales, tables = FILES["prices"].replace("prices", "sales"), ["prices", "sales"]
    files = {name: f"{name}.csv" for name in tables}
    (folder / "sales.csv").write_text(sales)
    assert estimated("turnover", tables=files) == {"a": 5, "b": 25, "c": 61}
    (folder / "sales.csv").write_text(sales.replace(",9,", ",11,"))
    message = "sales.csv has the month '10', '11', but another table has '9', '10'"
    with pytest.raises(InputError, match=message):
        estimated("turnover", tables=files)
    with pytest.raises(InputError, match=message):
        simstudy.run(study(folder, "turnover", tables=tables))


def test_a_rule_and_its_model_cannot_mean_two_things_by_one_name(folder):
    with pytest.raises(InputError, match="Two different needs are named 'past'"):
        estimated("past_rule:model=from_past", tables={"past": "past.csv"})


def test_validate_takes_a_table(folder, cli):
    cells = "area,category,n,y,size\n" + "".join(
        f"{area},{c},30,{y},30\n" for area, y in zip("abc", (3, 6, 9), strict=True) for c in "pq"
    )
    (folder / "cells.csv").write_text(cells)
    (folder / "guess.csv").write_text("area,guess\nc,0.3\na,0.1\nb,0.2\n")
    exact = """
@simstudy.estimator(needs="guess")
def exact(sample):
    return sample.auxiliary["guess"]
"""
    write_scenario(folder, exact)
    flags = "--plugin", "plugin.py", "--table", "guess=guess.csv", "-o", "out.csv"
    assert cli("validate", "cells.csv", "-m", "exact", *flags).code == 0
    assert_allclose(pd.read_csv("out.csv")["relative_mse"], 0, atol=1e-20)


def test_a_table_reaches_workers_and_no_other_estimator(folder):
    path = study(
        folder, "last_price", "spy", "direct", tables=["prices"], populations=1, samples=50
    )
    cube = simstudy.run(path, jobs=2)
    assert_same_bits(cube, simstudy.run(path, jobs=1))
    # The true values are 3.5, 5.5 and 1.5.
    assert_allclose(cube["rmse"][0], np.sqrt((1.5**2 + 1.5**2 + 4.5**2) / 3))
    assert not cube["failures"].any()


def test_an_edited_table_gives_new_results_and_is_a_dependency(folder, cli):
    path = study(folder, "last_price", tables=["prices"], measures=["bias"])
    before = simstudy.run(path, out="cube.nc")["bias"].item()
    (folder / "prices.csv").write_text(FILES["prices"].replace("b,10,4", "b,10,7"))
    assert cli("run", path, "-o", "cube.nc", "--depfile", "cube.d").code == 0
    assert simstudy.load("cube.nc")["bias"].item() == pytest.approx(before + 1)
    assert "prices.csv" in (folder / "cube.d").read_text()


def test_areas_without_labels_are_numbered_from_one(folder):
    pd.DataFrame({"area": range(12, 0, -1), "rent": range(12)}).to_csv("rent.csv", index=False)
    path = write_scenario(folder, PLUGIN, estimators=["rent"], tables={"rent": "rent.csv"})
    assert_array_equal(simstudy.replay(path).estimates["rent"].values[0], range(11, -1, -1))


def test_a_need_that_is_not_met_names_the_part_the_need_and_the_remedy(folder, cli):
    on_data = cli("estimate", "survey.csv", "-m", "last_price", "--plugin", "plugin.py")
    in_study = cli("run", study(folder, "direct", "last_price"))
    for result in on_data, in_study:
        assert result.code == 2 and not result.out
        for words in "last_price", "a positive price", "area, month, prices", "--table prices=FILE":
            assert words in result.err
    assert not list(folder.glob("*.nc*"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("c,9,5", "c,9,-5", "row 3 .*'prices' is -5.* must be a positive price"),
        ("c,9,5\n", "", "no row for area 'c', month '9'"),
        ("c,9,5", "c,10,5", "row 4 .*repeated from row 3"),
        ("c,9,5", "d,9,5", "row 3 .*has no area 'd'"),
        ("c,9,5", "c,9,", "row 3 .*'prices' is missing"),
        ("month", "week", "no column 'month'"),
    ],
)
def test_a_bad_table_is_refused_by_its_row(folder, old, new, message):
    (folder / "prices.csv").write_text(FILES["prices"].replace(old, new))
    with pytest.raises(InputError, match=message):
        estimated("last_price", tables={"prices": "prices.csv"})
    with pytest.raises(InputError, match=f"last_price.*{message}"):
        simstudy.run(study(folder, "last_price", tables=["prices"]))


def test_a_table_that_no_estimator_of_a_study_needs_is_named(folder):
    with pytest.warns(UserWarning, match="no estimator needs 'past'"):
        simstudy.run(study(folder, "last_price", tables=["prices", "past"]))


def test_the_list_shows_a_plugins_declaration(cli):
    said = cli("list", "last_price", "--plugin", "plugin.py").out
    assert "estimates; no covariates; weights" in said
    assert "`prices` (a positive price), by (area, month)" in said


def test_the_advice_leaves_out_a_plugin_whose_need_is_not_met_and_says_why(folder):
    plugin = (
        PLUGIN.split("@simstudy.model")[0]
        + """
@simstudy.estimator(needs="se")
def by_column(sample):
    return sample.auxiliary["se"]

@simstudy.estimator(advise=False)
def shy(sample):
    return sample.direct
"""
    )
    write_scenario(folder, plugin)
    survey = pd.DataFrame({"area": list("abcdef"), "direct": [1, 5, 2, 9, 4, 7], "se": 1})
    advice = simstudy.advise(survey, plugins="plugin.py", replicates=10, jobs=1)
    assert not {"last_price", "by_column", "shy"} & advice.methods.keys()
    assert any("Left out: last_price. It needs `prices`" in text for text in advice.warnings)
