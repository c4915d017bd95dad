"""The kinds of data. What a method may assume of a sample's values is said here, once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class DataKind:
    """What a sample's values are.

    Attributes:
        name: what a part calls it in `data=`.
        words: what messages call it.
        model: the usual model for them.
        proportions: whether the true values lie in [0, 1].
        unit_variance: one unit's variance as a function of the mean; None if that says nothing.
    """

    name: str
    words: str
    model: str
    proportions: bool = False
    unit_variance: Callable[[Any], Any] | None = None


COUNTS = DataKind(
    "counts",
    "counts (y out of n, or units of 0 and 1)",
    "beta_binomial",
    proportions=True,
    unit_variance=lambda p: p * (1 - p),
)
ESTIMATES = DataKind("estimates", "direct estimates", "fay_herriot")
KINDS = {kind.name: kind for kind in (COUNTS, ESTIMATES)}
