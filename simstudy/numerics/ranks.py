"""Giving each area the target of its rank, once or over many draws.

Values are shaped (replicate, area). Targets are in rising order, shaped like the values or
(area,). Ranks count from 0, and NaN ranks last.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import special

from simstudy.numerics.jit import kernel

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]

MAX_BINS = 1024
MAX_REPEATS = 65_535  # Rank counts have 16 bits.
_VALUES_AT_ONCE = 1 << 20


def blom_positions(areas: int) -> Floats:
    """(k - 3/8) / (A + 1/4), for k = 1..A (Blom 1958)."""
    return (np.arange(1, areas + 1) - 0.375) / (areas + 0.25)


def normal_scores(areas: int) -> Floats:
    """Blom's approximation to the expected order statistics of a standard normal sample."""
    return special.ndtri(blom_positions(areas))


def random_ranks(values: Floats, rng: np.random.Generator) -> tuple[Integers, NDArray[np.bool_]]:
    """Distinct ranks within each row, with ties in random order; and where values are tied.

    It takes one uniform for each value, so one row's ties do not move another's ranks.
    """
    values = np.array(values, dtype=np.float64, order="C")
    return _random_ranks(values, np.argsort(values, axis=1), rng.random(values.shape))


@kernel
def _random_ranks(
    values: Floats, order: Integers, uniforms: Floats
) -> tuple[Integers, NDArray[np.bool_]]:
    """Each run of equal values is shuffled as it is read (Fisher and Yates)."""
    replicates, areas = values.shape
    ranks, tied = np.empty(values.shape, np.intp), np.zeros(values.shape, np.bool_)
    for r in range(replicates):
        start = 0
        for k in range(1, areas):
            area, before = order[r, k], order[r, k - 1]
            if values[r, area] != values[r, before]:
                start = k
                continue
            tied[r, area] = tied[r, before] = True
            other = start + int(uniforms[r, k] * (k - start + 1))
            order[r, k], order[r, other] = order[r, other], area
        for k in range(areas):
            ranks[r, order[r, k]] = k
    return ranks, tied


def at_ranks(targets: Floats, ranks: Integers) -> Floats:
    """The target of each area's rank."""
    return np.take_along_axis(np.broadcast_to(targets, ranks.shape), ranks, axis=1)


def bin_edges(areas: int) -> Integers:
    """The first rank of each bin, and then `areas`. Up to 1,024 areas, each rank is a bin.

    Beyond that, bins are narrower in the tails, where targets lie far apart.
    """
    if areas <= MAX_BINS:
        return np.arange(areas + 1)
    scores = normal_scores(areas)
    place = (np.linspace(0, 1, areas) + (scores - scores[0]) / (scores[-1] - scores[0])) / 2
    firsts = np.searchsorted(place, np.arange(MAX_BINS) / MAX_BINS)
    return np.unique(np.append(firsts, areas))


class RankBootstrap:
    """The finite-population bootstrap: draw every area, and replace it by the target of its rank.

    No draw is kept. Moments are summed as they come, and ranks are counted in bins.

    Args:
        draw: a function from a number k to k more draws of all areas, (k, replicate, area).
        targets: the values that the ranks stand for, (replicate, area).
        repeats: how many times all areas are drawn.
        rng: breaks ties between draws.
        quantiles: whether to count ranks. Without it there are only moments, in less memory.

    Attributes:
        mean, sd: each area's moments over the repeats, with `repeats` as divisor.
    """

    def __init__(
        self,
        draw: Callable[[int], Floats],
        targets: Floats,
        repeats: int,
        rng: np.random.Generator,
        *,
        quantiles: bool = True,
    ) -> None:
        if not 1 <= repeats <= MAX_REPEATS:
            raise ValueError(f"repeats must lie between 1 and {MAX_REPEATS}.")
        self.targets, self.repeats = np.array(targets, dtype=np.float64, order="C"), repeats
        shape = self.targets.shape
        self._edges = bin_edges(shape[1])
        bins = np.repeat(np.arange(len(self._edges) - 1), np.diff(self._edges))
        self._counts = np.zeros((*shape, bins[-1] + 1 if quantiles else 0), np.uint16)
        centre = self.targets[:, shape[1] // 2, None]
        centred, sums = self.targets - centre, np.zeros((*shape, 2))
        step = max(1, _VALUES_AT_ONCE // self.targets.size)
        for done in range(0, repeats, step):
            order = _random_order(draw(min(step, repeats - done)), rng)
            _tally(order, centred, bins, sums, self._counts)
        first, second = np.moveaxis(sums, -1, 0) / repeats
        self.mean, self.sd = centre + first, np.sqrt(np.maximum(second - first**2, 0))

    def quantile(self, probability: float) -> Floats:
        """Each area's smallest value with at least this share of its repeats at or below it."""
        if not self._counts.size:
            raise ValueError("The ranks were not counted. Ask for quantiles=True.")
        needed = max(1, int(np.ceil(probability * self.repeats - 1e-9)))
        return at_ranks(self.targets, _rank_reached(self._counts, self._edges, needed))


def _random_order(draws: Floats, rng: np.random.Generator) -> Integers:
    """The areas of each row in rising order of their draws, with ties in random order."""
    order = np.argsort(draws, axis=-1)
    rows = np.array(draws, dtype=np.float64, order="C").reshape(-1, order.shape[-1])
    order = np.ascontiguousarray(order)
    _shuffle_ties(rows, order.reshape(rows.shape), rng.integers(1 << 62, size=len(rows)))
    return order


@kernel
def _shuffle_ties(values: Floats, order: Integers, seeds: Integers) -> None:
    for r in range(len(values)):
        state, start = np.uint64(seeds[r]), 0
        for k in range(1, values.shape[1]):
            area = order[r, k]
            if values[r, area] != values[r, order[r, k - 1]]:
                start = k
                continue
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            other = start + int((state >> np.uint64(11)) * 2.0**-53 * (k - start + 1))
            order[r, k], order[r, other] = order[r, other], area


@kernel
def _tally(
    order: Integers, targets: Floats, bins: Integers, sums: Floats, counts: NDArray[np.uint16]
) -> None:
    repeats, replicates, areas = order.shape
    for r in range(replicates):
        for m in range(repeats):
            for rank in range(areas):
                area, target = order[m, r, rank], targets[r, rank]
                sums[r, area, 0] += target
                sums[r, area, 1] += target * target
                if counts.shape[2]:
                    counts[r, area, bins[rank]] += 1


@kernel
def _rank_reached(counts: NDArray[np.uint16], edges: Integers, needed: int) -> Integers:
    """The rank of each area's `needed`-th lowest repeat. A bin's repeats are spread evenly."""
    ranks = np.empty(counts.shape[:2], np.intp)
    for r in range(len(counts)):
        for area in range(counts.shape[1]):
            b, left = 0, needed
            while counts[r, area, b] < left:
                left -= counts[r, area, b]
                b += 1
            share = (left - 0.5) / counts[r, area, b]
            ranks[r, area] = edges[b] + int(share * (edges[b + 1] - edges[b]))
    return ranks
