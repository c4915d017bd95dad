"""Targets that are the mean of a term of each unit."""

import numpy as np

from simstudy import target
from simstudy.core.data.arrays import Array
from simstudy.core.parts.options import Positive


@target(mean_of=True)
def mean(value: Array) -> Array:
    """The mean. It is the default, and needs no units."""
    return value


@target(mean_of=True)
def head_count(value: Array, line: float) -> Array:
    """The share of units that lie strictly below a line (Foster, Greer and Thorbecke 1984).

    The sample then holds counts, so the models for counts can be used too.

    Options:
        line: the poverty line, in the unit of the values.
    """
    return value < line


@target(mean_of=True)
def poverty_gap(value: Array, line: Positive) -> Array:
    """The mean of max(0, 1 - value / line) (Foster, Greer and Thorbecke 1984).

    Options:
        line: the poverty line, in the unit of the values.
    """
    return np.maximum(0, 1 - value / line)
