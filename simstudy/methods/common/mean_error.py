"""The error of a count model's fitted mean, which is all the error left at zero variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from simstudy.core.data.arrays import Array
from simstudy.core.results.intervals import Intervals, PatchedIntervals


@dataclass(frozen=True)
class MeanError:
    """It takes the place of a posterior that is narrower. Arrays are (replicate, area).

    Attributes:
        mean, variance: the posterior's.
        trials: the size of a binomial sample whose rate is as uncertain as the fitted mean makes
            `mean`. At zero variance and without covariates, it is the whole sample's.
    """

    mean: Array
    variance: Array
    trials: Array

    @cached_property
    def floor(self) -> Array:
        """The variance of that rate. Half a case stands for what a sample could have missed."""
        half = 0.5 / (self.trials + 1)
        rate = np.clip(self.mean, half, 1 - half)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.minimum(rate * (1 - rate) / self.trials, 0.25)

    @cached_property
    def rules(self) -> Array:
        """Where it is the larger."""
        return self.floor > self.variance

    @property
    def moments(self) -> tuple[Array, Array]:
        """The mean and variance of the distribution that intervals come from."""
        with np.errstate(invalid="ignore"):
            mean = (self.mean * self.trials + 0.5) / (self.trials + 1)
            variance = mean * (1 - mean) / (self.trials + 2)
        return np.where(self.rules, mean, self.mean), np.where(self.rules, variance, self.variance)

    def intervals(self, usual: Intervals) -> Intervals:
        """The posterior's `usual` intervals, but its own where it rules."""
        if not self.rules.any():
            return usual
        return PatchedIntervals(usual, self.rules, Intervals(self.quantile, usual.shape))

    def quantile(self, probability: float) -> Array:
        """Jeffreys's, where it rules, and else NaN. An interval always holds the mean."""
        pairs, back = np.unique((self.mean + 1j * self.trials)[self.rules], return_inverse=True)
        mean, trials = pairs.real, pairs.imag
        found = self._jeffreys(mean, trials, probability)
        found = np.minimum(found, mean) if probability < 0.25 else found
        found = np.maximum(found, mean) if probability > 0.75 else found
        quantiles = np.full(self.mean.shape, np.nan)
        quantiles[self.rules] = found[back]
        return quantiles

    def _jeffreys(self, mean: Array, trials: Array, probability: float) -> Array:
        return special.betaincinv(mean * trials + 0.5, (1 - mean) * trials + 0.5, probability)


class RateError(MeanError):
    """The same for rates of events. `trials` is the exposure of a Poisson count."""

    @cached_property
    def floor(self) -> Array:
        """The variance of that count's rate."""
        return np.maximum(self.mean, 0.5 / self.trials) / self.trials

    def _jeffreys(self, mean: Array, trials: Array, probability: float) -> Array:
        return special.gammaincinv(mean * trials + 0.5, probability) / trials
