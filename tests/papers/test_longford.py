import numpy as np
import pandas as pd
import pytest

from simstudy.papers import longford
from simstudy.papers.bands import printed_figures
from tests.papers.stand_ins import Fewer, written, z_scores


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("longford")


@pytest.fixture(scope="module")
def rows(folder):
    rows = longford.reproduce(Fewer(folder, share=0.2))
    assert len({row.item for row in rows}) == len(rows)
    return {row.item: row for row in rows}


@pytest.fixture(scope="module")
def table(rows, folder):
    return written(folder, "longford_*.csv")


def our_key(item, row, column):
    """Our name for a row of the reference bands."""
    table, _, what = item.partition(" ")
    if item == "Halden":
        return item, row, "shrinkage se"
    if item == "validation":
        column = {"closer_pct": "closer"}.get(column, " ".join(column.split("_")[::-1]))
        return "Validation of rates", row, column
    if table == "counts":
        row = row.replace("_", " with local variances " if what else " ")
        return "Reporting", row, column.replace("parentheses", "bracketed")
    if what == "corr":
        return f"Table {table[1]} correlation", column, row
    if table in ("T3", "T6"):
        kind = "absolute" if what == "abs" else "relative"
        return f"Table {table[1]} {kind} gain", row, f"{column} median"
    return f"Table {table[1]}", row, what


def against_reference(table, data):
    reference = pd.read_csv(data / "longford_bands.csv").fillna({"column": ""})
    # The first is arithmetic, and the second the ratio of two other rows.
    reference = reference[~reference["column"].isin(["se_direct", "discrepancy_ratio"])]
    keys = [our_key(*key) for key in reference[["item", "row", "column"]].to_numpy()]
    return table.loc[keys], reference


def test_means_agree_with_separately_written_code(table, data):
    ours, reference = against_reference(table, data)
    z = z_scores(ours, reference, 500, digits=3)
    assert len(z) == 350
    assert z.abs().max() < 4.5, z[z.abs() > 4.5]
    assert np.sqrt((z**2).mean()) < 1.4


def test_the_published_values_are_those_of_the_reference(table, data):
    ours, reference = against_reference(table, data)
    same = ~reference["item"].str.contains("own-variance").to_numpy()
    np.testing.assert_array_equal(ours["published"][same], reference["published"][same])


def test_every_printed_figure_has_a_row(rows):
    assert sum(not np.isnan(row.published) for row in rows.values()) == len(
        printed_figures("longford")
    )


def test_the_worked_example_and_haldens_direct_errors_are_exact(rows):
    exact = [row for row in rows.values() if row.role == "exact"]
    assert all(row.agrees for row in exact)
    expected = [9.950, 9.979, 7.046, 5.42, 5.43, 2.06, 1.10]
    assert [row.ours for row in exact] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    "item",
    [
        "Reporting: direct all, suppressed",
        "Reporting: direct all, bracketed",
        "Reporting: direct teenagers, suppressed",
        "Validation of rates: all, closer",
        "Validation of rates: all, shrinkage discrepancy",
        "Table 5: SP, se",
    ],
)
def test_known_misses_are_reported_as_misses(rows, item):
    assert rows[item].role == "prediction"
    assert not rows[item].agrees


def test_what_the_stand_in_was_fitted_to_is_calibration(rows):
    for item in "Table 2: Tm, estimate", "Table 4: Rw, sd", "Table 5 correlation: SP, AF":
        assert rows[item].role == "calibration"


@pytest.mark.parametrize(
    ("study", "corrected", "printed"),
    [("rates", 0.50, 1.50), ("ages", 0.44, 15.7), ("sectors", 0.89, 1.07)],
)
def test_the_printed_order_is_worse_than_not_shrinking(table, study, corrected, printed):
    mse = table.loc[f"Relative MSE of {study}"]
    for estimator, expected in ("multivariate_shrinkage", corrected), ("printed_order", printed):
        row = mse.loc[estimator, "actual"]
        assert row["ours"] == pytest.approx(expected, abs=0.005 + 4.5 * row["mcse"])
    assert mse.loc[("printed_order", "claimed"), "ours"] < 1


def test_three_figures_are_drawn(rows, folder):
    names = {path.stem for path in (folder / "figures").glob("*.png")}
    assert names == {"longford_gain", "longford_order", "longford_validation"}
