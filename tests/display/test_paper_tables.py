"""`simstudy show` with chosen rows, columns, units and digits."""

import io
import itertools
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from simstudy.display.digits import fixed
from simstudy.io.cubes import save
from tests.display import by_hand, studies

CUBE = by_hand.intervals()
ESTIMATORS = ["direct", "moment", "prasad_rao"]
PAPER = (
    "-w n=30 -m coverage -m interval_length --rows level,group --columns estimator "
    "--columns measure --percent --digits 1 --digits interval_length=2"
)


@pytest.fixture
def show(cli, tmp_path):
    def call(flags, cube=CUBE, code=0):
        save(cube, path := tmp_path / "cube.nc")
        result = cli("show", path, *flags.replace("TMP", str(tmp_path)).split())
        assert result.code == code, result.err
        return result

    return call


def read(result):
    return pd.read_csv(io.StringIO(result.out))


def paper_numbers():
    """The rows of that table, each as its values and errors in turn."""
    for level, group in itertools.product([80, 90, 95], ["G1", "G2"]):
        row = []
        for estimator in ESTIMATORS:
            cell = CUBE.sel(n=30, group=group, estimator=estimator)
            row += [f"{100 * cell[f'coverage_{level}{s}'].item():.1f}" for s in ("", "_mcse")]
            row += [f"{cell[f'interval_length_{level}{s}'].item():.2f}" for s in ("", "_mcse")]
        yield row


@pytest.mark.parametrize("format", ["text", "markdown", "latex", "csv", "tsv"])
def test_a_papers_table_has_each_number_in_its_place(show, format):
    lines = show(f"{PAPER} -f {format}").out.splitlines()
    found = [
        re.findall(r"\d+\.\d+", re.split("G[12]", x)[1]) for x in lines if re.search("G[12]", x)
    ]
    assert found == list(paper_numbers())


def test_headings_stand_over_their_columns_in_text(show):
    upper, lower, first = show(PAPER).out.splitlines()[2:5]
    spans = list(re.finditer(r"-+ (\w+) -+", upper))
    assert [span[1] for span in spans] == ESTIMATORS
    assert {lower[slice(*span.span())] for span in spans} == {"coverage (%)  interval_length"}
    assert first.split()[:2] == ["80%", "G1"]


def test_latex_headings_span_their_columns_and_each_row_is_whole(show):
    text = show(f"{PAPER} -f latex").out
    assert re.findall(r"multicolumn\{4\}\{c\}\{(.*?)\}", text) == [*ESTIMATORS[:2], r"prasad\_rao"]
    assert r"\cline{3-6}\cline{7-10}\cline{11-14}" in text
    rows = [line for line in text.splitlines() if line.endswith(r"\\")]
    for row in rows:
        spanned = sum(int(n) - 1 for n in re.findall(r"multicolumn\{(\d+)", row))
        assert row.count("&") + 1 + spanned == 14
    assert [row.split("&")[0].strip() for row in rows[2:]] == [
        r"80\%",
        "",
        r"90\%",
        "",
        r"95\%",
        "",
    ]


def test_a_workbook_has_merged_headings_and_numbers_that_show_their_digits(show, tmp_path):
    show(f"{PAPER} -o TMP/table.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    assert {"C1:F1", "K1:N1", "C2:D2"} <= set(map(str, sheet.merged_cells.ranges))
    assert (sheet["G1"].value, sheet["G2"].value) == ("moment", "coverage (%)")
    found = [[cell.value for cell in row] for row in sheet["C3:N8"]]
    assert found == [list(map(float, row)) for row in paper_numbers()]
    formats = [cell.number_format for cell in sheet["C3:F3"][0]]
    assert formats == ["0.0", r"\(0.0\)", "0.00", r"\(0.00\)"]
    assert "Throughout: n = 30." in [cell.value for cell in sheet["A"]]


@pytest.mark.parametrize(
    ("value", "mcse", "decimals", "texts"),
    [
        (94.96, 0.31, 1, ("95.0", "0.3")),
        (-0.04, 0.2, 1, ("0.0", "0.2")),
        (0.153, 0.0042, 2, ("0.15", "0.004")),
        (12.3, 0.096, 0, ("12", "0.1")),
        (5.126, 1e-17, 2, ("5.13", "0")),
        (0.5, np.nan, 2, ("0.50", "")),
        (np.nan, np.nan, 2, ("", "")),
    ],
)
def test_set_digits_give_no_false_zero_and_no_negative_one(value, mcse, decimals, texts):
    assert fixed(value, mcse, decimals) == texts


def test_latex_has_true_minus_signs_and_greek_letters(show):
    cube = CUBE.assign_coords(n=[-1, 0, 1], group=["λ ≤ 1", "a-b"])
    text = show("-m bias --columns n --digits 3 -f latex", cube).out
    assert text.count("$-$0.0") == (CUBE["bias"] < -0.0005).sum() > 0
    assert all(words in text for words in ("n = $-$1", r"$\lambda$ $\le$ 1", "a-b"))


def test_labels_stay_text_in_rows_and_in_headings(show, tmp_path):
    cube = studies.cube("markup")
    for side in "--rows", "--columns":
        flags = f"-m rmse {side} estimator,n"
        assert not re.search(r"<|(?<!\\)[$*]", show(f"{flags} -f markdown", cube).out)
        assert not re.search(r"(?<!\\)[$_^]|\\z", show(f"{flags} -f latex", cube).out)
        assert not re.search(r'(?m)(^|,)"?[=@]', show(f"{flags} -f csv", cube).out)
        show(f"{flags} -o TMP/table.xlsx", cube)
        cells = itertools.chain(*openpyxl.load_workbook(tmp_path / "table.xlsx").active)
        assert {cell.data_type for cell in cells if cell.value == studies.FORMULA} == {"s"}


def test_only_a_papers_table_takes_the_order_of_where(show):
    flags = "-m bias -m arb -w n=100,10 -w estimator=moment,direct -w group=G1 -f csv"
    assert read(show(flags))["n"].tolist() == [10, 10, 100, 100]
    table = read(show(f"{flags} --columns estimator --no-errors"))
    assert table["n"].tolist() == [100, 10]
    names = ["bias", "arb", "arb_noise"]
    assert list(table)[1:] == [f"{e} {name}" for e in ("moment", "direct") for name in names]
    expected = CUBE["arb_noise"].sel(n=[100, 10], estimator="direct", group="G1")
    np.testing.assert_allclose(table["direct arb_noise"], expected)


def test_where_chooses_and_orders_levels_and_keeps_other_measures(show):
    table = read(show("-m coverage -m bias -w level=0.95,0.8 --rows measure,level -f csv"))
    kinds = table[["measure", "level"]].drop_duplicates().fillna(0).values.tolist()
    assert kinds == [["coverage", 0.95], ["coverage", 0.8], ["bias", 0]]


def test_entries_that_would_share_a_cell_keep_their_names(show):
    cube = CUBE.copy(deep=True)
    cube["coverage_90"].attrs["level"] = 0.8
    cube["interval_length_90"].attrs |= {"level": 0.8, "over_areas": "median"}
    table = read(show("-m coverage -m interval_length --rows level --no-errors -f csv", cube))
    lengths = ["interval_length", "interval_length_median"]
    assert list(table)[4:] == ["coverage_80", "coverage_90", "coverage_95", *lengths]


@pytest.mark.parametrize(
    ("flags", "scaled"),
    [
        ("--percent", ["arb"]),
        ("--in-percent bias", ["bias"]),
        ("--percent --in-percent bias", ["arb", "bias"]),
    ],
)
def test_per_cent_scales_a_value_and_its_error_and_the_heading_says_so(show, flags, scaled):
    table = read(show(f"-m arb -m bias -w n=10 -w group=G2 -f csv {flags}"))
    for name in "arb", "bias":
        heading, scale = (f"{name} (%)", 100) if name in scaled else (name, 1)
        part = scale * CUBE.sel(n=10, group="G2")
        np.testing.assert_allclose(table[heading], part[name])
        np.testing.assert_allclose(table[f"{heading} mcse"], part[f"{name}_mcse"])


def test_a_cube_without_use_attributes_gets_its_parts_from_the_scenario(show):
    cube = CUBE.drop_attrs().assign_attrs(CUBE.attrs)
    cube.attrs["scenario"] = json.dumps({"measures": [{"use": "coverage", "name": "coverage_80"}]})
    assert "coverage_80 (%)" in show("-m coverage --percent", cube).out


def test_the_most_exact_name_sets_the_digits(show):
    flags = "-m coverage_80 -m coverage_90 -m bias --digits coverage_90=4,coverage=3,2 --no-errors"
    row = show(flags).out.splitlines()[3]
    assert [len(decimals) for decimals in re.findall(r"\.(\d+)", row)] == [3, 4, 2]


@pytest.mark.parametrize("name", studies.STUDIES)
def test_any_cube_keeps_all_its_values_with_the_estimators_across(show, name):
    cube = studies.cube(name)
    table = read(show("--rows measure --columns estimator --no-errors -f csv", cube))
    found = table.iloc[:, -cube.sizes["estimator"] :].to_numpy(float)
    for place, column in enumerate(found.T):
        parts = [cube[v].isel(estimator=place).values.ravel() for v in cube if f"{v}_mcse" in cube]
        expected = np.concatenate(parts)
        np.testing.assert_allclose(*(np.sort(v[~np.isnan(v)]) for v in (column, expected)))


def test_a_zipped_key_brings_its_partner_unless_that_is_placed(show):
    table = read(show("--columns n --no-errors -f csv", studies.cube("zipped")))
    assert table.columns[1] == "range_bias n = 5 rho = 0.01"
    flags = "--columns n --rows rho -w estimator=eb --no-errors -f csv"
    table = read(show(flags, studies.cube("zipped with repeats")))
    assert table.isna().values.tolist() == [[False, False, False], [False, True, False]]


def test_noise_has_a_column_in_plain_tables_and_area_n_has_none(show):
    cube = CUBE.assign(area_n=("area", [1.0, 2.0]))
    del cube.attrs["measures"]
    text, table = show("", cube).out, read(show("-f csv", cube))
    assert text.splitlines()[2].split()[-2:] == ["arb", "arb_noise"]
    assert "A column that ends in _noise is" in text
    np.testing.assert_allclose(table["arb_noise"], table["arb"] / 4)
    assert "area_n" not in text + "".join(table)


def test_notes_give_what_a_papers_table_leaves_out(show):
    cube = CUBE.assign(not_converged=CUBE["not_converged"] + (CUBE["estimator"] == "moment"))
    text = show("-m arb --columns n --percent --no-errors", cube).out
    for name in "arb_noise", "arb_mcse":
        assert f"{100 * CUBE[name].min():.2g}% to {100 * CUBE[name].max():.2g}% for arb" in text
    assert "Fits that did not converge: moment 3." in text
    assert not re.search(r"\(\d", text)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--rows gruop", "Did you mean 'group'"),
        ("--rows n --columns group,n", "'n' is named twice"),
        ("--rows n,,group", "empty item"),
        ("-m bias --columns level", "None of these measures has a level"),
        ("-w level=0.5", "Choose from '0.8', '0.9', '0.95'"),
        ("--digits -1", "whole number from 0 to 15"),
        ("--digits bias=1.5", "whole number from 0 to 15"),
        ("--digits 1 --digits 2", "two numbers for all measures"),
        ("-m arb --digits bias=2", "'bias', which is not in the table"),
        ("--in-percent bais", "Did you mean 'bias'"),
        ("-m bias --percent", "name measures with --in-percent"),
        ("--digits 1 -f xlsx", "Name a file with -o"),
    ],
)
def test_a_bad_form_is_refused_with_its_remedy(show, flags, words):
    result = show(flags, code=2)
    assert words in result.err
    assert not result.out


def test_a_table_of_only_excluded_cells_is_refused(show):
    assert "are excluded" in show("-w n=10 --digits 1", studies.cube("excluded"), code=2).err


def test_a_measure_with_its_parts_name_does_not_hide_the_other_levels(show):
    names = {"coverage_95": "coverage", "coverage_95_mcse": "coverage_mcse"}
    cube = CUBE.rename(names)
    cube.attrs["measures"] = CUBE.attrs["measures"].replace("coverage_95", "coverage")
    assert set(read(show("-m coverage --rows level -f csv", cube))["level"]) == {0.8, 0.9, 0.95}
    assert "coverage_80" not in show("-m coverage -f csv", cube).out


def test_a_label_with_a_comma_can_be_listed_with_others(show):
    cube = CUBE.assign_coords(estimator=["a", "a,b", "c"])
    table = read(show("-m bias -w estimator=c,a,b -f csv", cube))
    assert set(table["estimator"]) == {"a,b", "c"}
