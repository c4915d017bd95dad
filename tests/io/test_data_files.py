"""The files of Stata, SPSS, SAS, Parquet and old Excel, with their labels and missing codes."""

import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt

import simstudy
from simstudy.core.errors import InputError, SimstudyWarning
from tests.io.published import FILES, assert_same, offered, table_of

pytestmark = pytest.mark.filterwarnings("error::simstudy.core.errors.SimstudyWarning")

FORMS = ["dta", "sav", "sas7bdat", "xpt", "parquet", "xls"]
UNITS = pd.DataFrame(
    {
        "area": [1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3],
        "value": [1, 0, 0, 0, 1, 1, 0, 0, 1, 1, 1, 0],
        "sex": [1, 2, 1, 2, 1, 2, 2, 1, 2, 2, 1, 1],
    }
)
LABELS = {
    "area": {1: "Ås", 2: "Bø", 3: "Os"},
    "value": {0: "no", 1: "yes"},
    "sex": {1: "man", 2: "woman"},
}


@pytest.fixture(params=[pyreadstat.write_dta, pyreadstat.write_sav], ids=["Stata", "SPSS"])
def save(request, tmp_path):
    def call(table, **labels):
        request.param(table, tmp_path / "data", variable_value_labels=LABELS | labels)
        return tmp_path / "data"

    return call


def estimates(path, **keywords):
    table = simstudy.estimate(path, "direct", **keywords)
    return dict(zip(table["area"], table["estimate"], strict=True))


@pytest.mark.parametrize("form", FORMS)
def test_a_format_is_known_by_its_content(cli, tmp_path, form):
    (tmp_path / "data.csv").write_bytes((FILES / f"counts.{form}").read_bytes())
    results = (
        cli("estimate", p, "-m", "eb") for p in (tmp_path / "data.csv", FILES / "counts.csv")
    )
    assert_same(*results)


@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_each_version_of_stata_is_read(tmp_path, version):
    named = UNITS.assign(area=pd.Categorical(UNITS["area"].map(LABELS["area"])))
    named.to_stata(tmp_path / "data.dta", version=version, write_index=False)
    assert estimates(tmp_path / "data.dta") == {"Ås": 0.25, "Bø": 0.5, "Os": 0.75}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_cut_short_is_refused(tmp_path, form):
    (tmp_path / "data").write_bytes((FILES / f"counts.{form}").read_bytes()[:300])
    with pytest.raises(InputError, match=r"data (cannot be read as|is not a sound)"):
        estimates(tmp_path / "data")


def test_a_transport_file_with_two_data_sets_or_half_of_one_is_refused(tmp_path):
    one = (FILES / "counts.xpt").read_bytes()
    (tmp_path / "data").write_bytes(one + one[240:])
    with pytest.raises(InputError, match="several data sets"):
        estimates(tmp_path / "data")
    (tmp_path / "data").write_bytes(one[:-70])
    with pytest.raises(InputError, match="cut short"):
        estimates(tmp_path / "data")


def test_areas_get_their_labels_and_a_labelled_value_stays_a_number(save):
    assert estimates(save(UNITS)) == {"Ås": 0.25, "Bø": 0.5, "Os": 0.75}


@pytest.mark.parametrize("where", ["sex=2", "sex=woman", "sex!=man", "sex!=1"])
def test_where_matches_a_code_or_its_label(save, where):
    assert estimates(save(UNITS), where=where, drop="3") == {"Ås": 0, "Bø": 0.5}


def test_two_codes_with_one_label_stay_apart(save):
    path = save(UNITS, area={1: "Os", 2: "Os"})
    assert estimates(path) == {"Os (1)": 0.25, "Os (2)": 0.5, "3": 0.75}


@pytest.mark.parametrize("areas", [[1, 2, 3], ["Ås", "Bø", "Os"]])
def test_a_frame_may_have_the_codes_or_the_labels(save, areas):
    frame = pd.DataFrame({"area": areas, "size": 4})
    table = simstudy.estimate(save(UNITS), "direct", frame=frame)
    assert table["area"].tolist() == ["Ås", "Bø", "Os"] and not table["se"].any()


def test_a_covariate_is_a_factor_only_if_all_its_values_have_labels(save):
    table = pd.DataFrame({"area": range(4, 10), "direct": [3, 1, 4, 1, 5, 9], "se": 1.0})
    table["zone"] = [1, 2, 3, 1, 2, 3]
    zones = {1: "a", 2: "b", 3: "c"}
    for labels, twin in (zones, table.assign(zone=[*"abcabc"])), ({3: "3 or more"}, table):
        fits = (
            simstudy.estimate(data, "fay_herriot", x="zone")
            for data in (save(table, zone=labels), twin)
        )
        pd.testing.assert_frame_equal(*fits)


def test_the_files_own_missing_codes_are_missing(tmp_path):
    spss, stata = UNITS.astype(float), UNITS.astype(object)
    spss.loc[0, "value"], stata.loc[0, "value"] = 8, "a"
    pyreadstat.write_sav(spss, tmp_path / "a", missing_ranges={"value": [{"lo": 7, "hi": 9}]})
    pyreadstat.write_dta(stata, tmp_path / "b", missing_user_values={"value": ["a"]})
    for path in tmp_path / "a", tmp_path / "b":
        with pytest.raises(InputError, match=r"row 1 .*'value' is missing.*--drop-incomplete"):
            estimates(path)
        assert estimates(path, drop_incomplete=True) == {"1": 0, "2": 0.5, "3": 0.75}


def test_a_code_whose_label_says_that_it_is_no_answer_gets_a_warning(save):
    path = save(UNITS.assign(value=[3, *UNITS["value"][1:]]), value={3: "Don't know"})
    with pytest.warns(SimstudyWarning, match="'value' is 3, which looks like a code.*--missing 3"):
        estimates(path)
    for mark in 3, "Don't know":
        assert estimates(path, missing=mark, drop_incomplete=True)["Ås"] == 0


def test_answers_coded_1_and_2_get_a_warning(save):
    with pytest.warns(SimstudyWarning, match="1 for 'yes' and 2 for 'no'"):
        estimates(save(UNITS.assign(value=2 - UNITS["value"]), value={1: "yes", 2: "no"}))


def test_parquet_keeps_its_index_and_may_have_lists(tmp_path):
    table = UNITS.assign(visits=[np.arange(k) for k in range(12)]).set_index("area")
    table.to_parquet(tmp_path / "data")
    assert estimates(tmp_path / "data") == {"1": 0.25, "2": 0.5, "3": 0.75}


def test_without_its_library_parquet_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"pip install 'simstudy\[parquet\]'"):
        estimates(FILES / "counts.parquet")


def test_an_old_workbook_has_sheets_titles_padded_codes_and_errors(cli, tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("about").write(0, 0, "Read me")
    sheet = book.add_sheet("table")
    rows = [["Table 1"], [], ["area", "n", "y"], [301, 50, 7], [302, 20], [], ["Source: made up"]]
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, xlwt.easyxf(num_format_str="General" if j else "0000"))
    sheet.row(4).set_cell_error(2, "#DIV/0!")
    book.save(tmp_path / "data.xls")
    command = "estimate", f"{tmp_path / 'data.xls'}#table", "-m", "direct"
    refused = cli(*command)
    assert "row 5 (area '0302'): 'y' is '#DIV/0!'" in refused.err
    table = table_of(cli(*command, "--drop-incomplete", *offered(refused.err, "--missing")))
    assert table["area"].tolist() == ["0301", "0302"] and table["estimate"][0] == 0.14
