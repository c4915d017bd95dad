"""A measure's values, with their errors and what is known of the blank ones."""

from dataclasses import dataclass

import numpy as np

from simstudy.core.data.arrays import Array

_CLEAR_OF_ZERO = 4  # Monte Carlo errors.
_LARGEST_RELATIVE = 1e10  # Beyond it, the divisor is a zero with rounding error.


@dataclass
class Result:
    """Each array is (group, category, area, point), perhaps after an axis of series.

    Attributes:
        units: the number of independent units with data, or at least whether it is 0, 1 or more.
        finite: whether the statistics' means are.
        zero, near_zero: where a relative measure is blank for its divisor.
        noise: for a summary over areas only, what Monte Carlo noise alone would make of it.
    """

    value: Array
    error: Array
    units: Array
    finite: Array
    zero: Array
    near_zero: Array
    noise: Array | None = None

    @classmethod
    def stacked(cls, results: list["Result"]) -> "Result":
        """Several series' summaries over areas, along a first axis."""
        return cls(*map(np.array, zip(*(vars(each).values() for each in results), strict=True)))


def vanishing(value: Array, divisor: Array, error: Array) -> tuple[Array, Array]:
    """Where a relative measure's divisor is zero, and where it only cannot be told from zero."""
    near_zero = np.abs(divisor) < _CLEAR_OF_ZERO * error
    return ~near_zero & ((divisor == 0) | (np.abs(value) > _LARGEST_RELATIVE)), near_zero
