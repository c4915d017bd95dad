"""What can make the advice, or the estimates, mislead."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from simstudy.core.sample import AreaSample
from simstudy.display.cube import grid
from simstudy.survey.advice.candidates import Candidate
from simstudy.survey.advice.surveys import Counts, Survey
from simstudy.survey.advice.variation import Variation


def about_data(sample: AreaSample, survey: Survey, variation: Variation) -> Iterator[str]:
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
            "leans on the families that it assumes."
        )
    if isinstance(survey, Counts):
        events = min(survey.y.sum(), (survey.n - survey.y).sum())
        if survey.n.max() == 1:
            yield "No area has more than one unit, so the variation is assumed, not measured."
        elif events < max(areas, 20):
            yield (
                f"The rarer outcome is seen only {events:,} times in {areas:,} areas. The true "
                "range then depends much on the shape assumed for the distribution of rates."
            )
    if variation.heavy_tails > 0.95:
        yield (
            "A few areas lie far from the rest. The true range allows for that, but the "
            "estimators' models do not, and may pull those areas too far in. Check them."
        )
    if unsampled := len(survey.sampled) - areas:
        yield (
            f"{unsampled:,} of the {len(survey.sampled):,} areas have no sample. The study "
            "scores the sampled areas only. The others' estimates come from the model alone."
        )
    fraction = None if sample.fraction is None else sample.fraction[0][survey.sampled]
    if isinstance(survey, Counts) and fraction is not None and np.mean(fraction) > 0.1:
        yield (
            f"The sample holds {np.mean(fraction):.0%} of an average area. The true range allows "
            "for that, but the study samples with replacement, so it overstates the noise and "
            "underrates the direct estimator."
        )


def about_estimators(candidates: Sequence[Candidate], cube: xr.Dataset) -> Iterator[str]:
    """Warnings on the fits to the survey, and on failures in the study."""
    for flag, words in (
        ("boundary", "puts the variation at zero, so its areas do not differ as they may in truth"),
        ("not_converged", "did not converge"),
    ):
        if names := [c.name for c in candidates if c.estimates["flags"].str.contains(flag).any()]:
            yield f"On these data the fit of {', '.join(names)} {words}."
    failures = cube["failures"].sum(grid(cube)).values
    shares = failures / (failures + cube["replicates"].sum(grid(cube)).values)
    if some := [f"{c.name} {s:.1%}" for c, s in zip(candidates, shares, strict=True) if s > 0.001]:
        yield f"Some simulated surveys could not be estimated, and are left out: {', '.join(some)}."
