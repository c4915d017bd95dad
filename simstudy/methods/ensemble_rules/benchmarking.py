"""Making the areas' estimates agree with a value of the whole. Arrays are (replicate, area)."""

import numpy as np

from simstudy import AreaSample, InputError
from simstudy.core.data.arrays import Array, compact


def area_shares(sample: AreaSample, by: str) -> Array:
    """Each area's share of the whole."""
    if sample.target is not None and not sample.target.is_mean:
        raise InputError(
            f"The whole's {sample.target.name} is no weighted mean of the areas'. Use the model "
            "without benchmarking, or a target that is a mean, such as head_count."
        )
    sizes = sample.exposure if sample.size is None else sample.size
    amounts = {"size": sizes, "n": sample.target_n, "equal": np.ones((1, sample.areas))}[by]
    if amounts is None:
        raise InputError(
            f"It needs `{by}` for the areas' shares of the whole. Add that column, or use a "
            'finite population; or give shares = "equal".'
        )
    amounts = compact(amounts)
    sample.refuse(~(amounts >= 0), f"The {by} of area {{}} is negative or missing. Correct it.")
    if not (totals := amounts.sum(axis=1, keepdims=True)).all():
        raise InputError(f"Every area's {by} is 0, so none has a share of the whole. Correct it.")
    return amounts / totals


def direct_whole(sample: AreaSample, shares: Array) -> Array:
    """The direct estimate of the whole, (replicate, 1)."""
    # A design gives each area the sum of its units' weights.
    weights = sample.auxiliary.get("weight") if sample.from_units or sample.has_counts else None
    weights = np.where(sample.sampled, shares if weights is None else weights, 0.0)
    return _weighted(sample.direct, weights) / weights.sum(axis=1, keepdims=True)


def moved_to(
    whole: Array | float, values: Array, shares: Array, free: Array, by_ratio: bool
) -> Array:
    """The values with that weighted mean. Only the `free` ones move, unless none has a share."""
    free = free | (_weighted(free, shares) == 0)
    gap = whole - _weighted(values, shares)
    if not by_ratio:
        return values + free * gap / _weighted(free, shares)
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = 1 + np.where(gap == 0, 0.0, gap / _weighted(free * values, shares))
    if ((factor < -1e-12) | np.isinf(factor)).any():
        raise InputError(
            "No ratio can take the estimates to the value of the whole: their mean is zero, or has "
            'the other sign. Use kind = "difference".'
        )
    return np.where(free, values * np.maximum(factor, 0), values)


def _weighted(values: Array, weights: Array) -> Array:
    return np.where(weights > 0, weights * values, 0.0).sum(axis=1, keepdims=True)
