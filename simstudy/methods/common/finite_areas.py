"""Areas of known size, of which only the unsampled part is predicted."""

from dataclasses import dataclass

import numpy as np

from simstudy import AreaSample, CategorySample
from simstudy.core.data.arrays import Array, compact
from simstudy.core.data.kinds import COUNTS


@dataclass(frozen=True)
class SampleSizes:
    """How much of each area was sampled, (replicate or 1, area). Unknown sizes count as infinite.

    Attributes:
        fraction: n / N.
        per_unit: 1 / N.
    """

    n: Array
    fraction: Array
    per_unit: Array

    @property
    def counted(self) -> Array:
        """Where an area was counted in full."""
        return self.fraction >= 1

    def predict(self, direct: Array, rest: Array) -> Array:
        """The areas' means, from those of their sampled and their unsampled parts."""
        return self.fraction * np.where(self.fraction > 0, direct, 0.0) + (1 - self.fraction) * rest

    def variance(self, of_parameter: Array, unit_variance: Array) -> Array:
        """The variance of `predict`: the unsampled units scatter about the model's parameter."""
        rest = 1 - self.fraction
        return rest * (rest * of_parameter + unit_variance * self.per_unit)


def has_seen_units(sample: AreaSample | CategorySample) -> bool:
    """Whether the data are counts or units, and not estimates with errors of their own."""
    return sample.from_units or sample.kind is COUNTS


def sampled_parts(sample: AreaSample | CategorySample, finite: bool = True) -> SampleSizes | None:
    """None unless the sample was drawn without replacement from areas, or cells, of known size.

    Estimates that come with their own errors have the finite correction in those. For them only
    an area that was counted in full is set apart.
    """
    if not finite or sample.fraction is None or sample.n is None:
        return None
    n, fraction = compact(sample.n), compact(sample.fraction)
    with np.errstate(divide="ignore", invalid="ignore"):
        size = n / fraction if sample.size is None else compact(sample.size)
    known = size > 0 if has_seen_units(sample) else fraction >= 1
    size = np.where(known, np.maximum(size, n), np.inf)
    return SampleSizes(n, n / size, 1 / size) if known.any() else None


def support(sample: AreaSample, parts: SampleSizes | None) -> tuple[Array | float, Array | float]:
    """The least and the greatest rate that the sampled units leave possible in a finite area."""
    if parts is None or not sample.kind.proportions:
        return -np.inf, np.inf
    return parts.predict(sample.direct, np.zeros(())), parts.predict(sample.direct, np.ones(()))


def added_stretch(deviations: Array, moves: Array, missing: Array) -> Array:
    """The s in each replicate with sum (deviations + s moves)^2 = sum deviations^2 + missing."""
    cross, squares = (deviations * moves).sum(axis=-1), np.square(moves).sum(axis=-1)
    divisor = cross + np.sqrt(cross**2 + squares * missing)
    return missing / np.where(divisor > 0, divisor, np.inf)
