"""`simstudy show`, and the choice of a part of a cube."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy.display.digits import supported, with_error
from tests.display.studies import FORMULA, MARKUP, STUDIES, cube, saved


@pytest.mark.parametrize(
    ("value", "mcse", "text"),
    [
        (0.31234, 0.0042, "0.312 (0.004)"),
        (0.31234, 0.0014, "0.3123 (0.0014)"),
        (0.31234, 0.00996, "0.312 (0.010)"),
        (12345.6, 321.0, "12300 (300)"),
        (-0.0004, 0.03, "0.00 (0.03)"),
        (1.23456e-11, 3e-14, "1.235e-11 (3e-14)"),
        (0.95, 0.0, "0.95 (0)"),
        (0.123456, np.nan, "0.1235"),
        (np.nan, np.nan, ""),
    ],
)
def test_a_value_ends_where_its_error_begins(value, mcse, text):
    assert with_error(value, mcse) == text


@given(st.floats(-1e4, 1e4), st.floats(1e-5, 1e3), st.integers(-15, 15))
def test_rounding_moves_a_value_by_less_than_a_third_of_its_error(value, mcse, power):
    value, mcse = value * 10.0**power, mcse * 10.0**power
    digits, error = supported(value, mcse)
    assert abs(float(digits) - value) < mcse / 3
    assert abs(float(error) - mcse) < mcse / 3


@pytest.mark.parametrize("name", STUDIES)
def test_csv_has_every_number_of_the_cube_under_its_labels(cli, tmp_path, name):
    whole = cube(name)
    result = cli("show", saved(name, tmp_path), "--format", "csv")
    table = pd.read_csv(io.StringIO(result.out), dtype={"area": float})
    table = table.map(lambda cell: cell.removeprefix("'") if isinstance(cell, str) else cell)
    for measure in (key for key in whole if f"{key}_mcse" in whole):
        expected = whole[[measure, f"{measure}_mcse"]].to_dataframe().reset_index()
        expected = expected.dropna(subset=measure).drop(columns="rho_n", errors="ignore")
        found = table.dropna(subset=measure)[expected.columns]
        labels = [key for key in expected if not key.startswith(measure)]
        found, expected = (t.sort_values(labels, ignore_index=True) for t in (found, expected))
        pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-12, atol=0)


@pytest.mark.parametrize(("format", "rule"), [("text", "  "), ("markdown", "|"), ("latex", "&")])
def test_each_format_has_a_rounded_row_for_each_cell_and_estimator(cli, tmp_path, format, rule):
    result = cli("show", saved("excluded", tmp_path), "--format", format)
    rows = [line.strip(" |\\").split(rule) for line in result.out.splitlines() if "(0." in line]
    assert len(rows) == 8 * 3
    for row in rows:
        rho, n, estimator, shown = (cell.strip() for cell in row if cell.strip())
        cell = cube("excluded").sel(rho=float(rho), n=int(n), estimator=estimator)
        value, error = map(float, shown.rstrip(")").split(" ("))
        assert value == pytest.approx(cell["range_bias"].item(), abs=error / 3)
        assert error == pytest.approx(cell["range_bias_mcse"].item(), rel=0.3)
    assert "Excluded from the grid: 7 of 15 cells" in result.out


def test_labels_stay_text_in_every_format(cli, tmp_path):
    path = saved("markup", tmp_path)
    assert cli("show", path).out.startswith(MARKUP)
    markdown, latex = (cli("show", path, "-f", format).out for format in ("markdown", "latex"))
    assert not re.search(r"<|(?<!\\)[$*]", markdown)
    assert not re.search(r"(?<!\\)[$_^]|\\z", latex)
    assert {len(re.findall(r"(?<!\\)&", row)) for row in latex.splitlines() if "(0." in row} == {4}
    assert f"'{FORMULA}" in set(
        pd.read_csv(io.StringIO(cli("show", path, "-f", "csv").out)).estimator
    )
    cli("show", path, "-o", tmp_path / "table.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "table.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells if cell.value == FORMULA} == {"s"}


@pytest.mark.parametrize(
    ("where", "rhos"),
    [("rho=0.05", [0.05]), ("rho=0.2,1e-2", [0.01, 0.2]), ("n=10..40", [0.02, 0.05, 0.1])],
)
def test_where_keeps_values_lists_and_ranges_of_zipped_axes_too(cli, tmp_path, where, rhos):
    result = cli("show", saved("zipped", tmp_path), "-f", "csv", "-w", where, "-w", "estimator=eb")
    assert pd.read_csv(io.StringIO(result.out))["rho"].tolist() == rhos


def test_differences_are_shown_unless_other_measures_are_named(cli, tmp_path):
    def measures(*names):
        flags = (part for name in names for part in ("-m", name))
        return cli("show", saved("reference", tmp_path), *flags).out.splitlines()[2].split()[2:]

    assert measures() == ["range_bias", "range_bias_diff", "rmse", "rmse_diff"]
    assert measures("rmse") == ["rmse"]
    assert measures("rmse_diff") == ["rmse_diff"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["show", "-m", "range_bais"], "Did you mean 'range_bias'"),
        (["show", "-f", "latx"], "Did you mean 'latex'"),
        (["show", "-f", "xlsx"], "Name a file with -o"),
        (["show", "-w", "rho"], "Write KEY=VALUE"),
        (["show", "-w", "roh=0.1"], "Did you mean 'rho'"),
        (["show", "-w", "rho=0.7"], "Choose from '0.01'"),
        (["plot", "-o", "figure.bmp"], ".png, .pdf or .svg"),
        (["plot", "--kind", "heat"], "Did you mean 'heatmap'"),
        (["plot", "--kind", "zip"], 'keep = "replicates"'),
        (["plot", "--x", "areas"], "not an axis"),
        (["report", "-o", "zipped.nc"], "End its name with .html"),
        (["report", "--kind", "pie"], "no kind of plot 'pie'"),
        (["show", "-f", "csv", "-o", "zipped.nc"], "is an input"),
    ],
)
def test_bad_options_exit_with_2_and_write_nothing(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    path = saved("zipped", tmp_path)
    before = path.read_bytes()
    result = cli(arguments[0], path, *arguments[1:])
    assert (result.code, result.out) == (2, "")
    assert words in result.err
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before


@pytest.mark.parametrize("command", ["show", "plot", "report"])
def test_a_file_that_is_no_cube_is_refused(cli, tmp_path, command):
    (tmp_path / "study.toml").write_text("seed = 1")
    for name, words in ("study.toml", "not a netCDF-4 file"), ("absent.nc", "cannot be read"):
        result = cli(command, tmp_path / name)
        assert result.code == 2
        assert words in result.err
