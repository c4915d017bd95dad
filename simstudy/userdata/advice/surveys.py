"""A user's survey as the advice sees it: checked, and read as counts, rates or other estimates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.data.kinds import COUNTS
from simstudy.core.data.rate_errors import rate_errors
from simstudy.core.data.sample import AreaSample
from simstudy.core.errors import InputError, name_some, warn
from simstudy.methods.common.sampling_variance import negligible
from simstudy.methods.location_scale.observations import are_rates
from simstudy.userdata.inputs.prepared import Prepared

_FEWEST_AREAS = 4


@dataclass(frozen=True)
class Survey:
    """A batch of one. Results are multiplied by `unit`, which is 100 for values of 0 and 100."""

    prepared: Prepared

    @cached_property
    def sample(self) -> AreaSample:
        """With one direct estimate an area, in the sorted order of their labels."""
        return self.prepared.sample.by_area()

    @property
    def unit(self) -> float:
        """The value that stands for 1 in the sample."""
        return self.prepared.unit

    @property
    def sampled(self) -> Array:
        """Which areas have a sample."""
        return np.asarray(self.sample.sampled[0])

    @property
    def direct(self) -> Array:
        """The sampled areas' direct estimates, in the data's unit."""
        return np.asarray(self.unit * self.sample.direct[0, self.sampled])

    @property
    def labels(self) -> list[str]:
        """The sampled areas' labels."""
        return list(self.sample.label(np.flatnonzero(self.sampled)))

    @property
    def counts(self) -> bool:
        """Whether the data are counts, or units of two values."""
        return self.sample.kind is COUNTS

    @property
    def rates(self) -> bool:
        """Whether they are estimates whose errors follow p (1 - p)."""
        return not self.counts and bool(are_rates(self.sample)[0])

    @property
    def sized_by_n(self) -> bool:
        """Whether the sample sizes stand in for the areas' sizes."""
        n = self.sample.n
        return self.sample.size is None and n is not None and np.ptp(n[0, self.sampled]) > 0


def checked(prepared: Prepared) -> Survey:
    """The survey, unless no advice can be given on it."""
    survey = Survey(prepared)
    sample = survey.sample
    if sample.exposure is not None:
        raise InputError(
            "The advice does not simulate events with an exposure. If that counts people, "
            "give it as --n; otherwise use `estimate` with location_scale and order_statistics."
        )
    if (areas := int(survey.sampled.sum())) < _FEWEST_AREAS:
        raise InputError(
            f"The variation between areas cannot be judged from fewer than {_FEWEST_AREAS} "
            f"sampled areas, and there are {areas}. Publish the direct estimates."
        )
    if sample.fraction is not None and (sample.fraction[sample.sampled] >= 1).all():
        raise InputError(
            "Each sample is its whole area, so there is no sampling noise to allow for. Check the "
            "column of sizes; if it is right, publish the direct estimates."
        )
    if not (survey.counts or survey.rates):
        _check_errors(sample)
    elif survey.rates and sample.n is None:
        rates = sample.cached(rate_errors)
        if rates is not None and rates.at_an_end.any():
            names = name_some(sample.label(np.flatnonzero(rates.at_an_end)))
            raise InputError(
                f"These look like rates, and {names} had no case, or only cases, so their errors "
                "are zero. How much that says depends on the sample sizes: add them as a column n."
            )
    return survey


def _check_errors(sample: AreaSample) -> None:
    sampled = sample.sampled[0]
    usable = sampled & (sample.variance[0] > 0) & ~negligible(sample.variance)[0]
    if not usable.any():
        raise InputError(
            "No standard error is above zero, so there is no sampling noise to allow for. "
            "Check the column of standard errors; if it is right, publish the direct estimates."
        )
    census = np.zeros_like(usable) if sample.fraction is None else sample.fraction[0] >= 1
    if (odd := sampled & ~usable & ~census).any():
        if sample.n is None:
            taken = "are taken as exact. If they are not, add the sample sizes as a column n"
        else:
            taken = "get the other areas' pooled variance, over their own n, in the advice"
        warn(
            f"The areas with a standard error that is zero or missing "
            f"({name_some(sample.label(np.flatnonzero(odd)))}) {taken}."
        )
