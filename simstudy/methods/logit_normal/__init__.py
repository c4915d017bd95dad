"""The logistic mixed model with a normal effect for each area, fitted by maximum likelihood."""

from typing import Annotated

import numpy as np
from annotated_types import Ge, Le
from scipy import optimize, special

from simstudy.core.data.arrays import Array
from simstudy.core.data.sample import AreaSample
from simstudy.core.parts import model
from simstudy.core.results.fit import Fit
from simstudy.methods.common.counts import Cases, count_cases
from simstudy.methods.common.covariates import Regressors, regressors, require_finite_covariates
from simstudy.methods.logit_normal.logit_likelihood import (
    LEVELS,
    VALUE,
    accurate_rule,
    area_terms,
    hermite_rule,
    level_for,
)
from simstudy.methods.logit_normal.logit_posterior import LogitFit
from simstudy.methods.logit_normal.logit_search import maximise
from simstudy.numerics.jit import kernel
from simstudy.numerics.linalg import cholesky, invert

_SCAN_NODES = 8


@model
def logit_normal(sample: AreaSample, nodes: Annotated[int, Ge(1), Le(100)] | None = None) -> Fit:
    """Logistic mixed model: the empirical best predictor, by maximum likelihood.

    An area's rate has logit x'beta + sd u, with u standard normal, and its count y is binomial.
    x holds an intercept and the area covariates. The likelihood is integrated by adaptive
    quadrature, and its highest maximum is taken; `boundary` flags one at sd = 0. Estimates are
    posterior means of the rates. With covariates, the prior that ensemble rules use is the
    average of the areas' priors. The flags `all_or_none` and `single_trials` are as in
    `beta_binomial`. If the covariates tell exactly which areas have no successes, or no failures,
    a coefficient has no finite estimate: the fit is flagged `separated`, and has not converged.

    Options:
        nodes: of Gauss-Hermite quadrature, as lme4's nAGQ; 1 is Laplace's approximation. If more
            would change the log-likelihood by over 0.1, the fit is flagged `few_nodes`. By
            default the rule is made as fine as the fitted sd needs.
    """
    has_covariates = sample.x is not None and sample.x.shape[2] > 0
    cases = count_cases(sample, merge=not has_covariates)
    require_finite_covariates(sample)
    columns = regressors(sample.x, sample.x_names, (cases.n > 0).take(cases.index))
    if nodes is None:
        rules = hermite_rule(_SCAN_NODES), *map(accurate_rule, range(LEVELS))
    else:
        rules = hermite_rule(min(nodes, _SCAN_NODES)), *[hermite_rule(nodes)] * LEVELS
    found, covariance, centre, loglik, converged = _fit(
        cases.y, cases.n, cases.areas, cases.start, columns.matrix, rules
    )
    sd = found[:, -1]
    log_choose = -np.log1p(cases.n) - special.betaln(cases.y + 1, cases.n - cases.y + 1)
    return LogitFit(
        cases,
        centre,
        sd,
        boundary=sd == 0,
        converged=converged & ~cases.all_or_none,
        flags=cases.flags
        | {
            "few_nodes": lambda: nodes is not None and _few_nodes(cases, centre, sd, loglik),
            "separated": lambda: has_covariates and _separated(cases, columns.matrix, converged),
        },
        parameters=_parameters(columns, found, covariance)
        | {"loglik": loglik + cases.total(log_choose)},
    )


def _parameters(columns: Regressors, found: Array, covariance: Array) -> dict[str, Array]:
    """The coefficients of the original covariates and sd, each followed by its standard error."""
    finite = np.isfinite(found[:, 0])
    values = columns.parameters(np.where(finite[:, None], found[:, :-1], 0.0))
    values["intercept"] = np.where(finite, values["intercept"], found[:, 0])
    values["sd"] = found[:, -1]
    transform = columns.transform
    variances = ((transform @ covariance[:, :-1, :-1]) * transform).sum(axis=2)
    errors = np.sqrt([*variances.T, covariance[:, -1, -1]])
    parameters = {}
    for (name, value), error in zip(values.items(), errors, strict=True):
        parameters[name], parameters[f"{name}_se"] = value, error
    return parameters


def _few_nodes(cases: Cases, centre: Array, sd: Array, loglik: Array) -> Array:
    """Where an accurate rule gives another log-likelihood at the fitted parameters."""
    few = np.zeros(len(sd), bool)
    for r in np.flatnonzero(sd > 0):
        own = slice(cases.start[r], cases.start[r + 1])
        terms = np.empty((4, own.stop - own.start))
        rule = accurate_rule(level_for(sd[r]))
        area_terms(cases.y[own], cases.n[own], centre[own], sd[r], rule, terms)
        few[r] = abs(terms[VALUE] @ cases.areas[own] - loglik[r]) > 0.1
    return few


def _separated(cases: Cases, matrix: Array, converged: Array) -> Array:
    """Where some direction of the coefficients raises an area's likelihood and lowers none."""
    separated = np.zeros(len(converged), bool)
    for r in np.flatnonzero(~converged):
        y, n, columns = cases.y[cases.index[r]], cases.n[cases.index[r]], matrix[r % len(matrix)]
        falling = np.vstack([-columns[y > 0], columns[y < n]])
        best = optimize.linprog(
            falling.sum(axis=0), falling, np.zeros(len(falling)), bounds=(-1, 1)
        )
        separated[r] = best.success and best.fun < -1e-6
    return separated


@kernel
def _fit(
    y: Array, n: Array, areas: Array, start: Array, matrix: Array, rules: tuple[Array, ...]
) -> tuple[Array, Array, Array, Array, Array]:
    """The coefficients and sd, their covariance, the cases' centres, and what `maximise` returns.

    Cases are areas unless the intercept is the only column, so the first rows of `matrix` serve.
    """
    replicates, size = len(start) - 1, matrix.shape[2] + 1
    found, covariance = np.zeros((replicates, size)), np.empty((replicates, size, size))
    centre, loglik = np.zeros(len(y)), np.empty(replicates)
    converged = np.empty(replicates, np.bool_)
    for r in range(replicates):
        own, columns = slice(start[r], start[r + 1]), matrix[r % len(matrix)]
        information = np.zeros((size, size))
        loglik[r], converged[r] = maximise(
            y[own], n[own], areas[own], columns, rules, found[r], information
        )
        for i in range(start[r + 1] - start[r]):
            for j in range(size - 1):
                centre[start[r] + i] += columns[i, j] * found[r, j]
        on_boundary = found[r, -1] == 0
        information[-1, -1] += on_boundary  # The coefficients' errors then hold sd at zero.
        definite = cholesky(information, 0.0)
        invert(information, covariance[r])
        for j in range(size):
            if not definite or (on_boundary and j == size - 1):
                covariance[r, j, j] = np.nan
    return found, covariance, centre, loglik, converged
