import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy.papers.output import scenario_path
from simstudy.superpopulations.file import file

SCHOOLS = scenario_path("california").parent / "data" / "california_schools.csv"
CELLS = "area,category,size,count\nb,y,10,1\nb,o,30,9\na,y,5,5\na,o,0,0\n"


def study(population, design, estimators=("direct",), measures=("rmse",), samples=4000):
    scenario = {"seed": 3, "populations": 1, "samples": samples, "design": {"use": "srs", **design}}
    scenario |= {"superpopulation": {"use": "file", **population}}
    return simstudy.run(scenario | {"estimators": estimators, "measures": measures}, jobs=1)


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "population.csv").write_text(text, encoding="utf-8")
        return tmp_path / "population.csv"

    return write


@pytest.mark.parametrize("rows", ["units", "counts"])
def test_the_direct_estimate_has_the_exact_finite_population_variance(rows, tmp_path):
    value = "score_2000" if rows == "units" else "met_target"
    counties = pd.read_csv(SCHOOLS).groupby("county", sort=False)[value]
    population = {"path": SCHOOLS, "area": "county", "value": value}
    if rows == "counts":
        counties.agg(size="size", count="sum").to_csv(tmp_path / "counts.csv")
        population = {"path": tmp_path / "counts.csv", "area": "county"}
    measures = [{"use": "rmse", "per_area": True}, "mse_bias", "bias"]
    cube = study(population, {"n": 8}, measures=measures).sel(estimator="direct")
    n = np.minimum(counties.size(), 8)
    exact = np.sqrt((1 - n / counties.size()) * counties.var() / n)
    assert list(cube["area"].values) == list(exact.index)
    assert (abs(cube["rmse"].values - exact) <= 4 * cube["rmse_mcse"].values + 1e-9).all()
    for name in "bias", "mse_bias":
        assert abs(cube[name]) < 4 * cube[f"{name}_mcse"]


def test_every_estimator_that_fits_the_columns_can_run():
    population = {"path": SCHOOLS, "area": "county", "value": "met_target", "x": "meals"}
    design = {"total": {"E": 100, "H": 50, "M": 50}, "strata": "type"}
    cube = study(population, design, ["direct", "eb", "fay_herriot"], samples=10)
    assert (cube["replicates"] == 10).all()


def test_columns_become_covariates_post_strata_and_classes(written):
    path = written(
        "Town;value;age;sex;pay;coast\nb;1,5;y;f;10;yes\na;4;o;f;20;no\nb;2,5;y;m;40;yes\n"
    )
    options = {"x": ("pay", "sex"), "category": ("age", "sex"), "classes": "coast"}
    population = file(path, area="town", auxiliary="pay", **options)
    assert population.labels == ("b", "a") and population.categories == ("o|f", "y|f", "y|m")
    assert population.x_names == ("pay", "sex=m")
    assert_allclose(population.values, [[2, 4]])
    assert_allclose(population.x, [[[25, 0.5], [20, 0]]])
    assert_allclose(population.cell_size, [[[0, 1, 1], [1, 0, 0]]])
    assert_allclose(population.auxiliary["classes"], [[[0, 1], [1, 0]]])
    assert_allclose(population.auxiliary["pay"], [[25, 20]])


def test_cells_give_true_values_by_area_or_by_cell(written):
    assert_allclose(file(written(CELLS)).values, [[0.25, 1]])
    assert_allclose(file(written(CELLS), by="cell").values, [[[0.3, 0.1], [np.nan, 1]]])


def test_a_full_count_of_units_by_cell_has_no_error(written):
    path = written("area,category,value\na,y,1\na,y,3\na,o,7\nb,y,2\nb,o,5\nb,o,6\n")
    cube = study({"path": path, "by": "cell"}, {"fraction": 1}, samples=3)
    assert_allclose(cube["rmse"], [[0, 0]], atol=1e-12)


def test_an_accent_typed_apart_makes_no_second_category(written):
    path = written("area,category,value\na,\u00e9,1\na,e\u0301,2\n")
    assert len(file(path).categories) == 1


def test_a_changed_file_is_read_again(written):
    assert file(written("area,size,count\na,10,1\n")).values[0, 0] == 0.1
    assert file(written("area,size,count\na,10,2\nb,5,1\n")).values[0, 0] == 0.2


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("area,size,count\na,5,6\n", {}, r"row 2 \(area 'a'\): 'count' is 6, which is above"),
        ("area,size,count\na,5,1\na,6,1\n", {}, "row 3 .* repeated from row 2"),
        ("area,size,count\na,5.5,1\n", {}, "whole number"),
        ("area,size,count\na,0,0\n", {}, "has no units"),
        ("area,size\na,5\n", {}, 'no column .count.*count = "..."'),
        ("area,pay\na,5\n", {}, "It needs 'value'"),
        ("town,value\na,5\n", {"area": "town", "x": "pay"}, "no column 'pay'"),
        ("area,value\na,5\nb,\n", {}, r"row 3 \(area 'b'\): 'value' is missing"),
        ("area;value\na;1,234\n", {}, "ambiguous.*the option decimal = "),
        ("area,value\na,5\n", {"by": "cell"}, "needs post-strata"),
        ("area,value\na,5\n", {"value": "value", "size": "n"}, "not both"),
        ("area,value,coast\na,5,y\na,6,n\n", {"classes": "coast"}, "row 3 .* whole area"),
    ],
)
def test_a_bad_file_is_refused_by_row_or_column(written, text, options, message):
    with pytest.raises(simstudy.InputError, match=message):
        file(written(text), **options)
