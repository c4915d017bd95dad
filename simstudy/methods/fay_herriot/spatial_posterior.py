"""The spatial model's predictions, their joint posterior, and their MSE.

K, M and V are as in `spatial_likelihood`. Given beta, the effects' posterior covariance is s M^-1.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from simstudy import Fit
from simstudy.core.data.arrays import Array
from simstudy.core.progress import steps
from simstudy.core.results.estimate import NEGATIVE_MSE
from simstudy.methods.common.area_map import BLOCK, unit_columns
from simstudy.methods.common.normal_prior import normal_prior
from simstudy.methods.fay_herriot.area_regression import AreaData
from simstudy.methods.fay_herriot.corrected_mse import CorrectedMse
from simstudy.methods.fay_herriot.spatial_likelihood import SpatialLikelihood
from simstudy.methods.fay_herriot.spatial_search import LARGEST_RHO

_WIDEST_ERROR = 5.0  # Of atanh(rho), which is searched from -5 to 5.


class SpatialPosterior:
    """One replicate's fit, with its areas in the map's order.

    Attributes:
        of_k, of_m: the factors of K and M.
        kept: B X, with B = M^-1 K: how an error in beta passes into the predictions.
        followed: M^-1 D^-1 X, which is K^-1 V^-1 X.
        covariance: Q, that of beta.
    """

    def __init__(
        self, likelihood: SpatialLikelihood, row: int, s: float, rho: float, converged: bool
    ) -> None:
        self.map, self.restricted = likelihood.map, likelihood.restricted
        self.s, self.rho, self.converged = s, rho, converged
        self.precision, table = likelihood.precision[row, :, None], likelihood.table[row].T
        self.exact, self.k = likelihood.exact[row], self.map.combined(1, 1 - rho, (1 - rho) ** 2)
        self.of_k, self.of_m = self.map.factors(rho, s * self.precision[:, 0])
        solved = self.of_m.solve(np.hstack([self.k @ table, self.precision * table]))
        kept, followed = np.split(solved, 2, axis=1)
        cross = (self.precision * table).T @ kept
        self.covariance = np.linalg.inv(cross[:-1, :-1])
        change = cross[-1, :-1] @ self.covariance
        self.beta, self.kept = likelihood.start[row] + change, kept[:, :-1]
        self.followed, self.synthetic = followed[:, :-1], table[:, :-1] @ self.beta
        self.mean = self.synthetic + s * (followed[:, -1] - self.followed @ change)
        sampled = self.precision[self.precision > 0]
        deviance = self.of_m.log_determinant - self.of_k.log_determinant
        deviance += np.log(2 * np.pi / sampled).sum() + cross[-1, -1] - cross[-1, :-1] @ change
        self.loglik = -deviance / 2

    @property
    def at_boundary(self) -> bool:
        """Whether s or rho is. The MSE then takes rho as known."""
        return self.s == 0 or abs(self.rho) >= LARGEST_RHO

    @cached_property
    def variance(self) -> Array:
        """Each area's posterior variance."""
        return np.where(self.exact, 0.0, self.s * self.of_m.inverse_diagonal())

    def spread(self) -> float:
        """The trace of the centred posterior covariance."""
        of_total = self.s * self.of_m.solve(np.ones((self.map.areas, 1))).sum()
        return max(float(self.variance.sum() - of_total / self.map.areas), 0.0)

    def draws(self, rng: np.random.Generator, count: int) -> Array:
        """From the joint posterior, (place, draw)."""
        errors = self.of_m.correlate(rng.standard_normal((self.map.areas, count)))
        return self.mean[:, None] + np.sqrt(self.s) * errors * ~self.exact[:, None]

    def prior(self) -> Array:
        """Each area's prior mean and variance, about the fitted average of all effects.

        Near rho = 1 that average has a huge prior variance, which adds nothing to the spread.
        """
        areas = self.map.areas
        with_average = self.of_k.solve(np.ones((areas, 1)))[:, 0] / areas
        centred = self.of_k.inverse_diagonal() - 2 * with_average + with_average.mean()
        level = (self.mean - self.synthetic).mean()
        return np.array([self.synthetic + level, self.s * centred * areas / (areas - 1)])

    def mse_terms(self) -> Array:
        """g1 + g2 + 2 g3, and the correction for the bias of g1."""
        starts = range(0, self.map.areas, BLOCK)
        terms = np.hstack([self._block(start) for start in steps("MSE", starts)])
        g1, g3, curvature, slopes, traces = np.split(terms, [1, 4, 6, 8])
        by_s, mixed, by_rho = traces.sum(axis=1) / 2
        j = np.array([[1 / by_s, 0.0], [0.0, 0.0]])
        # Where the data say next to nothing of rho, the expansion in it grows without bound.
        vague = (by_rho - mixed**2 / by_s) * (_WIDEST_ERROR * (1 - self.rho**2)) ** 2 < 1
        if not (self.at_boundary or vague):
            j = np.linalg.inv([[by_s, mixed], [mixed, by_rho]])
        g2 = ((self.kept @ self.covariance) * self.kept).sum(axis=1)
        plain = g1[0] + g2 + 2 * np.maximum(np.array([j[0, 0], 2 * j[0, 1], j[1, 1]]) @ g3, 0)
        correction = -j[1] @ curvature
        if not self.restricted:
            moved = self.k @ self.followed, -self.s * (self._slope @ self.followed)
            lost = [np.trace(self.covariance @ self.followed.T @ each) for each in moved]
            correction += j @ lost / 2 @ slopes
        return np.where(self.exact, 0.0, [plain, correction])

    @cached_property
    def _slope(self) -> sparse.csr_array:
        """K', the derivative of K in rho."""
        return self.map.combined(0, -1, -2 * (1 - self.rho))

    def _block(self, start: int) -> Array:
        """For some areas, the diagonals of the MSE's matrices. With Z = M^-1 and C = K^-1:

        g1:              s Z
        B Gj V^-1 Gk B': Z D^-1 Z K Z,  -s Z K' Z D^-1 Z,  s Z K' (C - Z) K' Z
        B H B' / 2:      -Z K' Z,  s Z (K' C K' - W'W) Z, as the multipliers of J12 and J22
        B Gj B':         Z K Z,  -s Z K' Z
        P Gj P Gk:       the same traces as S K S K,  -s S K S K',  s^2 S K' S K', for S = C P C
        """
        s, k, slope, solve = self.s, self.k, self._slope, self.of_m.solve

        def diagonal(first: Array, second: Array) -> Array:
            return np.einsum("ac,ac->c", first, second)

        unit = unit_columns(self.map.areas, start)
        own = slice(start, start + unit.shape[1])
        z = solve(unit)
        weighted, kz, turned = self.precision * z, k @ z, slope @ z
        z_turned, c_turned = solve(turned), self.of_k.solve(turned)
        # S = C D^-1 Z less a part of low rank, for the coefficients.
        low_rank = self.followed @ self.covariance
        s_unit = self.of_k.solve(weighted) - low_rank @ self.followed[own].T
        s_k = z * self.precision[own, 0] - low_rank @ (k @ self.followed)[own].T
        s_slope = self.of_k.solve(self.precision * solve(slope[own].toarray().T))
        s_slope -= low_rank @ (slope @ self.followed)[own].T
        k_s, z_slope_z = k @ s_unit, diagonal(z, turned)
        return np.array(
            [
                s * z[own].diagonal(),
                diagonal(weighted, solve(kz)),
                -s * diagonal(weighted, z_turned),
                s * diagonal(turned, c_turned - z_turned),
                -z_slope_z,
                s * (diagonal(turned, c_turned) - diagonal(z, self.map.pieces[2] @ z)),
                diagonal(z, kz),
                -s * z_slope_z,
                diagonal(k_s, s_k),
                -s * diagonal(k_s, s_slope),
                s * s * diagonal(slope @ s_unit, s_slope),
            ]
        )


class SpatialFit(Fit):
    """A batch of them. Each area's posterior is normal, and correlated with its neighbours'."""

    def __init__(self, data: AreaData, posteriors: Sequence[SpatialPosterior]) -> None:
        self._posteriors = posteriors
        self._mse = CorrectedMse(lambda: tuple(self._by_area(SpatialPosterior.mse_terms)))

        def each(name: str) -> Array:
            return np.array([getattr(posterior, name) for posterior in posteriors])

        super().__init__(
            np.where(data.exact, data.y, self._by_area(lambda one: one.mean)),
            lambda: self._by_area(lambda one: one.variance),
            se=self._mse.se,
            spread=lambda: [posterior.spread() for posterior in posteriors],
            prior_quantile=lambda p: normal_prior(*self._priors)(p),
            boundary=each("at_boundary"),
            converged=each("converged"),
            flags={NEGATIVE_MSE: self._mse},
            parameters={
                "between_variance": each("s"),
                "autocorrelation": each("rho"),
                **data.regressors.with_errors(each("beta"), each("covariance")),
                "loglik": each("loglik"),
            },
        )

    def _by_area(self, compute: Callable[[SpatialPosterior], Array]) -> Array:
        """From each replicate's (..., place) to (..., replicate, area)."""
        return np.stack([compute(one)[..., one.map.place] for one in self._posteriors], axis=-2)

    @cached_property
    def _priors(self) -> Array:
        return self._by_area(SpatialPosterior.prior)

    def _intervals(self) -> Callable[[float], Array]:
        return self._mse.intervals(self.mean)

    def draw(self, rng: np.random.Generator) -> Array:
        """One draw from the joint posterior."""
        return self.draws(rng, 1)[0]

    def draws(self, rng: np.random.Generator, count: int) -> Array:
        """`count` independent draws from the joint posterior, (count, replicate, area)."""
        return self._by_area(lambda one: one.draws(rng, count).T)
