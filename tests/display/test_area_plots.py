"""Box plots, plots against sample size, and marks of noise, read back from the artists."""

import itertools

import numpy as np
import pytest

from simstudy.display.cube import select
from simstudy.display.plots import best_kind, plot
from simstudy.display.report import sections
from simstudy.io.cubes import save
from tests.display import by_hand, studies

SIZES = np.array([0, 0, 0.4, 1, 2, 3, 5, 8, 10, 10, 20, 30, 50, 100, 200])
FEW = by_hand.areas(SIZES)
CROWD = by_hand.areas(np.repeat([0, 1, 10, 100, 1000], 600))
GRID = by_hand.areas(
    SIZES + 1, [f"a long name, number {i}" for i in range(12)], rho=[0.1, 0.2, 0.3]
)


@pytest.mark.parametrize(
    ("cube", "kind", "x"),
    [(FEW, "size", None), (CROWD, "size", None), (GRID, "box", None), (GRID, "box", "rho")],
)
def test_the_parts_of_a_figure_neither_overlap_nor_leave_the_page(cube, kind, x):
    figure = plot(cube, kind, x).figure
    figure.draw_without_rendering()
    parts = [*figure.axes, *figure.legends, *figure.texts]
    boxes = [part.get_tightbbox().padded(-2) for part in parts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)


def test_a_box_has_the_quartiles_whiskers_and_outliers_of_its_estimators_areas():
    figure, notes = plot(FEW, "box")
    (ax,) = figure.axes
    ideal, whiskers, median, far, *_ = ax.lines
    values = FEW["rmse"].sel(estimator=ax.get_yticklabels()[0].get_text()).dropna("area").values
    low, middle, high = np.percentile(values, [25, 50, 75])
    beyond = values > high + 1.5 * (high - low)
    np.testing.assert_allclose(np.unique(ax.patches[0].get_xy()[:, 0]), [low, high])
    np.testing.assert_allclose(median.get_xdata(), middle)
    assert list(whiskers.get_xdata()[::4]) == [values.min(), values[~beyond].max()]
    assert list(far.get_xdata()) == list(values[beyond]) != []
    assert list(ideal.get_xdata()) == [0, 0]
    assert "Areas with no rmse: 2 of 15 for direct." in notes
    assert "Not kept per area, and so left out: bias." in notes


def test_boxes_along_an_axis_stand_at_its_values():
    (ax,) = plot(GRID, "box", "rho").figure.axes
    assert len(ax.patches) == 36
    for index, box in enumerate(ax.patches):
        x, y = box.get_xy().T
        areas = GRID["rmse"].isel(estimator=index // 3, rho=round(x.mean()))
        np.testing.assert_allclose(np.unique(y), np.percentile(areas, [25, 75]))


def test_an_area_outside_one_group_is_not_counted_as_lacking():
    cube = FEW.copy()
    inside = FEW["area"].expand_dims(group=["odd", "even"]) % 2 == [[1], [0]]
    cube["rmse"], cube["rmse_mcse"] = (FEW[name].where(inside) for name in ("rmse", "rmse_mcse"))
    assert "Areas with no rmse in these groups: 2 of 15 for direct." in plot(cube, "box").notes


def test_auto_picks_boxes_for_more_than_eight_areas_unless_asked_for_each():
    assert best_kind(FEW, ["rmse"]) == "box"
    assert best_kind(FEW, ["rmse"], "area") == "curves"
    assert best_kind(FEW.isel(area=slice(8)), ["rmse"]) == "curves"


def test_each_area_is_a_point_at_its_size_with_a_bar_of_196_errors():
    (ax,) = plot(FEW, "size").figure.axes
    points, bars = ax.lines[-2:]
    value, half = FEW["rmse"].sel(estimator="eb"), 1.96 * FEW["rmse_mcse"].sel(estimator="eb")
    np.testing.assert_allclose(points.get_xydata().T, [SIZES, value])
    np.testing.assert_allclose(bars.get_ydata().reshape(-1, 3).T[:2], [value - half, value + half])


def test_a_crowd_of_areas_has_bars_only_at_the_medians_of_its_classes():
    (ax,) = plot(CROWD, "size").figure.axes
    points, medians, bars = ax.lines[-3:]
    values = CROWD["rmse"].sel(estimator="eb").values.reshape(5, 600)
    assert (len(points.get_xdata()), len(bars.get_xdata())) == (3000, 15)
    np.testing.assert_allclose(
        medians.get_xydata().T, [[0, 1, 10, 100, 1000], np.median(values, 1)]
    )


@pytest.mark.parametrize(
    ("sizes", "scale"),
    [([0, 5, 500], "symlog"), ([2, 5, 500], "log"), ([0, 4, 9], "linear"), ([0, 0, 0], "linear")],
)
def test_the_scale_of_sizes_suits_their_span_and_holds_them_all(sizes, scale):
    (ax,) = plot(by_hand.areas(sizes), "size").figure.axes
    assert ax.get_xscale() == scale
    assert ax.get_xlim()[0] < min(sizes) and max(sizes) < ax.get_xlim()[1]


@pytest.mark.parametrize("kind", ["curves", "lollipop", "nested-loop"])
def test_faint_marks_show_the_noise_and_a_note_explains_them(kind):
    cube = select(by_hand.intervals(), ["arb"], ["group=G1"])
    figure, notes = plot(cube, kind)
    faint = [line for ax in figure.axes for line in ax.lines if line.get_alpha()]
    drawn = np.concatenate([line.get_xydata()[:, int(kind != "lollipop")] for line in faint])
    np.testing.assert_array_equal(np.unique(drawn[~np.isnan(drawn)]), np.unique(cube["arb_noise"]))
    assert any("noise alone would give" in note for note in notes)


def test_a_report_gives_boxes_only_to_the_measures_that_have_areas():
    bias, rmse = sections(FEW, ("box",))
    assert "A box spans" in rmse.pictures[0].notes[0]
    assert "A box spans" not in bias.pictures[0].notes[0]


@pytest.mark.parametrize(
    ("cube", "arguments", "words"),
    [
        (FEW, "plot -k box -m bias", "per_area = true"),
        (FEW, "report -k size -m bias", "per_area = true"),
        (FEW, "plot -k box --x area", "use --kind curves"),
        (GRID, "plot -k size --x rho", "Leave out --x"),
        (FEW.drop_vars("area_n"), "plot -k size", "run the scenario again"),
    ],
)
def test_a_plot_that_cannot_be_drawn_is_refused(cli, tmp_path, monkeypatch, cube, arguments, words):
    monkeypatch.chdir(tmp_path)
    save(cube, path := tmp_path / "cube.nc")
    result = cli(*arguments.split(), path)
    assert (result.code, list(tmp_path.iterdir())) == (2, [path])
    assert words in result.err


def test_a_study_with_groups_and_a_grid_gets_a_panel_for_each_cell():
    assert len(plot(studies.cube("own axes"), "box").figure.axes) == 2
