import numpy as np
import pytest

from simstudy.core.data.sample_by_unit import UnitSample
from simstudy.core.errors import InputError, SimstudyWarning
from tests.helpers import estimate_with
from tests.reference.linear_models import unit_example

CLASSES = np.c_[np.eye(2)[np.arange(10) % 2], np.eye(3)[np.arange(10) % 3]]


def one_covariate(given):
    return given | {"unit_x": given["unit_x"][:, :1], "x": given["x"][:, :1]}


@pytest.mark.parametrize("further", [False, True])
@pytest.mark.parametrize("r", [0, 1, 2])
def test_linare_is_least_squares_on_the_units_by_the_pseudo_inverse(r, further):
    given, (area, x, taken) = unit_example(spare=400)
    q, v = x[:, :1] * CLASSES[area], x[:, 0] ** r
    if further:
        q = np.c_[q, x[:, 1], np.ones(len(q))]
    scaled, y = q[taken] / np.sqrt(v[taken, None]), given["value"] / np.sqrt(v[taken])
    xi = np.linalg.pinv(scaled) @ y
    tau = np.sum((y - scaled @ xi) ** 2) / (len(y) - np.linalg.matrix_rank(scaled))
    z = np.eye(10)[area].T / given["size"][:, None]
    rest = z[:, ~taken] @ q[~taken]
    mse = tau * np.sum((rest @ np.linalg.pinv(scaled)) ** 2, axis=1)
    mse += tau * z[:, ~taken] ** 2 @ v[~taken]

    given = given if further else one_covariate(given)
    sample = UnitSample(**given, auxiliary={"classes": CLASSES[None]})
    result = estimate_with("linare", sample, r=r, intercept=further)
    assert result.values[0] == pytest.approx(z[:, taken] @ given["value"] + rest @ xi)
    assert result.parameters["tau"][0] == pytest.approx(tau)
    # At r = 2 the frame lacks the sum of v, which is approximated.
    assert result.se[0] ** 2 == pytest.approx(mse, rel=1e-9 if r < 2 else 0.005)
    assert not result.flag("not_estimable").any()


def test_an_unsampled_class_gets_the_pooled_slope_with_least_deviations_and_no_error():
    given = one_covariate(unit_example()[0])
    classes = np.c_[CLASSES[:, :2], np.eye(4)[np.where(np.arange(10) == 5, 3, np.arange(10) % 3)]]
    x, y = given["unit_x"][:, 0], given["value"]
    pooled = y.sum() / x.sum()
    q = np.sqrt(x)[:, None] * classes[given["area"]]
    deviations = np.linalg.pinv(q) @ ((y - pooled * x) / np.sqrt(x))
    result = estimate_with("linare", UnitSample(**given, auxiliary={"classes": classes[None]}))
    assert result[0, 5] == pytest.approx(given["x"][5, 0] * (pooled + classes[5] @ deviations))
    assert np.flatnonzero(result.flag("not_estimable")).tolist() == [5]
    assert np.flatnonzero(np.isnan(result.se)).tolist() == [5]
    assert result.undefined_intervals()[0]


def test_the_ratio_estimator_is_the_textbook_one_and_linare_with_identity_classes():
    given = one_covariate(unit_example()[0])
    y, x = (np.bincount(given["area"], v) for v in (given["value"], given["unit_x"][:, 0]))
    y[5], x[5] = y.sum(), x.sum()
    result = estimate_with("ratio", UnitSample(**given))
    assert result.values[0] == pytest.approx(given["x"][:, 0] * y / x)
    with pytest.warns(SimstudyWarning, match="no classes"):
        without = estimate_with("linare", UnitSample(**given))
    identity = estimate_with("linare", UnitSample(**given, auxiliary={"classes": np.eye(10)[None]}))
    for same in without, identity:
        assert same.values == pytest.approx(result.values)
        assert same.se == pytest.approx(result.se, nan_ok=True)


def test_single_units_have_ratios_but_no_errors():
    sample = UnitSample(value=[2, 9], area=[0, 1], areas=2, unit_x=[[1], [3]], x=[5, 7], size=4)
    result = estimate_with("ratio", sample)
    assert result.values[0] == pytest.approx([10, 21])
    assert np.isnan(result.se).all()
    assert result.flag("undefined_interval").all()


@pytest.mark.parametrize(("first", "flagged"), [(10, [3]), (-10, [])])
def test_a_negative_prediction_of_a_positive_variable_is_flagged(first, flagged):
    classes = np.array([[[1, 0, 1, 0], [1, 0, 0, 1], [0, 1, 1, 0], [0, 1, 0, 1]]])
    sample = UnitSample(
        value=[first, 40, 1, 2],
        area=[0, 0, 1, 2],
        areas=4,
        unit_x=np.ones((4, 1)),
        x=np.ones(4),
        auxiliary={"classes": classes},
    )
    result = estimate_with("linare", sample)
    assert result[0, 3] == pytest.approx(1 + 2 - (first + 40) / 2)
    assert np.flatnonzero(result.flag("negative")).tolist() == flagged


def test_the_ratio_estimator_says_which_of_several_covariates_it_took():
    with pytest.warns(SimstudyWarning, match="took 'x1'"):
        estimate_with("ratio", UnitSample(**unit_example()[0]))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"unit_x": [[1], [2], [0], [1]]}, {}, "unit in area 'b' has 'x1' of zero or less"),
        ({"x": [2, 2, -1, 2]}, {}, "Area 'c' has a mean 'x1' of zero or less"),
        ({"x": [0.5, 2, 2, 2], "size": 3}, {}, "In area 'a' the sampled units have all"),
        ({"area": [0, 1, 2, 3]}, {}, "Too few degrees of freedom"),
        ({"unit_x": None, "x": None}, {}, "needs `x`"),
        ({}, {"covariate": "x2"}, "no covariate 'x2'"),
        ({"unit_x": np.ones((4, 1))}, {"intercept": True}, "'intercept' is collinear"),
        ({"auxiliary": {"classes": np.eye(4)[None, :, 1:]}}, {}, "Area 'a' belongs to no class"),
    ],
)
def test_unusable_data_are_refused_with_their_cause(change, options, message):
    given = {"value": [1.0, 2, 3, 5], "area": [0, 0, 1, 1], "areas": 4, "labels": "abcd"}
    given |= {"unit_x": [[1], [2], [3], [1]], "x": [2, 2, 2, 2]}
    given["auxiliary"] = {"classes": np.eye(4)[None]}
    with pytest.raises(InputError, match=message):
        estimate_with("linare", UnitSample(**given | change), **options)
