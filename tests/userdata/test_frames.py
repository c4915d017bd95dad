"""Units, and frames that list the population's areas."""

import json
import unicodedata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy.io.gathering import gather
from simstudy.userdata.inputs import usual

UNITS = pd.DataFrame(
    {
        "area": ["Ås", "Ås", "Oslo", "Oslo", "Oslo"],
        "value": [1.0, 3.0, 2.0, 4.0, 9.0],
        "weight": [1.0, 3.0, 1.0, 1.0, 2.0],
        "staff": [1.0, 2.0, 3.0, 4.0, 5.0],
        "kind": ["farm", "shop", "shop", "mill", "farm"],
    }
)
FRAME = pd.DataFrame({"area": ["Oslo", "Vik", "Ås"], "size": [30, 10, 20], "staff": [4, 5, 6]})


def test_nested_error_matches_r_with_the_frame_in_any_order(data):
    peer = json.loads((data / "expected.json").read_text())["crops, corn on both pixel counts"]
    frame = pd.read_csv(data / "crop_counties.csv")[::-1]
    x = ["corn_pixels", "soybean_pixels"]
    table = simstudy.estimate(
        data / "crop_segments.csv", "nested_error", frame=frame, value="corn", x=x
    )
    assert table["area"].tolist() == frame["area"].astype(str).tolist()
    assert_allclose(table["estimate"], peer["reml"]["estimate"][::-1], rtol=1e-6)


def test_units_give_weighted_means_in_the_order_of_the_frame():
    table = simstudy.estimate(UNITS, "direct", frame=FRAME)
    assert table["area"].tolist() == ["Oslo", "Vik", "Ås"]
    assert_allclose(table["estimate"], [24 / 4, np.nan, 10 / 4])
    assert table["flags"].tolist() == ["", "unsampled", ""]


def test_an_area_only_in_the_frame_gets_its_synthetic_estimate():
    x = np.arange(6.0)
    data = pd.DataFrame({"area": list("abcdef"), "direct": 2 * x + [1, -1, 0, 2, -2, 1], "se": 1})
    frame = pd.DataFrame({"area": list("gabcdef"), "income": [10, *x]})
    table = simstudy.estimate(data, "fay_herriot", frame=frame, x="income")
    assert table["estimate"][0] == pytest.approx(np.polyval(np.polyfit(x, data["direct"], 1), 10))


def test_labels_join_however_their_accents_are_stored():
    apart = UNITS.assign(area=[unicodedata.normalize("NFD", label) for label in UNITS["area"]])
    assert simstudy.estimate(apart, "direct", frame=FRAME)["estimate"][2] == 2.5


def test_a_text_covariate_of_units_takes_its_shares_from_the_frame():
    frame = FRAME.assign(**{"kind=mill": [0.1, 0.2, 0.3], "kind=shop": [0.5, 0.6, 0.7]})
    sample = usual(gather(UNITS, frame=frame, x="kind")).sample
    assert list(sample.x_names) == ["kind=mill", "kind=shop"]
    assert_allclose(sample.x[0], [[0.1, 0.5], [0.2, 0.6], [0.3, 0.7]])
    assert sample.unit_x[0].sum(axis=0).tolist() == [1, 2]


def test_the_data_and_the_frame_can_be_sheets_of_one_workbook(cli, tmp_path):
    path = tmp_path / "survey.xlsx"
    with pd.ExcelWriter(path) as book:
        UNITS.to_excel(book, sheet_name="units", index=False)
        FRAME.to_excel(book, sheet_name="frame", index=False)
    result = cli("estimate", path, "--sheet", "units", "--frame", f"{path}#frame", "-m", "direct")
    rows = [line.split(",")[:3] for line in result.out.splitlines()[1:]]
    assert rows == [["Oslo", "direct", "6.0"], ["Vik", "direct", ""], ["Ås", "direct", "2.5"]]


@pytest.mark.parametrize(
    ("frame", "x", "cause"),
    [
        (FRAME[:2], (), r"the data, row 1 \(area 'Ås'\): the frame has no area 'Ås'"),
        (FRAME.iloc[[0, 1, 2, 0]], (), r"the frame, row 4 \(area 'Oslo'\): the area is repeated"),
        (FRAME.assign(size=[2, 10, 20]), (), r"'Oslo'\): the area's sample, 3, is larger"),
        (FRAME.assign(size=[30, -1, 20]), (), r"the frame, row 2 \(area 'Vik'\).*negative"),
        (FRAME.assign(staff=[4, None, 6]), "staff", r"the frame, row 2 \(area 'Vik'\).*missing"),
        (FRAME.assign(staff=[4, "few", 6]), "staff", r"row 2 \(area 'Vik'\).*not a number"),
        (FRAME.drop(columns="staff"), "staff", "'staff' needs its population mean"),
        (None, "staff", "Give a --frame"),
        (FRAME, "kind", "'kind=mill', 'kind=shop'"),
    ],
)
def test_a_frame_that_does_not_fit_is_refused(frame, x, cause):
    with pytest.raises(simstudy.InputError, match=cause):
        simstudy.estimate(UNITS, "direct", frame=frame, x=x)
