import numpy as np
import pytest
from numpy.testing import assert_allclose

from simstudy.core.data.arrays import dense
from simstudy.methods.common.direct_values import count_moments


@pytest.mark.parametrize("areas", range(1, 10))
@pytest.mark.parametrize(("least", "most"), [(0, 30), (10**9 - 30, 10**9), (0, 10**9)])
def test_the_moments_of_counts_match_numpy(areas, least, most):
    y = np.random.default_rng(areas).integers(least, most, (areas, 600), endpoint=True)
    expected = y.mean(axis=0), areas * (y - least).var(axis=0), np.ptp(y, axis=0)
    assert_allclose(count_moments(dense(y, np.int32)), expected, rtol=1e-12, atol=1e-12)
