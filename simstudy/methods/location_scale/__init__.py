"""The location-scale model, whose prior follows the areas' sizes and has tails of its own."""

from typing import Annotated, Literal

from annotated_types import Ge, Le

from simstudy import AreaSample, Fit, model
from simstudy.core.results.flags import range_flags
from simstudy.methods.common.sampling_variance import of_infinite_areas
from simstudy.methods.location_scale.observations import observations
from simstudy.methods.location_scale.sized_posterior import SizedFit, joined


@model(
    data=["counts", "events", "estimates"],
    covariates=True,
    weights=True,
    survey_defaults={"draws": 1000},
    advise=True,
    colour="blue",
)
def location_scale(
    sample: AreaSample,
    by: Literal["auto", "size", "n", "none"] = "auto",
    tails: Literal["free", "normal"] = "free",
    draws: Annotated[int, Ge(20), Le(100_000)] = 200,
    finite: bool = True,
) -> Fit:
    """Hierarchical Bayes, with a prior whose centre and spread follow log size.

    An area's value is x'b + beta z + sigma exp(delta z) e, where z is its standardised log size.
    For counts, events and rates this holds on the logit scale. With even prior odds, beta and
    delta are zero. The effect e has a core and two tails, whose lengths are learnt from the data,
    so a skewed or outlying area is not pulled to the wrong place. All parameters are integrated
    out, and the result depends on no seed. Estimated sampling variances are pooled, the more so
    the smaller their sample.

    Options:
        by: what an area's size is. "auto" takes `size`, or without it `n` or the exposure. "none"
            gives all areas one prior.
        tails: "normal" makes e normal, or for rates beta, and takes under half the time.
        draws: how many independent draws of the parameters the integral is to be worth. A fit
            that falls below half of that, or of 200, has not converged.
        finite: where an area's size is known, estimate its own value, and let one that was counted
            in full keep it. False estimates the model's parameters.
    """
    sample = sample if finite else sample.cached(of_infinite_areas)
    fit = joined([SizedFit(each, tails == "free", draws) for each in observations(sample, by)])
    fit.flags |= range_flags(sample, fit.mean) | {"zero_sampling_variance": fit.variance == 0}
    return fit
