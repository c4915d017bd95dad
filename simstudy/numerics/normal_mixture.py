"""Distribution functions and quantiles of mixtures of normal distributions."""

import math

import numpy as np

from simstudy.numerics.dense import Floats
from simstudy.numerics.jit import kernel

# Beyond this many standard deviations a component's tail is below rounding.
_REACH = 8.3
# Grid points to a standard deviation; and the most by which it heeds a narrow component.
_POINTS, _FINEST = 3.0, 64.0


@kernel
def _normal(offset: float, sd: float) -> tuple[float, float]:
    """The distribution function and the density. With sd = 0 it is a point mass."""
    if abs(offset) >= _REACH * sd:
        return (1.0 if offset >= 0 else 0.0), 0.0
    z = offset / sd
    return math.erfc(-z / math.sqrt(2)) / 2, math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * sd)


@kernel
def mixture_cdf(weight: Floats, mean: Floats, sd: Floats, values: Floats) -> Floats:
    """For mixtures shaped (row, item, component), with weights (row, component)."""
    out = np.empty(values.shape)
    for r in range(mean.shape[0]):
        for i in range(mean.shape[1]):
            total = 0.0
            for k in range(mean.shape[2]):
                if weight[r, k] > 0:
                    total += weight[r, k] * _normal(values[r, i] - mean[r, i, k], sd[r, i, k])[0]
            out[r, i] = min(total, 1.0)
    return out


@kernel
def mixture_quantile(weight: Floats, mean: Floats, sd: Floats, scores: Floats) -> Floats:
    """The inverse of `mixture_cdf`, at probabilities given as normal scores.

    It lies between the components' own quantiles. Newton steps that leave them are halvings.
    """
    out = np.empty(scores.shape)
    for r in range(mean.shape[0]):
        for i in range(mean.shape[1]):
            # The upper tail is found as the lower tail of the mirror image, for precision.
            side, score = (-1.0 if scores[r, i] > 0 else 1.0), -abs(scores[r, i])
            low, high, x, scale = np.inf, -np.inf, 0.0, 0.0
            for k in range(mean.shape[2]):
                if weight[r, k] > 0:
                    own = side * mean[r, i, k] + (score * sd[r, i, k] if sd[r, i, k] else 0.0)
                    low, high = min(low, own), max(high, own)
                    x, scale = x + weight[r, k] * own, scale + weight[r, k] * sd[r, i, k]
            target = math.erfc(-score / math.sqrt(2)) / 2
            for _ in range(100 if low < high else 0):
                excess, density = -target, 0.0
                for k in range(mean.shape[2]):
                    if weight[r, k] > 0:
                        below, height = _normal(x - side * mean[r, i, k], sd[r, i, k])
                        excess += weight[r, k] * below
                        density += weight[r, k] * height
                low, high = (x, high) if excess < 0 else (low, x)
                step = excess / density
                if abs(step) <= 1e-6 * scale:
                    x -= step
                    break
                x = x - step if low < x - step < high else (low + high) / 2
            out[r, i] = side * x
    return out


def average_quantiles(mean: Floats, sd: Floats, probabilities: Floats) -> Floats:
    """Quantiles of the average of each row's normals, (row, item) -> (row, probability).

    A row's standard deviations are all positive or all zero. Time is linear in the items and the
    probabilities, after sorting.
    """
    order, rising = np.argsort(mean, axis=1), np.argsort(probabilities)
    mean, sd = (np.take_along_axis(values, order, axis=1) for values in (mean, sd))
    quantiles = np.empty((len(mean), len(probabilities)))
    quantiles[:, rising] = _sweep(mean, sd, probabilities[rising] * mean.shape[1])
    return quantiles


@kernel
def _sweep(mean: Floats, sd: Floats, targets: Floats) -> Floats:
    """Walk up a grid, summing only the components within reach, and invert by cubic pieces."""
    rows, items = mean.shape
    out = np.empty((rows, len(targets)))
    for r in range(rows):
        narrowest, widest = np.inf, 0.0
        for i in range(items):
            narrowest, widest = min(narrowest, sd[r, i]), max(widest, sd[r, i])
        step, reach = max(narrowest, widest / _FINEST) / _POINTS, _REACH * widest
        # A grid needs steps that the largest mean does not round away.
        walks = step > 1e-13 * (abs(mean[r, 0]) + abs(mean[r, items - 1]))
        x, total, density, before, slope_before = mean[r, 0] - reach, 0.0, 0.0, 0.0, 0.0
        first = last = 0
        for k in range(len(targets)):
            if not walks:
                out[r, k] = mean[r, min(max(math.ceil(targets[k]) - 1, 0), items - 1)]
                continue
            while total < targets[k] and first < items:
                if first == last:
                    x = max(x, mean[r, first] - reach)
                x, before, slope_before = x + step, total, density
                while last < items and mean[r, last] < x + reach:
                    last += 1
                while first < last and mean[r, first] <= x - reach:
                    first += 1
                total, density = float(first), 0.0
                for i in range(first, last):
                    below, height = _normal(x - mean[r, i], sd[r, i])
                    total, density = total + below, density + height
            share = _invert(
                targets[k] - before, total - before, slope_before * step, density * step
            )
            out[r, k] = x - (1 - share) * step
    return out


@kernel
def _invert(target: float, rise: float, start: float, end: float) -> float:
    """Where on [0, 1] the cubic from 0 to `rise`, with these end slopes, reaches `target`."""
    if not rise > 0:
        return 1.0
    square, cube = 3 * rise - 2 * start - end, start + end - 2 * rise
    t = min(target / rise, 1.0)
    for _ in range(4):
        slope = start + t * (2 * square + 3 * t * cube)
        if slope > 0:
            t = min(max(t - (t * (start + t * (square + t * cube)) - target) / slope, 0.0), 1.0)
    return t
