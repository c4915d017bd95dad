import numpy as np
import pandas as pd
import pytest

from simstudy.papers import zhang_dispree
from simstudy.papers.bands import bands, fidelity_rows, printed_figures, rounding
from tests.papers.stand_ins import Fewer, written, z_scores


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("zhang_dispree")


@pytest.fixture(scope="module")
def rows(folder):
    rows = zhang_dispree.reproduce(Fewer(folder, share=0.125))
    assert len({row.item for row in rows}) == len(rows)
    return {row.item: row for row in rows}


def against_reference(folder, data):
    reference = pd.read_csv(data / "zhang_dispree_bands.csv")
    models = {"area": "Table 1 area model", "vc": "Table 1 components model"}
    keys = [
        (models[row.model], f"r {row.rho:g}", f"dispersion {row.psi2:g}")
        for row in reference.itertuples()
    ]
    return written(folder, "zhang_dispree_table1.csv").loc[keys], reference


def test_table_1_agrees_with_separately_written_code(rows, folder, data):
    ours, reference = against_reference(folder, data)
    np.testing.assert_array_equal(ours["published"], reference["published"])
    assert z_scores(ours, reference, 4000, digits=5).abs().max() < 4
    # A band's ends move in steps of one area in 448.
    ends = np.c_[ours["low"] + 0.05, ours["high"] - 0.05]
    np.testing.assert_allclose(ends, reference[["lo", "hi"]], atol=2 * 100 / 448 + 0.001)


@pytest.mark.parametrize(
    ("item", "normal", "heavy"),
    [
        ("Synthetic with sampling errors only", 16.0, 18.0),
        ("Synthetic", 99.5, 98.7),
        ("Area model", 95.0, 94.6),
        ("Components model", 95.0, 94.6),
    ],
)
def test_the_examples_coverages_agree_with_separately_written_code(
    rows, folder, item, normal, heavy
):
    for file, expected in ("example", normal), ("heavy_tails", heavy):
        row = written(folder, f"zhang_dispree_{file}.csv").loc[item, "", "coverage"]
        assert row["ours"] == pytest.approx(expected, abs=0.05 + 4 * row["mcse"])


def test_the_algebraic_figures_hold(rows):
    expected = {
        "Synthetic: dispersion": (0.941 - 0.227) ** 2 * 0.0027,
        "Synthetic: sd": np.sqrt(0.00235 - (0.941 - 0.227) ** 2 * 0.0027),
        "Area model: dispersion": 0.905**2 * 0.00235,
        "Area model: sd": np.sqrt(0.00235 * (1 - 0.905**2)),
        "Survey of 1997: dispersion kept": (0.931 - 0.141) ** 2,
    }
    for item, value in expected.items():
        assert (rows[item].role, rows[item].ours) == ("exact", pytest.approx(value))
    assert all(row.agrees for row in rows.values() if row.role == "exact")
    latent = [row for item, row in rows.items() if "latent" in item]
    assert [(row.role, row.agrees) for row in latent] == 3 * [("calibration", True)]


def test_every_printed_figure_has_a_row(rows):
    numbers = sum(not np.isnan(row.published) for row in rows.values())
    assert numbers == len(printed_figures("zhang_dispree"))


@pytest.mark.parametrize(
    "item",
    [
        "Area model: lowest error",
        "Components model: lowest error",
        "Table 1 components model: r 0.875, dispersion 0.00265",
    ],
)
def test_known_misses_are_reported_as_misses(rows, item):
    assert (rows[item].role, rows[item].agrees) == ("prediction", False)


def test_the_printed_coverages_are_counts_out_of_448_areas_and_not_435():
    figures = printed_figures("zhang_dispree").items()
    covered = [float(text) for key, text in figures if "Table 1" in key[0] or key[2] == "coverage"]

    def fitting(areas):
        shares = 100 * np.arange(areas + 1) / areas
        return sum(np.abs(shares - value).min() <= 0.05 + 1e-9 for value in covered)

    assert (len(covered), fitting(448), fitting(435)) == (46, 46, 6)


def test_both_figures_are_drawn(rows, folder):
    for number in 1, 2:
        assert (folder / "figures" / f"zhang_dispree_figure{number}.png").stat().st_size > 10_000


def test_a_band_is_the_central_95_per_cent_widened_by_the_printed_rounding():
    assert [rounding(text) for text in ("27", "0.030", "4.2476e6")] == [0.5, 0.0005, 50]
    draws = {("T", "a", ""): np.arange(1001.0), ("T", "b", "c"): np.arange(1001.0)}
    unprinted = {("T", "d", ""): np.ones(3)}
    table = bands(draws | unprinted, {("T", "a", ""): "9.8e2", ("T", "b", "c"): "976"})
    inside, outside = fidelity_rows(table, "prediction")
    assert (inside.item, inside.low, inside.high, inside.agrees) == ("T: a", 20, 980, True)
    assert (outside.item, outside.high, outside.agrees) == ("T: b, c", 975.5, False)
