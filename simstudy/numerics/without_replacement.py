"""Exact draws without replacement: of units, and of counts."""

import numpy as np
from numpy.typing import NDArray

from simstudy.numerics.dense import Floats, Integers
from simstudy.numerics.jit import kernel

_NUMPY_LIMIT = 1_000_000_000  # NumPy's sampler takes no larger population.
_TERMS_A_DRAW = 24  # So many terms of a table cost about as much as one draw by NumPy.


@kernel
def choose_units(group: Integers, size: Integers, n: Integers, uniforms: Floats) -> Integers:
    """The positions of a simple random sample from each group, group after group.

    `group` is (population or 1, unit), with -1 for no unit. `size` and `n` are (population or 1,
    group). The result is shaped as `uniforms`, (replicate, place), with -1 in the places left over.
    """
    chosen = np.empty(uniforms.shape, np.int64)
    samples = len(uniforms) // len(group)
    order, ends = np.empty(group.shape[1], np.int64), np.empty(size.shape[1], np.int64)
    for p in range(len(group)):
        end = 0
        for g in range(len(ends)):
            ends[g] = end
            end += size[p, g]
        for i in range(len(order)):
            if group[p, i] >= 0:
                order[ends[group[p, i]]] = i
                ends[group[p, i]] += 1
        # A partial shuffle is uniform from any starting order, so `order` is never reset.
        for r in range(p * samples, (p + 1) * samples):
            place = 0
            for g in range(len(ends)):
                start = ends[g] - size[p, g]
                for i in range(start, start + n[p, g]):
                    j = i + int(uniforms[r, place] * (ends[g] - i))
                    order[i], order[j] = order[j], order[i]
                    chosen[r, place] = order[i]
                    place += 1
            for rest in range(place, uniforms.shape[1]):
                chosen[r, rest] = -1
    return chosen


@kernel
def choose_within(
    first: Integers, size: Integers, n: Integers, uniforms: Floats
) -> tuple[Integers, Integers]:
    """A simple random sample of `n` from each run of `size` positions that starts at `first`.

    The arguments are (replicate, run), with a uniform number for each draw from a run that is not
    taken whole. The results are (replicate, place): the positions, and their runs counted through
    all replicates; and then -1.
    """
    shape = (len(n), n.sum(axis=1).max())
    chosen, run = np.full(shape, -1), np.full(shape, -1)
    order, used = np.arange(size.max()), 0
    for r in range(len(n)):
        place = 0
        for g in range(n.shape[1]):
            start = place
            for i in range(n[r, g]):
                if n[r, g] < size[r, g]:
                    j = i + int(uniforms[used] * (size[r, g] - i))
                    order[i], order[j], used = order[j], order[i], used + 1
                chosen[r, place], run[r, place] = first[r, g] + order[i], r * n.shape[1] + g
                place += 1
            # Only the first places and the chosen ones have moved, so a long run costs no more.
            for i in range(n[r, g]):
                moved = chosen[r, start + i] - first[r, g]
                order[i], order[moved] = i, moved
    return chosen, run


def hypergeometric(
    rng: np.random.Generator, count: Integers, size: Integers, n: Integers, samples: int = 1
) -> Integers:
    """The successes among `n` of `size` units, of which `count` are successes.

    Each row of the arguments gives `samples` consecutive rows of the result.
    """
    count, size, n = np.broadcast_arrays(count, size, n)
    shape = (len(n) * samples, *n.shape[1:])
    count, size, n = (
        np.array(a, np.int64, order="C").reshape(len(a), -1) for a in (count, size, n)
    )
    out = np.empty((len(n), samples, n.shape[1]), np.int64)
    skipped = np.zeros(n.shape, np.bool_)
    _invert(count, size, n, rng.random((*n.shape, samples)), out, skipped)
    rows, columns = np.nonzero(skipped)
    good, bad = count[rows, columns, None], (size - count)[rows, columns, None]
    out[rows, :, columns] = rng.hypergeometric(
        good, bad, n[rows, columns, None], (len(rows), samples)
    )
    return out.reshape(shape)


def share_out(rng: np.random.Generator, size: Integers, n: Integers) -> Integers:
    """How `n` units, drawn from classes with `size` on the last axis, fall on those classes.

    The classes are halved again and again, so that each round is one batch of draws.
    """
    classes = size.shape[-1]
    if classes == 1:
        return n[..., None]
    if classes % 2:
        size = np.concatenate([size, np.zeros_like(size[..., :1])], axis=-1)
    pairs = size[..., ::2] + size[..., 1::2]
    in_pairs = share_out(rng, pairs, n)
    first = hypergeometric(rng, size[..., ::2], pairs, in_pairs)
    return np.stack([first, in_pairs - first], axis=-1).reshape(*n.shape, -1)[..., :classes]


@kernel
def _invert(
    count: Integers,
    size: Integers,
    n: Integers,
    uniforms: Floats,
    out: Integers,
    skipped: NDArray[np.bool_],
) -> None:
    """Fill out[row, :, column] from a table of the distribution, or mark it as too long for that.

    A table reaches 10 standard deviations and 30 values to each side of the mode. What lies
    beyond is below the resolution of a uniform number.
    """
    samples = out.shape[1]
    cdf, guide = np.empty(64), np.empty(64, np.int64)
    for r in range(len(n)):
        for c in range(n.shape[1]):
            good, bad, drawn = count[r, c], size[r, c] - count[r, c], n[r, c]
            low, high = max(0, drawn - bad), min(drawn, good)
            if low == high:
                for s in range(samples):
                    out[r, s, c] = low
                continue
            total = float(size[r, c])
            mode = min(max(int((drawn + 1.0) * (good + 1.0) / (total + 2)), low), high)
            if high - low > 30:
                variance = drawn * (good / total) * (bad / total) * (total - drawn) / (total - 1)
                reach = int(10 * np.sqrt(variance)) + 30
                low, high = max(low, mode - reach), min(high, mode + reach)
            length = high - low + 1
            if length > _TERMS_A_DRAW * samples and total < _NUMPY_LIMIT:
                skipped[r, c] = True
                continue
            if length > len(cdf):
                cdf, guide = np.empty(2 * length), np.empty(2 * length, np.int64)
            cdf[mode - low] = 1.0
            for k in range(mode, high):
                ratio = float(good - k) * (drawn - k) / ((k + 1.0) * (bad - drawn + k + 1))
                cdf[k + 1 - low] = cdf[k - low] * ratio
            for k in range(mode, low, -1):
                ratio = float(k) * (bad - drawn + k) / ((good - k + 1.0) * (drawn - k + 1))
                cdf[k - 1 - low] = cdf[k - low] * ratio
            for k in range(1, length):
                cdf[k] += cdf[k - 1]
            # The search for a uniform starts at the first value that reaches its slot.
            slots, mass, k = min(length, samples), cdf[length - 1], 0
            for slot in range(slots):
                while cdf[k] * slots < slot * mass:
                    k += 1
                guide[slot] = k
            for s in range(samples):
                u = uniforms[r, c, s]
                k = guide[int(u * slots)]
                while cdf[k] < u * mass:
                    k += 1
                out[r, s, c] = low + k
