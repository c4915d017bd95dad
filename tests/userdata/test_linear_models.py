"""The linear models on a user's files."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.core.errors import InputError

PIXELS = ["corn_pixels", "soybean_pixels"]
METHODS = [
    "nested_error",
    "nested_error:fit=moment",
    "survey_regression",
    "ratio:covariate=corn_pixels",
    "linare",
    "fay_herriot",
    "fay_herriot:mse=laird_louis",
    "fay_herriot:fit=hierarchical_bayes",
]


@pytest.fixture
def expected(data):
    return json.loads((data / "expected.json").read_text())


@pytest.fixture
def crops(data):
    """The segments, and their counties in two classes with one more county that has no sample."""
    units, frame = (pd.read_csv(data / f"crop_{name}.csv") for name in ("segments", "counties"))
    frame.loc[12] = [13, "Unsampled", 400, 280.0, 210.0]
    return units, frame.assign(side=np.where(frame.area % 2, "east", "west"))


def on_crops(units, frame, method, x=PIXELS):
    classes = "side" if "linare" in str(method) else ()
    return simstudy.estimate(units, method, frame=frame, value="corn", x=x, classes=classes)


@pytest.mark.parametrize("fit", ["reml", "ml", "moment"])
def test_the_command_matches_sae_on_the_milk_data(cli, data, expected, fit):
    done = cli("estimate", data / "milk.csv", "--x", "region", "--method", f"fay_herriot:fit={fit}")
    table, peer = pd.read_csv(io.StringIO(done.out)), expected["milk, covariate region"][fit]
    assert table.estimate.tolist() == pytest.approx(peer["estimate"], rel=1e-6)
    assert (table.se**2).tolist() == pytest.approx(peer["mse"], rel=1e-6)


def test_the_crops_match_sae_and_an_unsampled_county_gets_the_regression(crops, expected):
    table = on_crops(*crops, "nested_error")
    peer = expected["crops, corn on both pixel counts"]["reml"]
    synthetic = np.dot(peer["beta"], [1, 280, 210])
    assert table.estimate.tolist() == pytest.approx([*peer["estimate"], synthetic], rel=1e-6)
    assert table["flags"].tolist() == [""] * 12 + ["unsampled"]
    assert table.se[12] ** 2 > peer["area_variance"]


@pytest.mark.parametrize("method", METHODS)
def test_shuffled_rows_and_a_rescaled_covariate_change_nothing(crops, method):
    changed = [
        t.sample(frac=1, random_state=1).eval("corn_pixels = 1000 * corn_pixels") for t in crops
    ]
    base = on_crops(*crops, method).set_index("area")
    other = on_crops(*changed, method).set_index("area")
    assert other.index.tolist() == changed[1].area.astype(str).tolist()
    assert np.isfinite(base.estimate).all()
    pd.testing.assert_frame_equal(other.loc[base.index], base, rtol=1e-8)


@pytest.mark.parametrize("method", ["nested_error", "survey_regression", "linare", "fay_herriot"])
def test_collinear_covariates_are_named(crops, method):
    tables = [table.eval("double = 2 * soybean_pixels") for table in crops]
    with pytest.raises(InputError, match="'soybean_pixels', 'double' are collinear"):
        on_crops(*tables, method, x=[*PIXELS, "double"])


@pytest.mark.parametrize("method", ["ratio", "linare"])
def test_the_ratio_models_name_the_area_whose_x_is_not_positive(crops, method):
    crops[0].loc[4, "corn_pixels"] = 0
    with pytest.raises(InputError, match="area '4' has 'corn_pixels' of zero or less"):
        on_crops(*crops, method, x="corn_pixels")
