"""The posteriors of the rates. At a variance of zero each is a point, on the regression."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np
from scipy import special

from simstudy import Fit
from simstudy.core.data.arrays import Array, dense
from simstudy.core.results.intervals import PosteriorIntervals
from simstudy.methods.common.mean_error import RateError
from simstudy.methods.common.normal_prior import normal_prior
from simstudy.methods.poisson.event_search import EventMaximum
from simstudy.methods.poisson.lognormal_tables import Posteriors
from simstudy.numerics.interpolation import accumulate, interpolate

_MOST_KNOTS, _KNOTS, _FEWEST_KNOTS = 2_000_000, 161, 9
_MOST_VALUES = 4_000_000


class EventFit(Fit):
    """What the two models share. Errors and intervals are never below those of the fitted mean."""

    support = (0.0, np.inf)

    def __init__(
        self, found: EventMaximum, mean: Array, variance: Array, parameters: Mapping[str, Array]
    ) -> None:
        self.found = found
        super().__init__(
            mean,
            variance,
            boundary=found.variance == 0,
            converged=found.converged,
            flags={
                "no_events": ~np.isfinite(found.beta[:, 0]),
                "separated": lambda: self._separated,
            },
            parameters={**parameters, **found.parameters},
        )

    @cached_property
    def _separated(self) -> Array:
        """The areas whose rates are on their way to zero, as in a level without events."""
        found = self.found
        overall = found.y.sum(axis=1, keepdims=True) / found.exposure.sum(axis=1, keepdims=True)
        return ~found.converged[:, None] & (found.y == 0) & (self.mean < 1e-6 * overall)

    @cached_property
    def mean_error(self) -> RateError:
        """The log of an estimate moves with x'beta by the share 1 / (1 + v mu)."""
        found, x = self.found, self.found.regressors.matrix
        of_centre = ((x @ found.covariance) * x).sum(axis=2)
        kept = 1 + found.variance[:, None] * found.exposure * np.exp(found.centre)
        with np.errstate(divide="ignore", invalid="ignore"):
            exposure = kept**2 / (self.mean * of_centre)
        for r in np.flatnonzero(self._separated.any(axis=1)):
            # The information on a coefficient at infinity is rounding error, so count the exposure.
            own = x[r % len(x), self._separated[r]]
            seen = found.exposure[r % len(found.exposure), self._separated[r]]
            inverse = np.linalg.pinv(own.T * seen @ own, rcond=1e-10, hermitian=True)
            with np.errstate(divide="ignore"):
                exposure[r, self._separated[r]] = 1 / (own @ inverse * own).sum(axis=1)
        whole = found.exposure.sum(axis=1, keepdims=True)  # It is what is known, with no event.
        return RateError(
            self.mean,
            self.variance,
            np.where((exposure > 0) & (exposure < np.inf), exposure, whole),
        )

    def _errors(self) -> Array:
        return np.sqrt(np.maximum(self.variance, self.mean_error.floor))

    def _intervals(self) -> Callable[[float], Array]:
        return self.mean_error.intervals(PosteriorIntervals(self, np.inf))


class GammaFit(EventFit):
    """Gamma posteriors."""

    def __init__(self, found: EventMaximum, parameters: Mapping[str, Array]) -> None:
        v, prior_mean = found.variance[:, None], np.exp(found.centre)
        mean = prior_mean * (1 + v * found.y) / (1 + v * found.exposure * prior_mean)
        super().__init__(found, mean, mean**2 * v / (1 + v * found.y), parameters)
        self._point = v == 0
        self._shape = 1 / np.where(self._point, 1.0, v) + found.y

    def _cdf_at(self, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            below = special.gammainc(self._shape, np.maximum(values, 0) * self._shape / self.mean)
        return np.where(self._point, values >= self.mean, below)

    def _quantile_at(self, p: Array) -> Array:
        if any(p.strides):
            return self._scaled(special.gammaincinv(self._shape, p))
        shapes, place = np.unique(self._shape, return_inverse=True)
        return self._scaled(special.gammaincinv(shapes, p.flat[0])[place])

    def _scaled(self, standard: Array) -> Array:
        return self.mean * np.where(self._point, 1.0, standard / self._shape)

    def draw(self, rng: np.random.Generator) -> Array:
        """One draw from each posterior."""
        return self._scaled(rng.standard_gamma(self._shape))

    def _prior_quantile_at(self, probabilities: Array) -> Array:
        rows = zip(self.found.centre, self.found.variance, strict=True)
        return np.array([_gamma_mixture(centres, v, probabilities) for centres, v in rows])


def _gamma_mixture(centres: Array, v: float, probabilities: Array) -> Array:
    """Quantiles of the average of the areas' priors, whose logarithms differ only by a shift."""
    if v == 0:
        return np.quantile(np.exp(centres), probabilities, method="inverted_cdf")
    if (centres == centres[0]).all():
        return np.exp(centres[0]) * v * special.gammaincinv(1 / v, probabilities)
    count = np.clip(_MOST_KNOTS // len(centres), _FEWEST_KNOTS, _KNOTS)
    below = special.ndtr(np.linspace(-1, 1, count) * min(count**0.46, 5.5))
    logs = np.log(np.maximum(v * special.gammaincinv(1 / v, below), 1e-300))
    masses = np.append(0, np.diff(below)) / (np.ptp(below) * len(centres))
    x, total, _ = accumulate(
        (centres[:, None] + logs).reshape(1, -1), np.tile(masses, len(centres))
    )
    return np.exp(interpolate(total, x, probabilities)[0])


class LognormalFit(EventFit):
    """Posteriors under a lognormal prior."""

    def __init__(self, found: EventMaximum, parameters: Mapping[str, Array]) -> None:
        self._tables = Posteriors(found.y, found.exposure, found.centre, found.variance)
        super().__init__(found, *self._tables.moments(), parameters)

    def _cdf_at(self, values: Array) -> Array:
        return self._tables.evaluate(values[..., None], inverse=False)[..., 0]

    def _quantile_at(self, p: Array) -> Array:
        return self._tables.evaluate(p[..., None], inverse=True)[..., 0]

    def _cdfs_on(self, grid: Array) -> Iterator[Array]:
        width = max(1, _MOST_VALUES // self.mean.size)
        for start in range(0, grid.shape[1], width):
            points = grid[:, None, start : start + width]
            yield from np.moveaxis(self._tables.evaluate(points, inverse=False), 2, 0)

    def draws(self, rng: np.random.Generator, count: int) -> Array:
        """`count` independent draws from each posterior, (count, replicate, area)."""
        uniforms = dense(rng.random((*self.shape, count)))
        return np.moveaxis(self._tables.evaluate(uniforms, inverse=True), 2, 0)

    def _prior_quantile_at(self, probabilities: Array) -> Array:
        centre = np.nan_to_num(self.found.centre, neginf=-1000)
        return np.exp(normal_prior(centre, self.found.variance[:, None])(probabilities))
