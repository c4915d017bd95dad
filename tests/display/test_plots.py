"""What the figures draw, read back from matplotlib's artists."""

import itertools
import warnings

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text

from simstudy.display import style
from simstudy.display.cube import select
from simstudy.display.layout import scale_values, thinned
from simstudy.display.plots import best_kind, plot
from tests.display.studies import FORMULA, SIZES, STUDIES, cube, saved

OTHER_KINDS = [
    *itertools.product(["markup", "nothing applies"], ["heatmap", "nested-loop"]),
    ("zipped with repeats", "heatmap"),
    ("excluded", "nested-loop"),
    ("kept", "zip"),
    ("kept intervals", "zip"),
]


def test_the_labels_of_a_compressed_scale_do_not_overlap_side_by_side():
    values = np.append(np.linspace(-0.002, 0.003, 30), [-0.19, 0.8])
    results = xr.Dataset({"bias": ("cell", values), "bias_mcse": ("cell", 0 * values)})
    ax = mpl.figure.Figure(figsize=(3.2, 2)).add_subplot()
    assert "compressed" in scale_values([ax], results, "bias", horizontal=True)
    drawn(ax.figure)
    low, high = ax.get_xlim()
    labels = [t for t in ax.get_xticklabels() if low <= t.get_position()[0] <= high]
    boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) > 3 and not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def drawn(figure):
    with warnings.catch_warnings(action="error"):
        figure.draw_without_rendering()
    return figure


@pytest.mark.parametrize(("name", "kind"), [*((name, "auto") for name in STUDIES), *OTHER_KINDS])
def test_any_cube_gets_a_figure_whose_parts_neither_overlap_nor_leave_the_page(name, kind):
    figure = drawn(plot(cube(name), kind).figure)
    parts = [*figure.axes, *figure.legends, *(text for text in figure.texts if text.get_text())]
    boxes = [part.get_tightbbox().padded(-2) for part in parts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("no grid", "lollipop"),
        ("long axis", "curves"),
        ("two long axes", "heatmap"),
        ("five axes", "nested-loop"),
    ],
)
def test_the_kind_of_plot_suits_the_grid(name, kind):
    assert best_kind(cube(name), ["range_bias"]) == kind


@pytest.mark.parametrize(("panel", "measure"), list(enumerate(["range_bias", "range_bias_diff"])))
def test_a_curve_has_the_cubes_values_in_a_band_of_196_errors(panel, measure):
    ax = plot(cube("reference")).figure.axes[panel]
    ceb = cube("reference").sel(estimator="ceb")
    (line,) = (line for line in ax.lines if line.get_label() == "ceb")
    np.testing.assert_array_equal(line.get_xydata().T, [SIZES, ceb[measure]])
    x, y = ax.collections[2].get_paths()[0].vertices.T
    for n in SIZES:
        value, half = ceb[measure].sel(n=n), 1.96 * ceb[f"{measure}_mcse"].sel(n=n)
        np.testing.assert_allclose([y[x == n].min(), y[x == n].max()], [value - half, value + half])


def test_a_heat_map_has_its_values_under_their_labels():
    whole = cube("two long axes")
    ax = plot(whole).figure.axes[1]
    assert (ax.get_title(), ax.get_xlabel()) == ("eb", "n")
    for place, label in zip(ax.get_xticks(), ax.get_xticklabels(), strict=True):
        expected = whole["range_bias"].sel(estimator="eb", n=int(label.get_text()))
        np.testing.assert_array_equal(ax.images[0].get_array()[:, place], expected)


def test_a_nested_loop_runs_through_the_cells_as_its_ladder_says():
    strip, ladder = plot(cube("five axes")).figure.axes
    order = [text.get_text().partition(":")[0] for text in ladder.texts]
    steps = strip.lines[0].get_ydata()
    expected = cube("five axes")["range_bias"].sel(estimator="direct").transpose(*order)
    np.testing.assert_array_equal(steps[~np.isnan(steps)][::2], expected.values.ravel())


def test_a_lollipop_sits_at_its_estimators_value():
    ax = plot(select(cube("no grid"), ["rmse"])).figure.axes[0]
    names = [label.get_text() for label in ax.get_yticklabels()]
    for value, row in ax.collections[-1].get_offsets():
        assert value == cube("no grid")["rmse"].sel(estimator=names[int(row)])


def test_a_zip_plot_shows_the_coverage_that_the_engine_measured():
    whole = cube("kept intervals")
    for ax in plot(whole, "zip").figure.axes:
        coverage = float(whole["coverage"].sel(estimator=ax.get_title()))
        assert ax.texts[0].get_text() == f"{coverage:.1%} cover"
        covers = [ends[0, 0] <= 0 <= ends[1, 0] for ends in ax.collections[0].get_segments()]
        assert covers == sorted(covers, reverse=True)
        assert np.mean(covers) == pytest.approx(coverage, abs=0.005)


@pytest.mark.parametrize(
    ("name", "kind", "words"),
    [
        ("shared", "auto", "a whole curve shares one error"),
        ("excluded", "auto", "Excluded from the grid: 7 of 15"),
        ("groups", "auto", "In coverage, these coincide: eb, ceb."),
        ("no grid", "auto", "No boundary_rate for direct."),
        ("one of each", "auto", "conditional on one population"),
    ],
)
def test_a_figure_says_what_could_mislead(name, kind, words):
    assert words in plot(cube(name), kind).figure.texts[-1].get_text().replace("\n", " ")


def test_a_grid_with_too_many_panels_is_thinned_evenly_and_says_so():
    fewer, (note,) = thinned(cube("long axis"), ["rho"], 3)
    assert fewer["rho"].values == pytest.approx([0.001, 0.1, 0.2], abs=0.001)
    assert "only 3 of the 500 values of rho" in note


def test_labels_are_drawn_as_they_stand():
    figure = drawn(plot(cube("markup")).figure)
    shown = {text.get_text().replace(r"\$", "$") for text in figure.findobj(Text)}
    assert {FORMULA, "_x$^$", "$^$", "<b>_"} <= shown


def test_a_long_label_keeps_its_start():
    assert style.wrapped("a_very_long_name_without_spaces", 12, 1) == "a_very_long…"


def test_estimators_look_different_and_keep_their_colours():
    looks = style.looks(cube("many estimators")["estimator"].values)
    assert len({(look.color, look.linestyle) for look in looks.values()}) == 15
    assert looks["eb"].color == style.looks(["st", "eb"])["eb"].color
    assert len({look.color for look in style.looks(f"spree_{i}" for i in range(6)).values()}) == 6
    assert looks["ceb_known"].color == looks["ceb"].color


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?x")]
)
def test_plot_writes_the_same_bytes_twice_and_changes_no_setting(cli, tmp_path, suffix, start):
    path, settings = saved("shared", tmp_path), dict.copy(mpl.rcParams)
    files = [tmp_path / f"{name}.{suffix}" for name in "ab"]
    assert [cli("plot", path, "-o", file).code for file in files] == [0, 0]
    assert files[0].read_bytes().startswith(start)
    assert files[0].read_bytes() == files[1].read_bytes()
    assert dict.copy(mpl.rcParams) == settings
