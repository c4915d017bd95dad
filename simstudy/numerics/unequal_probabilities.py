"""Samples of a fixed size without replacement, with probabilities proportional to size.

The items lie group after group: group g has those from starts[g] up to starts[g + 1].
"""

import numpy as np

from simstudy.numerics.dense import Floats, Integers
from simstudy.numerics.jit import kernel

_CERTAIN = 1 - 1e-12


@kernel
def inclusion_probabilities(size: Floats, starts: Integers, n: Integers) -> Floats:
    """n size / sum size in each group. Those above 1 become 1, and the others share the rest."""
    probability = np.zeros(len(size))
    for g in range(len(n)):
        own = range(starts[g], starts[g + 1])
        left, capped = n[g], True
        while capped:
            total, capped = 0.0, False
            for i in own:
                total += size[i] if probability[i] < 1 else 0.0
            scale = left / total if total > 0 else 0.0
            for i in own:
                if probability[i] < 1:
                    probability[i] = scale * size[i]
                    if probability[i] >= _CERTAIN:
                        probability[i], left, capped = 1.0, left - 1, True
    return probability


@kernel
def choose_by_size(
    probability: Floats, starts: Integers, n: Integers, samples: int, rng: np.random.Generator
) -> Integers:
    """The positions of each sample's items, (sample, sum n), group after group.

    It is systematic sampling from a list in random order (Goodman and Kish 1950; Hartley and Rao
    1962), which gives each item exactly its probability.
    """
    chosen = np.empty((samples, n.sum()), np.int64)
    end = 0
    for g in range(len(n)):
        own = np.arange(starts[g], starts[g + 1])
        certain, items = own[probability[own] >= 1], own[probability[own] < 1]
        chances = probability[items]
        start, end = end, end + n[g]
        for r in range(samples):
            place = start + len(certain)
            chosen[r, start:place] = certain
            gap, i = rng.random(), 0
            # The list is shuffled as it is walked. That is uniform from any starting order.
            while place < end:
                j = i + int(rng.random() * (len(items) - i))
                items[i], items[j] = items[j], items[i]
                chances[i], chances[j] = chances[j], chances[i]
                gap -= chances[i]
                # Rounding must not let the list run out before the sample is full.
                if gap < 0 or len(items) - i == end - place:
                    chosen[r, place] = items[i]
                    place, gap = place + 1, gap + 1
                i += 1
    return chosen
