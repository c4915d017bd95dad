"""Second-order MSEs. They subtract terms for bias, so nothing keeps them positive."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.results.ensemble import Ensemble
from simstudy.core.results.intervals import NormalIntervals


class CorrectedMse:
    """An MSE that is computed when it is first asked for. Called, it is the flag `negative_mse`.

    Args:
        terms: gives the sum of the terms that cannot be negative, and the correction to it. Where
            the corrected MSE is negative, that sum stands in for it.
    """

    def __init__(self, terms: Callable[[], tuple[Array, Array | float]]) -> None:
        self._terms = terms

    @cached_property
    def _found(self) -> tuple[Array, Array]:
        plain, correction = self._terms()
        negative = plain + correction < 0
        return np.where(negative, plain, plain + correction), negative

    @property
    def pending(self) -> bool:
        """Whether it has not been computed. A study then does not compute it just to count."""
        return "_found" not in vars(self)

    @property
    def values(self) -> Array:
        """(replicate, area)."""
        return self._found[0]

    def __call__(self) -> Array:
        return self._found[1]

    def se(self) -> Array:
        """Its root."""
        return np.sqrt(self.values)

    def intervals(self, centre: Array) -> NormalIntervals:
        """Normal ones about the estimates."""
        return NormalIntervals(Ensemble(centre), lambda: self.values)
