"""How much the true values vary: their posterior, and a test of whether they vary at all.

The prior is a mixture of three families, because a range depends much on the tails. The first is
the survey's own, beta or normal. The others mix it over scales, as Student's t does, so that a few
areas may lie far out, and over means, so that it is nearly uniform. The mean and the scale are
integrated on a grid, with a half-Cauchy prior on the scale. True values are then drawn exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from simstudy.core.data.arrays import Array
from simstudy.userdata.advice.surveys import Survey

TAIL_DF = 5
_SCALES, _MEANS = 32, 13
_VALUES_AT_ONCE = 100_000


class Interval(NamedTuple):
    """A posterior median, with the ends of its interval."""

    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Variation:
    """What the data say of the true values. Ranges and spreads are over the sampled areas.

    Attributes:
        mean: the superpopulation's mean.
        draws: posterior draws of the survey's parameter of variation, rho or sd.
        p_value: of the hypothesis that all areas have one true value.
        range_of_all: the true range with the unsampled areas too.
        heavy_tails: the posterior probability of the heavy-tailed family.
        vague: whether the scale's 90th percentile is over 1.4 times its 10th.
    """

    mean: float
    draws: Array
    p_value: float
    true_range: Interval
    true_sd: Interval
    range_of_all: Interval
    heavy_tails: float
    vague: bool

    @property
    def detected(self) -> bool:
        """Whether the data can tell the variation from zero."""
        return self.p_value <= 0.05


class _Mixture(NamedTuple):
    """A mixture with mean zero and variance one, by its components, and its prior probability."""

    offsets: Array
    factors: Array
    weights: Array
    prior: float


def _student(df: int, prior: float) -> _Mixture:
    """Student's t as a mixture of a few scales, with variance one."""
    factors = 0.45 * 1.6 ** np.arange(8)
    precision = (df - 2) / factors**2
    weights = stats.chi2.pdf(precision, df) * precision
    weights /= weights.sum()
    return _Mixture(np.zeros(8), factors / np.sqrt(weights @ factors**2), weights, prior)


def _flat(prior: float) -> _Mixture:
    """Seven equal components in a row, two of their standard deviations apart."""
    step = 4.25**-0.5
    return _Mixture(step * np.arange(-3, 4), np.full(7, step / 2), np.full(7, 1 / 7), prior)


_FAMILIES = (_Mixture(np.zeros(1), np.ones(1), np.ones(1), 0.4), _student(TAIL_DF, 0.4), _flat(0.2))


def _chunks(count: int, each: int) -> Iterator[slice]:
    """Slices of `count` items, few enough at a time for `each` values an item to fit in memory."""
    step = max(1, _VALUES_AT_ONCE // each)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _by_component(
    survey: Survey, family: _Mixture, mean: Array, scale: Array, data: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Each component's joint probability with an area's data, over the largest, and its log.

    The shapes are (component, point, area) and (point, area).
    """
    scales = family.factors[:, None, None] * scale[:, None]
    means = survey.moved(mean[:, None], family.offsets[:, None, None] * scale[:, None])
    logs = survey.log_likelihood(means, scales, *data)
    logs += np.log(family.weights)[:, None, None]
    largest = logs.max(axis=0)
    return np.exp(logs - largest), largest


class _Posterior:
    """One family's posterior of the mean and scale, on cells that close in on where it lies.

    The first coordinate u gives the scale as unit * sinh(u), which is linear near zero and
    logarithmic far from it. The second, z, is the mean in rough standard errors from its centre.
    """

    def __init__(self, survey: Survey, family: _Mixture) -> None:
        self.survey, self.family = survey, family
        self.unit = min(np.sqrt(np.quantile(survey.noise, 0.1)), survey.prior_scale) / 4
        top = np.arcsinh(30 * survey.prior_scale / self.unit)
        self.box = np.array([[0, top], [-6.5, 6.5]])
        for _ in range(12):
            self.step = np.diff(self.box)[:, 0] / (_SCALES, _MEANS)
            cells = np.indices((_SCALES, _MEANS)).reshape(2, -1).T
            self.points = self.box[:, 0] + (cells + 0.5) * self.step
            self.log_mass = self._log_density(self.points) + np.log(self.step.prod())
            if not self._moved(cells[self.log_mass > self.log_mass.max() - 9]):
                break

    def _moved(self, heavy: Array) -> bool:
        """Shrink the box to the cells with mass, or widen it where the mean runs off its edge."""
        first, last = heavy.min(axis=0), heavy.max(axis=0)
        box = self.box[:, :1] + np.column_stack([first - 1, last + 2]) * self.step[:, None]
        box[0] = np.clip(box[0], *self.box[0])
        peak = self.log_mass.argmax() % _MEANS
        if off_edge := peak < 2 or peak >= _MEANS - 2:
            box = np.array([self.box[0], self.box[1] + (-1 if peak < 2 else 1) * 5 * self.step[1]])
        shrunk = (np.diff(box) < 0.5 * np.diff(self.box)).any()
        self.box = box
        return bool(shrunk or off_edge)

    def parameters(self, points: Array) -> tuple[Array, Array, Array]:
        """The mean, the scale and the log of the prior's density at each (u, z)."""
        u, z = points.T
        scale = self.unit * np.sinh(u)
        distinct, back = np.unique(scale, return_inverse=True)
        parts = _chunks(len(distinct), len(self.survey.noise))
        rough = np.hstack([self.survey.centre(distinct[part, None]) for part in parts])
        centre, width = rough[:, back, 0]
        mean, log_prior = self.survey.mean(centre + z * width)
        half_cauchy = -np.log1p((scale / self.survey.prior_scale) ** 2)
        return mean, scale, log_prior + half_cauchy + np.log(np.cosh(u) * width)

    def _log_density(self, points: Array) -> Array:
        survey = self.survey
        mean, scale, density = self.parameters(points)
        for part in _chunks(len(points), len(survey.repeats) * len(self.family.factors)):
            joint, log = _by_component(
                survey, self.family, mean[part], scale[part], survey.distinct
            )
            density[part] += (np.log(joint.sum(axis=0)) + log) @ survey.repeats
        return density

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Means and scales from the posterior, by systematic sampling of the cells."""
        shares = np.cumsum(special.softmax(self.log_mass))
        cells = np.searchsorted(shares, (np.arange(count) + rng.random()) / count * shares[-1])
        within = (rng.random((count, 2)) - 0.5) * self.step
        return self.parameters(self.points[cells] + within)[:2]


def _summaries(
    survey: Survey, family: _Mixture, mean: Array, scale: Array, rng: np.random.Generator
) -> Array:
    """For each mean and scale, one draw of the true range, the true sd, and the range of all."""
    rows = []
    for part in _chunks(len(mean), len(survey.sampled) * len(family.factors)):
        means, scales = mean[part, None], scale[part, None]
        if len(family.factors) > 1:
            joint, _ = _by_component(survey, family, mean[part], scale[part], survey.every)
            below = joint.cumsum(axis=0)
            chosen = (below[:-1] < below[-1] * rng.random(below.shape[1:])).sum(axis=0)
            means = survey.moved(means, scales * family.offsets[chosen])
            scales = scales * family.factors[chosen]
        values = survey.unit * survey.draw(means, scales, rng)
        sampled = values[:, survey.sampled]
        summary = np.ptp(sampled, axis=1), sampled.std(axis=1, ddof=1), np.ptp(values, axis=1)
        rows.append(np.column_stack(summary))
    return np.concatenate(rows)


def p_value(survey: Survey, rng: np.random.Generator, count: int) -> float:
    """A Monte Carlo test that all true values are equal, which stays valid for rare events.

    It takes the more extreme of two sums of squared residuals. Pearson's finds small areas that
    lie far out; the one weighted by precision finds a slight variation among the large ones.
    """
    weights = np.column_stack([np.ones(len(survey.noise)), survey.noise.min() / survey.noise])
    sums = [survey.residuals(survey.direct[None]) @ weights]
    for part in _chunks(count, len(weights)):
        null = survey.without_variation(rng, part.stop - part.start)
        sums.append(survey.residuals(null) @ weights)
    # In single precision, sums that differ only by rounding are the ties that they should be.
    with np.errstate(over="ignore"):
        above = stats.rankdata(-np.concatenate(sums).astype(np.float32), "max", axis=0).min(axis=1)
    return float(np.mean(above <= above[0]))


def fit_variation(survey: Survey, level: float, rng: np.random.Generator) -> Variation:
    """The posterior of the variation between areas, with intervals at `level`."""
    count = int(np.clip(2_000_000 // len(survey.sampled), 400, 2000))
    grids = [_Posterior(survey, family) for family in _FAMILIES]
    evidence = [special.logsumexp(grid.log_mass, b=grid.family.prior) for grid in grids]
    shares = special.softmax(evidence)
    drawn = []
    for grid, share in zip(grids, shares, strict=True):
        if many := round(count * share):
            mean, scale = grid.draw(many, rng)
            values = _summaries(survey, grid.family, mean, scale, rng)
            drawn.append(np.column_stack([mean, scale, survey.variation(mean, scale), values]))
    means, scales, draws, *summaries = np.concatenate(drawn).T
    ends = np.quantile(summaries, [0.5, (1 - level) / 2, (1 + level) / 2], axis=1)
    p = p_value(survey, rng, count - 1)
    if p > 0.05:
        # The prior gives no weight to a scale of exactly zero, but the data do not rule it out.
        alike = _summaries(survey, _FAMILIES[0], means[::10], np.zeros_like(means[::10]), rng)
        least = np.quantile(alike, (1 - level) / 2, axis=0)
        ends[1] = np.minimum(ends[1], np.where(least < 1e-3 * ends[0], 0, least))
    true_range, true_sd, range_of_all = (Interval(*map(float, end)) for end in ends.T)
    typical, heavy_tails = survey.unit * float(np.median(means)), float(shares[1])
    vague = bool(np.quantile(scales, 0.9) > 1.4 * np.quantile(scales, 0.1))
    return Variation(typical, draws, p, true_range, true_sd, range_of_all, heavy_tails, vague)
