"""The kinds of data. What a method may assume of a sample's values is said here, once."""

import math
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
        bounds: the least and the greatest true value.
        unit_variance: one unit's variance as a function of the mean; None if that says nothing.
    """

    name: str
    words: str
    model: str
    bounds: tuple[float, float] = (-math.inf, math.inf)
    unit_variance: Callable[[Any], Any] | None = None

    @property
    def proportions(self) -> bool:
        """Whether the true values lie in [0, 1]."""
        return self.bounds == (0, 1)


COUNTS = DataKind(
    "counts",
    "counts (y out of n, or units of 0 and 1)",
    "beta_binomial",
    bounds=(0, 1),
    unit_variance=lambda p: p * (1 - p),
)
EVENTS = DataKind(
    "events",
    "events (a count y with its exposure)",
    "poisson_gamma",
    bounds=(0, math.inf),
    unit_variance=lambda rate: rate,
)
ESTIMATES = DataKind("estimates", "direct estimates", "fay_herriot")
KINDS = {kind.name: kind for kind in (COUNTS, EVENTS, ESTIMATES)}
