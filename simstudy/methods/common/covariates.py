"""The regressors of a model: an intercept and the covariates, checked and made orthogonal.

A fit on orthogonal columns gives the same predictions as one on the covariates themselves, but
its arithmetic and its stopping rules no longer depend on their units or their origin.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy import InputError
from simstudy.core.data.arrays import Array, compact, dense
from simstudy.core.data.sample import Sample
from simstudy.core.errors import name_some
from simstudy.numerics.jit import kernel

INTERCEPT = "intercept"
# A column is collinear if the earlier ones leave this share of its spread, or only its rounding.
_COLLINEAR, _ROUNDING = 1e-7, 1e-13


@dataclass(frozen=True)
class Regressors:
    """Orthogonal columns of mean square one, over the observations that are used.

    The arrays have one row if all replicates share them: in a kernel, take row `r % len(matrix)`.

    Attributes:
        by_column: (replicate or 1, column, observation), dense. An intercept is column 0, all ones.
        transform: (replicate or 1, column, column), with matrix = [1, x] @ transform.
        names: the original columns, "intercept" first if there is one.
    """

    by_column: Array
    transform: Array
    names: tuple[str, ...]

    @cached_property
    def matrix(self) -> Array:
        """The columns as (replicate or 1, observation, column), dense."""
        return dense(self.by_column.mT)

    def coefficients(self, fitted: Array) -> Array:
        """Coefficients of `matrix`, (replicate, column), as those of the original columns."""
        return (self.transform * fitted[:, None, :]).sum(axis=2)

    def parameters(self, fitted: Array) -> dict[str, Array]:
        """The original coefficients by name, as "intercept" and "slope[COVARIATE]"."""
        names = [n if (k, n) == (0, INTERCEPT) else f"slope[{n}]" for k, n in enumerate(self.names)]
        return dict(zip(names, self.coefficients(fitted).T, strict=True))

    def with_errors(self, fitted: Array, covariance: Array) -> dict[str, Array]:
        """The same, each followed by its standard error. The intercept alone may be infinite."""
        finite = np.isfinite(fitted[:, 0])
        values = self.parameters(np.where(finite[:, None], fitted, 0.0))
        values[INTERCEPT] = np.where(finite, values[INTERCEPT], fitted[:, 0])
        errors = np.sqrt(((self.transform @ covariance) * self.transform).sum(axis=2))
        named = {}
        for (name, value), error in zip(values.items(), errors.T, strict=True):
            named[name], named[f"{name}_se"] = value, error
        return named

    def at(self, x: Array | None) -> Array:
        """The columns at other covariates, (replicate, place, covariate): at population means."""
        if x is None:
            return dense(self.transform)
        x = compact(x)
        first = len(self.names) - x.shape[2]
        columns = self.transform[:, :1] if first else np.zeros(())
        for k in range(x.shape[2]):
            columns = columns + x[:, :, k, None] * self.transform[:, None, first + k]
        return dense(columns)


def area_regressors(sample: Sample, used: Array | None = None) -> Regressors:
    """An intercept and `sample.x`, for a fit to the areas `used`: by default, the sampled ones."""
    require_finite_covariates(sample)
    return regressors(sample.x, sample.x_names, sample.sampled if used is None else used)


def require_finite_covariates(sample: Sample) -> None:
    """Refuse a sample in which some area lacks a covariate."""
    if sample.x is not None and (missing := ~np.isfinite(compact(sample.x))).any():
        areas, columns = (np.flatnonzero(missing.any(axis=axes)) for axes in ((0, 2), (0, 1)))
        raise InputError(
            f"The covariate {name_some(sample.x_names[k] for k in columns)} is missing or infinite "
            f"in area {name_some(sample.label(areas))}. Give every area a value, sampled or not."
        )


def regressors(
    x: Array | None,
    names: Sequence[str],
    used: Array,
    intercept: bool = True,
    observations: str = "sampled areas",
) -> Regressors:
    """Regressors from covariates, (replicate, observation, covariate) or None.

    `used`, (replicate, observation), marks what the fit rests on. Columns that are collinear
    there are refused by name.
    """
    if x is None or x.shape[2] == 0:
        if not intercept:
            raise InputError("It has no intercept and no covariate. Give it one or the other.")
        return Regressors(dense(np.ones((1, 1, used.shape[1]))), np.ones((1, 1, 1)), (INTERCEPT,))
    columns = (INTERCEPT, *names) if intercept else tuple(names)
    used = compact(used)
    if (fewest := used.sum(axis=1).min()) < len(columns):
        raise InputError(
            f"There are {fewest} {observations} for {len(columns)} coefficients "
            f"({name_some(columns)}). Use fewer covariates."
        )
    by_column, transform, stuck = _orthogonalise(dense(compact(x)), dense(used, bool), intercept)
    if (stuck >= 0).any():
        r = (stuck >= 0).argmax()
        original = x[r][used[r % len(used)]]
        raise InputError(_collinear(original, transform[r, :, stuck[r]], columns, observations))
    return Regressors(dense(by_column), transform, columns)


def synthetic_values(x: Array, beta: Array) -> Array:
    """x'beta for each replicate and area."""
    return (x @ beta[:, :, None])[:, :, 0] if x.shape[2] > 1 else x[:, :, 0] * beta


def synthetic_variances(x: Array, root: Array) -> Array:
    """x'Cov(beta)x for each replicate and area."""
    whitened = x @ root if x.shape[2] > 1 else x * root
    return np.einsum("rak,rak->ra", whitened, whitened)


def _collinear(x: Array, combination: Array, names: Sequence[str], observations: str) -> str:
    """The message for a combination of the columns that vanishes."""
    first = len(names) - x.shape[1]
    last = np.flatnonzero(combination)[-1]
    sizes = np.abs(combination[first:]) * (np.ptp(x, axis=0) if first else np.abs(x).max(axis=0))
    others = [names[k] for k in range(first, last) if sizes[k - first] > 1e-5 * sizes[last - first]]
    if not others or sizes[last - first] <= _ROUNDING * np.abs(x[:, last - first]).max():
        return (
            f"The covariate '{names[last]}' is the same in all {observations}, so it is "
            f"{'collinear with the intercept' if first else 'of no use'}. Leave it out."
        )
    return (
        f"The covariates {name_some([*others, names[last]], most=12)} are collinear in the "
        f"{observations}: the last follows from the others. Leave one of them out."
    )


@kernel
def _orthogonalise(x: Array, used: Array, intercept: bool) -> tuple[Array, Array, Array]:
    """Modified Gram-Schmidt. It also gives each row's first collinear column, or -1."""
    rows, count, first = max(len(x), len(used)), x.shape[1], int(intercept)
    columns = x.shape[2] + first
    by_column, transform = np.empty((rows, columns, count)), np.zeros((rows, columns, columns))
    stuck = np.empty(rows, np.int64)
    for r in range(rows):
        q, t, given, counts = by_column[r], transform[r], x[r % len(x)], used[r % len(used)]
        for i in range(count):
            q[0, i] = 1.0
            for j in range(first, columns):
                q[j, i] = given[i, j - first]
        stuck[r], t[0, 0] = -1, 1.0
        for j in range(first, columns):
            t[j, j] = 1.0
            raw = spread = _mean_product(q, j, j, counts)
            for k in range(j):
                overlap = _mean_product(q, j, k, counts)
                for i in range(count):
                    q[j, i] -= overlap * q[k, i]
                for i in range(j):
                    t[i, j] -= overlap * t[i, k]
                if k < first:
                    spread = _mean_product(q, j, j, counts)
            left = _mean_product(q, j, j, counts)
            if not left > max(_COLLINEAR**2 * spread, _ROUNDING**2 * raw):
                stuck[r] = j
                break
            scale = 1 / math.sqrt(left)
            for i in range(count):
                q[j, i] *= scale
            for i in range(j + 1):
                t[i, j] *= scale
    return by_column, transform, stuck


@kernel(fastmath={"reassoc"})
def _mean_product(columns: Array, j: int, k: int, used: Array) -> float:
    total, count = 0.0, 0
    for i in range(len(used)):
        product = columns[j, i] * columns[k, i]
        total += product if used[i] else 0.0
        count += used[i]
    return total / count
