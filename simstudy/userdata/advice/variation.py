"""How far apart the true values are, from draws of the location-scale model's posterior."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.methods.location_scale.sized_posterior import SizedFit
from simstudy.numerics.ranks import random_ranks
from simstudy.userdata.advice.no_variation import p_value
from simstudy.userdata.advice.surveys import Survey

MOST_COMPARED = 150
_LONG_TAIL = 2.5


class Interval(NamedTuple):
    """A posterior median, with the ends of its interval."""

    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Standing:
    """Which of the sampled areas can be told apart. Areas fall in the order of expected ranks.

    Attributes:
        low, high: the ends of each area's interval for its rank, where 1 is the highest.
        compared: the places of at most MOST_COMPARED areas, evenly spread.
        above: for each pair of those, whether the row's area is surely above the column's.
    """

    labels: list[str]
    low: Array
    high: Array
    compared: Array
    above: Array

    @property
    def share_apart(self) -> float:
        """The share of pairs that can be told apart."""
        return float(2 * self.above.sum() / (self.above.size - len(self.above)))


@dataclass(frozen=True)
class Variation:
    """What the data say of the true values. Ranges and spreads are over the sampled areas.

    Attributes:
        mean: of the true values.
        draws: posterior draws of their standard deviation; for counts, of rho.
        p_value: of the hypothesis that all areas have one true value.
        range_of_all: the true range with the unsampled areas too.
        heavy_tails: the posterior probability that a tail is over 2.5 times as long as a normal's.
        vague: whether the standard deviation's 90th percentile is over 1.4 times its 10th.
        unclear: the areas whose posterior variance is over half that between areas, widest first.
        converged: whether the model's integral reached its precision.
    """

    mean: float
    draws: Array
    p_value: float
    true_range: Interval
    true_sd: Interval
    range_of_all: Interval
    heavy_tails: float
    vague: bool
    unclear: tuple[str, ...] = ()
    converged: bool = True
    standing: Standing | None = field(default=None, repr=False)

    @property
    def detected(self) -> bool:
        """Whether the data can tell the variation from zero."""
        return self.p_value <= 0.05


def variation_of(
    survey: Survey, fit: SizedFit, level: float, rng: np.random.Generator
) -> Variation:
    """The posterior of the variation between areas, with intervals at `level`."""
    count, sampled = int(np.clip(1_000_000 // fit.mean.size, 400, 4000)), survey.sampled

    def summaries(draws: Array) -> Array:
        own = draws[:, sampled]
        spreads = np.ptp(own, axis=1), own.std(axis=1, ddof=1), np.ptp(draws, axis=1)
        return survey.unit * np.array(spreads)

    draws = fit.draws(rng, count)[:, 0]
    found, tail = summaries(draws), (1 - level) / 2
    ends = np.quantile(found, [0.5, tail, 1 - tail], axis=1)
    p = p_value(fit.data, rng, min(count, 2000) - 1)
    cases = [draws[:, sampled]]
    if p > 0.05:
        # The prior gives no weight to a spread of exactly zero, but the data do not rule it out.
        alike = fit.draws_without_variation(rng, count // 4)[:, 0]
        cases.append(alike[:, sampled])
        least = np.quantile(summaries(alike), tail, axis=1)
        ends[1] = np.minimum(ends[1], np.where(least < 1e-2 * ends[0], 0, least))
    true_range, true_sd, range_of_all = (Interval(*map(float, end)) for end in ends.T)
    mean, sds, labels = float(fit.mean[0, sampled].mean()), found[1], survey.labels
    variance = survey.unit**2 * fit.variance[0, sampled]
    widest = np.argsort(-variance.astype(np.float32), kind="stable")
    assert fit.nodes.tails is not None
    return Variation(
        mean=survey.unit * mean,
        draws=(sds / survey.unit) ** 2 / (mean * (1 - mean)) if survey.counts else sds,
        p_value=p,
        true_range=true_range,
        true_sd=true_sd,
        range_of_all=range_of_all,
        heavy_tails=float(np.mean(fit.nodes.tails.max(axis=-1) > _LONG_TAIL)),
        vague=bool(np.quantile(sds, 0.9) > 1.4 * np.quantile(sds, 0.1)),
        unclear=tuple(labels[k] for k in widest if variance[k] > true_sd.estimate**2 / 2),
        converged=bool(np.all(fit.converged)),
        standing=_standing(cases, labels, tail, rng),
    )


def _standing(
    cases: list[Array], labels: list[str], tail: float, rng: np.random.Generator
) -> Standing:
    """In the order of the first set of draws. What is called sure must be so in every set."""
    ranks = [_ranks(draws, rng) for draws in cases]
    order = np.argsort(ranks[0].mean(axis=0), kind="stable")
    ends = np.array(
        [np.quantile(r, [tail, 1 - tail], axis=0, method="inverted_cdf") for r in ranks]
    )
    compared = np.linspace(0, len(labels) - 1, min(len(labels), MOST_COMPARED)).round().astype(int)
    chosen = (np.ascontiguousarray(draws[:, order[compared]].T) for draws in cases)
    above = (
        np.min([[(row > own).mean(axis=1) for row in own] for own in chosen], axis=0) >= 1 - tail
    )
    low, high = ends[:, 0].min(axis=0)[order], ends[:, 1].max(axis=0)[order]
    return Standing([labels[k] for k in order], low, high, compared, above)


def _ranks(draws: Array, rng: np.random.Generator) -> Array:
    """From 1 for the highest. Ties, which small finite areas have, are broken at random."""
    return np.asarray(draws.shape[1] - random_ranks(draws, rng)[0])
