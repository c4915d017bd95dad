"""The Fay-Herriot model: direct estimates of known variance, around a regression on the areas."""

from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from simstudy import AreaSample, Fit, InputError, model
from simstudy.core.data.arrays import Array, read_only
from simstudy.core.results.flags import range_flags
from simstudy.methods.common.covariates import synthetic_values, synthetic_variances
from simstudy.methods.common.finite_areas import has_seen_units, sampled_parts, support
from simstudy.methods.common.normal_prior import normal_prior
from simstudy.methods.common.sampling_variance import VarianceSource, of_infinite_areas
from simstudy.methods.fay_herriot.area_posterior import posterior
from simstudy.methods.fay_herriot.area_regression import AreaData, Solution, Z, area_data, solve


@model(
    data=["estimates"],
    covariates=True,
    weights=True,
    needs=[Z],
    added="finite",
    advise=True,
    colour="indigo",
)
def fay_herriot(
    sample: AreaSample,
    rng: np.random.Generator,
    fit: Literal["reml", "ml", "moment", "prasad_rao", "hierarchical_bayes"] = "reml",
    mse: Literal["analytic", "laird_louis", "plug_in"] = "analytic",
    sampling_variance: VarianceSource = "auto",
    draws: Annotated[int, Ge(2), Le(1_000_000)] = 200,
    finite: bool = True,
) -> Fit:
    """The area-level linear model's EBLUP (Fay and Herriot 1979).

    The direct estimate is y = x'beta + z v + e, where v has the between-area variance s and e the
    known variance D. The estimate is g y + (1 - g) x'beta, with g = z^2 s / (z^2 s + D). An
    unsampled area gets x'beta. x holds an intercept and the area covariates; z is the auxiliary
    array "z", or 1. A proportion that the regression takes out of [0, 1] is flagged "outside".

    Options:
        fit: how s is estimated. "reml" and "ml" find the likelihood's highest maximum. "moment"
            is Fay and Herriot's own equation, and "prasad_rao" the closed form from ordinary
            least squares. "hierarchical_bayes" integrates over s and beta with flat priors.
        mse: "analytic" is second-order unbiased for the fit (Prasad and Rao 1990), or the
            posterior variance under hierarchical Bayes. "laird_louis" is a parametric bootstrap.
            "plug_in" treats the estimate of s as known, and is too small.
        sampling_variance: "given" takes the data's own, and pools only those that are missing, as
            in an area within one cluster.
            "pooled" is S^2 / n, with one S^2 for all areas. "smoothed" is that too, but moves
            towards an area's own variance where it expects over five cases. "naive" is
            p (1 - p) / n on counts. "auto" is "pooled" on counts, "smoothed" where the errors
            follow the estimates as those of rates do, and otherwise "given".
        draws: the number of bootstrap samples for "laird_louis".
        finite: where an area's size is known, variances that are worked out here get the finite
            correction, so that an area that was counted in full keeps its value. A rate is kept
            within what its area's sampled units leave possible.
    """
    sample = sample if finite else sample.cached(of_infinite_areas)
    data = sample.cached(area_data, sampling_variance)
    if fit != "hierarchical_bayes":
        found = sample.remember(("fay_herriot", sampling_variance, fit), lambda: solve(data, fit))
        result = _eblup(data, found, fit, mse, draws, int(rng.integers(2**63)))
    elif mse == "analytic":
        result = posterior(data)
    else:
        raise InputError("Hierarchical Bayes has its own errors. Leave out `mse`.")
    result.flags |= data.flags | {"zero_sampling_variance": data.exact}
    if has_seen_units(sample) and (parts := sampled_parts(sample)) is not None:
        result.finite, result.support = True, support(sample, parts)
        result.mean = read_only(np.clip(result.mean, *result.support))
    result.flags |= range_flags(sample, result.mean)
    return result


def _eblup(data: AreaData, found: Solution, fit: str, mse: str, draws: int, seed: int) -> Fit:
    synthetic, mean, shrinkage = _predict(data, found)
    prior_variance = found.s[:, None] * data.z**2

    def se() -> Array:
        if mse == "laird_louis":
            return np.sqrt(_laird_louis(data, found, fit, draws, seed)) * data.z
        if mse == "plug_in":
            from_beta = shrinkage**2 * synthetic_variances(data.x, found.root)
            return np.sqrt(shrinkage * found.s[:, None] + from_beta) * data.z
        return np.sqrt(_second_order(data, found, shrinkage)) * data.z

    return Fit(
        mean * data.z,
        shrinkage * prior_variance,
        se=se,
        prior_quantile=normal_prior(synthetic * data.z, prior_variance),
        boundary=found.s == 0,
        converged=found.converged,
        parameters={"between_variance": found.s, **data.regressors.parameters(found.beta)},
    )


def _predict(data: AreaData, found: Solution) -> tuple[Array, Array, Array]:
    """x'beta, the EBLUP, and the shrinkage 1 - g."""
    synthetic = synthetic_values(data.x, found.beta)
    shrinkage = 1 / (1 + found.s[:, None] / data.known)
    y = data.y if data.sampled.all() else np.where(data.sampled, data.y, synthetic)
    mean = synthetic + (1 - shrinkage) * (y - synthetic)
    if data.exact.any():
        return synthetic, np.where(data.exact, y, mean), np.where(data.exact, 0.0, shrinkage)
    return synthetic, mean, shrinkage


def _second_order(data: AreaData, found: Solution, shrinkage: Array) -> Array:
    """g D + (1 - g)^2 [x'Cx + 2 Var(s) / (s + D) - Bias(s)]."""
    s = found.s[:, None]
    from_fit = synthetic_variances(data.x, found.root)
    from_fit += 2 * found.s_variance[:, None] / (s + data.known)
    mse = shrinkage * (s + shrinkage * from_fit)
    if not found.s_bias.any():
        return mse
    corrected = mse - found.s_bias[:, None] * shrinkage**2
    # With very unequal D the moment fit's bias term can exceed all the rest.
    return np.where(data.sampled & (corrected > 0), corrected, mse)


def _laird_louis(data: AreaData, found: Solution, fit: str, draws: int, seed: int) -> Array:
    """The mean of g D over refits, plus the variance of their predictions from the original y."""
    rng = np.random.default_rng(seed)
    synthetic, centre = _predict(data, found)[:2]
    sd = np.sqrt(found.s[:, None] + np.where(data.sampled, data.known, 0.0))
    within, total, squares = np.zeros((3, *centre.shape))
    for _ in range(draws):
        refit = solve(data, fit, synthetic + sd * rng.standard_normal(centre.shape))
        mean, shrinkage = _predict(data, refit)[1:]
        within += shrinkage * refit.s[:, None]
        total += mean - centre
        squares += (mean - centre) ** 2
    return within / draws + np.maximum(squares - total**2 / draws, 0.0) / (draws - 1)
