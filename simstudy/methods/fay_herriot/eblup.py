"""The Fay-Herriot model's predictions and their errors, on its own scale and on the data's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from simstudy import Fit
from simstudy.core.data.arrays import Array
from simstudy.core.progress import steps
from simstudy.core.results.estimate import NEGATIVE_MSE
from simstudy.methods.common.covariates import synthetic_values, synthetic_variances
from simstudy.methods.common.normal_prior import normal_prior
from simstudy.methods.fay_herriot.area_regression import AreaData, Solution, solve
from simstudy.methods.fay_herriot.corrected_mse import CorrectedMse
from simstudy.methods.fay_herriot.transforms import LOG, Transform


class Eblup:
    """One fit's predictions from the direct estimates y, all divided by z as `data` are.

    Attributes:
        synthetic, shrinkage, mean: x'beta, 1 - g, and the EBLUP.
    """

    def __init__(self, data: AreaData, found: Solution, y: Array) -> None:
        self.data, self.found = data, found
        self.synthetic = synthetic = synthetic_values(data.x, found.beta)
        self.shrinkage = 1 / (1 + found.s[:, None] / data.known)
        y = y if data.sampled.all() else np.where(data.sampled, y, synthetic)
        self.mean = synthetic + (1 - self.shrinkage) * (y - synthetic)
        if data.exact.any():
            self.mean = np.where(data.exact, y, self.mean)
            self.shrinkage = np.where(data.exact, 0.0, self.shrinkage)

    @property
    def variance(self) -> Array:
        """g D, the posterior variance."""
        return self.shrinkage * self.found.s[:, None]

    def plug_in(self) -> Array:
        """g D + (1 - g)^2 x'Cx."""
        return self.variance + self.shrinkage**2 * synthetic_variances(self.data.x, self.found.root)

    @cached_property
    def second_order(self) -> CorrectedMse:
        """g D + (1 - g)^2 [x'Cx + 2 Var(s) / (s + D) - Bias(s)], on the scale that has z."""

        def terms() -> tuple[Array, Array]:
            data, found, squared = self.data, self.found, self.shrinkage**2
            from_s = squared * 2 * found.s_variance[:, None] / (found.s[:, None] + data.known)
            bias = squared * found.s_bias[:, None] * data.sampled
            return (self.plug_in() + from_s) * data.z**2, -bias * data.z**2

        return CorrectedMse(terms)

    def back(self, transform: Transform | None) -> Array:
        """The estimates on the data's own scale."""
        mean, z = self.mean * self.data.z, self.data.z
        if transform is None:
            return mean
        if transform is LOG:
            return np.exp(mean + self.second_order.values / 2)
        return transform.moments(mean, self.variance * z**2 * self.data.sampled)[0]


@dataclass(frozen=True)
class Resampling:
    """Refits to `draws` samples from the fitted model."""

    eblup: Eblup
    fit: str
    draws: int
    seed: int

    def bootstrap(self, transform: Transform | None) -> Array:
        """The mean squared error of the refits' estimates of their own samples' true values."""
        rng, data = np.random.default_rng(self.seed), self.eblup.data
        shape, squares = self.eblup.mean.shape, np.zeros(self.eblup.mean.shape)
        area_sd = np.sqrt(self.eblup.found.s[:, None])
        sampling_sd = np.sqrt(np.where(data.sampled & ~data.exact, data.known, 0.0))
        backward = transform.backward if transform else np.asarray
        for _ in steps("bootstrap", range(self.draws)):
            true = self.eblup.synthetic + area_sd * rng.standard_normal(shape)
            y = true + sampling_sd * rng.standard_normal(shape)
            refit = Eblup(data, solve(data, self.fit, y), y)
            squares += (refit.back(transform) - backward(true * data.z)) ** 2
        return np.where(data.exact, 0.0, squares / self.draws)

    def laird_louis(self) -> Array:
        """The mean of g D over refits, plus the variance of their predictions from the first y."""
        rng, data, centre = np.random.default_rng(self.seed), self.eblup.data, self.eblup.mean
        sd = np.sqrt(self.eblup.found.s[:, None] + np.where(data.sampled, data.known, 0.0))
        within, total, squares = np.zeros((3, *centre.shape))
        for _ in steps("bootstrap", range(self.draws)):
            y = self.eblup.synthetic + sd * rng.standard_normal(centre.shape)
            refit = Eblup(data, solve(data, self.fit, y), data.y)
            within += refit.variance
            total += refit.mean - centre
            squares += (refit.mean - centre) ** 2
        between = np.maximum(squares - total**2 / self.draws, 0.0) / (self.draws - 1)
        return (within / self.draws + between) * data.z**2

    def mse(self, kind: str) -> CorrectedMse:
        """One of the options of `fay_herriot`, on the model's scale."""
        if kind == "analytic":
            return self.eblup.second_order
        ways = {
            "plug_in": lambda: self.eblup.plug_in() * self.eblup.data.z**2,
            "laird_louis": self.laird_louis,
            "bootstrap": lambda: self.bootstrap(None),
        }
        return CorrectedMse(lambda: (ways[kind](), 0.0))


class EblupFit(Fit):
    """Normal posteriors, on the model's scale."""

    def __init__(self, eblup: Eblup, mse: CorrectedMse) -> None:
        data, found, self.mse = eblup.data, eblup.found, mse
        super().__init__(
            eblup.mean * data.z,
            eblup.variance * data.z**2,
            se=mse.se,
            prior_quantile=normal_prior(eblup.synthetic * data.z, found.s[:, None] * data.z**2),
            boundary=found.s == 0,
            converged=found.converged,
            flags={NEGATIVE_MSE: mse} if (found.s_bias > 0).any() else {},
            parameters={"between_variance": found.s, **data.regressors.parameters(found.beta)},
        )

    def _intervals(self) -> Callable[[float], Array]:
        return self.mse.intervals(self.mean)


class TransformedFit(Fit):
    """Those posteriors and their intervals, taken back to the data's scale."""

    def __init__(self, refits: Resampling, mse: str, transform: Transform) -> None:
        self.normal = normal = EblupFit(refits.eblup, refits.mse(mse))
        self.transform, self.support = transform, transform.support
        mean = refits.eblup.back(transform)

        def se() -> Array:
            if mse == "bootstrap" or (mse == "analytic" and transform is not LOG):
                return np.sqrt(refits.bootstrap(transform))
            if transform is LOG:
                return mean * normal.mse.se()
            return np.sqrt(transform.moments(normal.mean, normal.mse.values)[1])

        super().__init__(
            mean,
            lambda: transform.moments(normal.mean, normal.variance)[1],
            quantile=lambda p: transform.backward(normal.quantile(p)),
            prior_quantile=lambda p: transform.backward(normal.prior_quantile(p)),
            se=se,
            boundary=normal.boundary,
            converged=normal.converged,
            flags=normal.flags,
            parameters=normal.parameters,
        )

    def _cdf_at(self, values: Array) -> Array:
        least, most = self.transform.support
        with np.errstate(divide="ignore"):
            inside = self.normal.cdf(self.transform.forward(np.clip(values, least, most)))
        point = self.normal.variance == 0  # There and back again would round it.
        inside = np.where(point, values >= self.transform.backward(self.normal.mean), inside)
        return np.where(values < least, 0.0, np.where(values >= most, 1.0, inside))

    def _intervals(self) -> Callable[[float], Array]:
        normal, backward = self.normal, self.transform.backward
        return lambda p: backward(normal.mean + NormalDist().inv_cdf(p) * normal.mse.se())
