import numpy as np
import pytest

from simstudy.methods.common.variance_component import (
    Likelihood,
    Regression,
    evaluate,
    new_regression,
)


def placed(rng, arrays):
    """Copies of the arrays in one buffer, in a random order and with a random gap between them."""
    buffer, start, gap = np.zeros(10_000), rng.integers(8), rng.choice([0, 4, 1000])
    copies = list(arrays)
    for k in rng.permutation(len(arrays)):
        copies[k] = buffer[start : start + arrays[k].size].reshape(arrays[k].shape)
        copies[k][...] = arrays[k]
        start += arrays[k].size + gap
    return copies


@pytest.mark.parametrize("areas", [5, 12, 20, 33])
def test_no_bit_depends_on_where_the_arrays_lie_in_memory(areas):
    rng, data = np.random.default_rng(0), new_regression(2, areas)
    for _ in range(30):
        data.table[:], data.known[:] = rng.normal(size=(3, areas)), rng.uniform(0.2, 2, areas)
        form = Likelihood(areas, areas, data.known.min(), True, 0.0, 0.0)
        assert len({evaluate(Regression(*placed(rng, data)), form, 0.7) for _ in range(20)}) == 1
