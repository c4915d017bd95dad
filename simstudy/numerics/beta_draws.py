"""Many draws from each of many beta distributions, in loops that use vector instructions."""

import numpy as np
from numpy.typing import NDArray

from simstudy.numerics.elementary import exp, log
from simstudy.numerics.jit import kernel
from simstudy.numerics.sfc64 import fill

Floats = NDArray[np.float64]
_LANES = 256


def draw_beta(rng: np.random.Generator, a: Floats, b: Floats, count: int) -> Floats:
    """`count` draws from each Beta(a, b), shaped (count, *shape). Invalid parameters give NaN."""
    a, b = np.broadcast_arrays(a, b)
    valid = (a > 0) & (b > 0) & (a + b < np.inf)
    a, b = np.where(valid, a, 1.0).ravel(), np.where(valid, b, 1.0).ravel()
    least = np.minimum(a, b)
    with np.errstate(all="ignore"):
        scale = np.where(least <= 1, 1 / least, np.sqrt((a + b - 2) / (2 * a * b - a - b)))
    draws = np.empty((count, a.size))
    _draw(np.stack([a, b, scale], axis=1), rng.integers(2**64, size=4, dtype=np.uint64), draws)
    if not valid.all():
        draws[:, ~valid.ravel()] = np.nan
    return draws.reshape(count, *valid.shape)


@kernel
def _draw(shapes: Floats, state: NDArray[np.uint64], draws: Floats) -> None:
    """Each lane tries for one draw. One that is refused keeps its lane for the next round."""
    flat, size = draws.reshape(-1), len(shapes)
    a, b, scale, tried = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    words, work = np.empty(_LANES, np.uint64), np.empty(_LANES)
    places = np.empty(_LANES, np.uintp)
    place = source = busy = 0
    while busy or place < len(flat):
        while busy < _LANES and place < len(flat):
            a[busy], b[busy], scale[busy] = shapes[source, 0], shapes[source, 1], shapes[source, 2]
            places[busy] = place
            place, busy, source = place + 1, busy + 1, source + 1 if source + 1 < size else 0
        fill(state, words, busy)
        _try(a, b, scale, words.view(np.int32), work, tried, busy)
        refused = np.uintp(0)
        for k in range(busy):
            flat[places[k]] = tried[k]
            a[refused], b[refused], scale[refused], places[refused] = (
                a[k],
                b[k],
                scale[k],
                places[k],
            )
            refused += np.uintp(tried[k] < 0)
        busy = np.intp(refused)


@kernel(fastmath={"contract"})
def _try(
    a: Floats, b: Floats, scale: Floats, bits: NDArray[np.int32], v: Floats, out: Floats, count: int
) -> None:
    """Cheng's (1978) method BA, with -1 for a refusal. Short loops let their steps overlap.

    With u and t uniform, v = scale logit(u) and w = a exp(v), the draw w / (b + w) is accepted if
    (a + b) log((a + b) / (b + w)) + a v >= log(4 u (1 - u) t).
    """
    second = bits[count:]
    for k in range(count):
        u = bits[k] * 2.0**-32 + (0.5 + 2.0**-33)
        v[k] = min(max(scale[k] * log(u / (1 - u)), -1e300), 1e300)
    for k in range(count):
        out[k] = exp(-abs(v[k]))
    for k in range(count):
        # Divided through by exp(v) where v is positive, so that nothing overflows.
        up, down = (a[k], b[k] * out[k]) if v[k] > 0 else (a[k] * out[k], b[k])
        share = 1 / (up + down)
        out[k] = up * share
        v[k] = (a[k] + b[k]) * log((a[k] + b[k]) * share) + v[k] * (-b[k] if v[k] > 0 else a[k])
    for k in range(count):
        u = bits[k] * 2.0**-32 + (0.5 + 2.0**-33)
        t = second[k] * 2.0**-32 + (0.5 + 2.0**-33)
        out[k] = out[k] if exp(v[k]) >= 4 * u * (1 - u) * t else -1.0
