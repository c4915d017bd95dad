import numpy as np
import pytest

from simstudy.core.data.sample import AreaSample
from simstudy.core.errors import InputError
from simstudy.methods.common.covariates import area_regressors

X = np.random.default_rng(1).normal(size=(12, 3)) * [1, 1e6, 1e-6] + [2000, 0, 0]
DIRECT = np.r_[np.nan, np.arange(11.0) ** 2]


def regressors_of(x, direct=DIRECT):
    return area_regressors(AreaSample(direct, 1.0, x=x, x_names=list("abcd")[: x.shape[1]]))


def test_columns_are_orthonormal_over_sampled_areas_and_map_back():
    found = regressors_of(X)
    q = found.matrix[0]
    assert q[1:].T @ q[1:] / 11 == pytest.approx(np.eye(4), abs=1e-10)
    assert found.at(X[None])[0] == pytest.approx(q, abs=1e-10)
    beta = np.array([3, 2, 1e-6, 1e6])
    fitted = q[1:].T @ (beta[0] + X[1:] @ beta[1:]) / 11
    assert found.coefficients(fitted[None])[0] == pytest.approx(beta, rel=1e-6)
    assert list(found.parameters(fitted[None]))[:2] == ["intercept", "slope[a]"]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (X[:, 0] - 3e6 * X[:, 2], "'a', 'c', 'd' are collinear"),
        (np.full(12, 0.1), "'d' is the same in all sampled areas"),
        (np.eye(12)[0], "'d' is the same in all sampled areas"),
        (DIRECT, "'d' is missing or infinite in area '1'"),
    ],
)
def test_unusable_covariates_are_refused_by_name(column, message):
    with pytest.raises(InputError, match=message):
        regressors_of(np.c_[X, column])


def test_more_coefficients_than_areas_are_refused():
    with pytest.raises(InputError, match="2 sampled areas for 4 coefficients"):
        regressors_of(X[:3], DIRECT[:3])
