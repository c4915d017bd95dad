"""Sums over the units of each domain: an area, or an area's post-stratum."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simstudy.numerics.dense import Floats, Integers, dense
from simstudy.numerics.jit import kernel


def domain_sums(domain: Integers, domains: int, values: Floats | None = None) -> NDArray:
    """Each row's sum of `values` in each domain, or its count of units. Domain -1 holds no unit.

    Either array may have a single row, which all rows share.
    """
    if values is not None:
        domain, values = np.broadcast_arrays(domain, values)
    rows = len(domain)
    places = domain + (1 + (domains + 1) * np.arange(rows))[:, None]
    weights = None if values is None else values.ravel()
    return np.bincount(places.ravel(), weights, rows * (domains + 1)).reshape(rows, -1)[:, 1:]


@dataclass(frozen=True)
class DomainMeans:
    """Each domain's n, plain sum, summed weight W, weighted mean m, and the variance of m.

        variance = n / (n - 1) sum w^2 (1 - f) (y - m)^2 / W^2,   f = min(1, W / (w N))

    f is a unit's sampling fraction once the weights are scaled to the domain's size N, so that it
    is n / N with equal weights. A domain that was counted in full has its plain mean.
    """

    n: Integers
    total: Floats
    weight: Floats
    mean: Floats
    variance: Floats


def domain_means(value: Floats, domain: Integers, weight: Floats, size: Floats) -> DomainMeans:
    """Shaped as `size`, which is infinite where unknown. All but `value` may have a single row."""
    sizes = dense(size.reshape(len(size), -1))
    found = _means(dense(value), dense(domain, np.int64), dense(weight), sizes)
    return DomainMeans(*(array.reshape(-1, *size.shape[1:]) for array in found))


@kernel
def _means(value: Floats, domain: Integers, weight: Floats, size: Floats) -> tuple[NDArray, ...]:
    shape = (len(value), size.shape[1])
    n = np.zeros(shape, np.int64)
    total, summed = np.zeros(shape), np.zeros(shape)
    mean, variance = np.zeros(shape), np.zeros(shape)
    origin, fraction = np.empty(shape[1]), np.empty(shape[1])
    for r in range(len(value)):
        y, d, w, sizes = value[r], domain[r % len(domain)], weight[r % len(weight)], r % len(size)
        for i in range(len(y)):
            if d[i] >= 0:
                # Deviations from the first value give a constant domain a variance of exactly 0.
                if n[r, d[i]] == 0:
                    origin[d[i]] = y[i]
                n[r, d[i]] += 1
                total[r, d[i]] += y[i]
                summed[r, d[i]] += w[i]
                mean[r, d[i]] += w[i] * (y[i] - origin[d[i]])
        for k in range(shape[1]):
            mean[r, k] = origin[k] + mean[r, k] / summed[r, k]
            fraction[k] = summed[r, k] / size[sizes, k]
            if n[r, k] == size[sizes, k]:
                mean[r, k], fraction[k] = total[r, k] / n[r, k], np.inf
        for i in range(len(y)):
            if d[i] >= 0 and w[i] > fraction[d[i]] * (1 + 1e-12):
                variance[r, d[i]] += w[i] * (w[i] - fraction[d[i]]) * (y[i] - mean[r, d[i]]) ** 2
        for k in range(shape[1]):
            if n[r, k] > 1:
                variance[r, k] *= n[r, k] / ((n[r, k] - 1) * summed[r, k] ** 2)
            elif n[r, k] == 0 or size[sizes, k] != 1:
                variance[r, k] = np.nan
    return n, total, summed, mean, variance
