"""What can make the advice, or the estimates, mislead."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from simstudy.methods.common.direct_values import effective_counts
from simstudy.userdata.advice.candidates import Candidate
from simstudy.userdata.advice.surveys import Survey
from simstudy.userdata.advice.variation import Variation

if TYPE_CHECKING:
    import xarray as xr


def about_data(survey: Survey, variation: Variation) -> Iterator[str]:
    """Warnings that follow from the survey alone."""
    areas = len(survey.direct)
    if not variation.detected:
        yield (
            f"These data cannot tell the variation between areas from zero (p = "
            f"{variation.p_value:.2f}). All the differences may be sampling noise, so publish no "
            "range or ranking as a finding."
        )
    if areas < 10:
        yield (
            f"Only {areas} areas were sampled. Their variation is poorly known, and the advice "
            "leans on the model's priors."
        )
    if survey.rates:
        yield (
            "The standard errors rise and fall with p (1 - p), so these look like proportions. "
            "Each area's own error would mislead the models, so they smooth the errors. If you "
            "have the counts, give them as n and y for better estimators."
        )
    elif survey.unit != 1:
        yield f"The values are 0 and {survey.unit:g}. The study's figures take them as 0 and 1."
    if survey.counts:
        y, n = map(np.nan_to_num, effective_counts(survey.sample))
        events = min(y.sum(), (n - y).sum())
        if n.max() == 1:
            yield "No area has more than one unit, so the variation is assumed, not measured."
        elif events < max(areas, 20):
            yield (
                f"The rarer outcome occurs {events:,.0f} times in all {areas:,} areas. The true "
                "range then depends much on the shape assumed for the distribution of rates."
            )
    if variation.heavy_tails > 0.95:
        yield (
            "A few areas lie far from the rest. The true range and location_scale allow for "
            "that. The other models do not, and may pull those areas too far in. Check them."
        )
    if unsampled := len(survey.sampled) - areas:
        yield (
            f"There is no sample in {unsampled:,} of the {len(survey.sampled):,} areas. The study "
            "scores the sampled areas only. The others' estimates come from the model alone."
        )
    if not variation.converged:
        yield (
            "The sampler of the model location_scale has not mixed, so the true range and all else "
            "here are rough. Look for areas with absurd values or errors."
        )


def assumed(survey: Survey) -> Iterator[str]:
    """What the advice takes for granted, where the data leave it open."""
    if survey.sized_by_n:
        yield "There is no column `size`, so the sample size n stands for an area's size."


def about_fits(candidates: Sequence[Candidate]) -> Iterator[str]:
    """Warnings on the fits to the survey."""
    for flag, words in (
        ("boundary", "puts the variation at zero, which hides any true differences"),
        ("not_converged", "did not converge"),
    ):
        if names := [c.name for c in candidates if c.has_flag(flag)]:
            yield f"On these data the fit of {', '.join(names)} {words}."


def about_study(candidates: Sequence[Candidate], cube: "xr.Dataset") -> Iterator[str]:
    """A warning on failures in the study."""
    failures = cube["failures"].sum("spread").values
    shares = failures / (failures + cube["replicates"].sum("spread").values)
    if some := [f"{c.name} {s:.1%}" for c, s in zip(candidates, shares, strict=True) if s > 0.001]:
        yield f"Some simulated surveys could not be estimated, and are left out: {', '.join(some)}."
