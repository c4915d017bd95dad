"""What a fit says of a census's units."""

from dataclasses import dataclass

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.parts.census import CensusUnits


@dataclass(frozen=True)
class Scale:
    """That on which values are normal: log(value + shift), or their own."""

    log: bool
    shift: float

    def forward(self, values: Array) -> Array:
        """To that scale."""
        return np.log(values + self.shift) if self.log else values

    def backward(self, values: Array) -> Array:
        """From that scale, in place."""
        if self.log:
            np.exp(values, out=values)
            values -= self.shift
        return values


@dataclass(frozen=True)
class Predictive:
    """For some replicates: a unit is x'slopes + its area's centre + two normal errors.

    Attributes:
        slopes: (replicate, covariate of the census).
        centre, area_sd: (replicate, area). An area's units share the error that has `area_sd`.
        unit_sd: (replicate,).
        places, values: the sampled units' places in the census and their values, (replicate, unit).
            They are known, and not predicted. The place -1 holds none.
    """

    census: CensusUnits
    scale: Scale
    slopes: Array
    centre: Array
    area_sd: Array
    unit_sd: Array
    places: Array
    values: Array
