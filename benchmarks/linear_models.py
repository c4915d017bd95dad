"""Fay-Herriot and nested error, against plain scipy, statsmodels and R.

Each side fits the same samples by REML, and their predictions must agree. simstudy fits a batch, as
a study does; the rows "one at a time" show what its checks and Python add to a lone fit.
"""

import tempfile
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, best_time, run_r
from simstudy import AreaSample, UnitSample
from simstudy.core.data.arrays import Array
from simstudy.methods.fay_herriot import fay_herriot
from simstudy.methods.linare import linare, ratio
from simstudy.methods.nested_error import nested_error, survey_regression
from tests.reference.linear_models import fay_herriot_reml

BATCH, PEER_FITS = 200, 20

# It prints the seconds a fit and then the estimates. R's time leaves out its predictions.
_R = """
rows <- read.table(commandArgs(TRUE)[1], col.names = c("sample", "y", "x", "other"))
samples <- split(rows, rows$sample)
fit <- function(d) {}
values <- sapply(lapply(samples, fit), function(m) {})
seconds <- min(replicate(3, system.time(lapply(samples, fit))[["user.self"]]))
cat(seconds / length(samples), sprintf("%.10f", values))
"""
_RMA = _R.format("rma(y, other, mods = ~ x, data = d, method = 'REML')", "blup(m)$pred")
_LMER = _R.format("lmer(y ~ x + (1 | other), d)", "coef(m)$other[, 1]")


def _r(package: str, script: str, y: Array, x: Array, other: Array, ours: Array) -> float | None:
    """Seconds a fit in R, whose estimates must agree with ours."""
    columns = np.broadcast_arrays(np.arange(len(y))[:, None], y, x, other)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples.txt")
        np.savetxt(path, np.column_stack([c[:PEER_FITS].ravel() for c in columns]))
        printed = run_r(package, script, path)
    if printed is None:
        return None
    seconds, *values = map(float, printed.split())
    np.testing.assert_allclose(values, ours[:PEER_FITS].ravel(), atol=1e-3)
    return seconds


def _python(fit: Callable[[int], object], ours: Array, count: int) -> float:
    """Seconds a fit in Python. `fit` takes a sample's number, and must agree with ours."""
    np.testing.assert_allclose([fit(k) for k in range(count)], ours[:count], atol=1e-3)
    return best_time(lambda: [fit(k) for k in range(count)], 2, warm_up=False) / count


def _fay_herriot(y: Array, known: Array, x: Array, fit: str = "reml") -> tuple[Array, Array]:
    sample = AreaSample(y, known, x=x[..., None])
    found = fay_herriot(sample, np.random.default_rng(0), fit).estimate()
    return found.values, found.se**2


def _areas(areas: int, replicates: int) -> tuple[Array, Array, Array]:
    """Direct estimates, their variances and a covariate, all of which differ between samples."""
    rng, shape = np.random.default_rng(1979), (replicates, areas)
    known, x = rng.uniform(0.5, 2, shape), rng.standard_normal(shape)
    return rng.normal(1 + x, np.sqrt(1 + known)), known, x


def _area_rows() -> Iterator[Row]:
    y, known, x = data = _areas(50, BATCH)
    what = "Fay-Herriot REML with MSE, 50 areas"
    ours = np.stack(_fay_herriot(*data), axis=1)
    seconds = best_time(lambda: _fay_herriot(*data), 20) / BATCH
    peer = _r("metafor", _RMA, y, x, known, ours[:, 0])
    yield Row(what, seconds, "metafor rma", peer, 500)
    alone = best_time(lambda: _fay_herriot(y[:1], known[:1], x[:1]), 20)
    yield Row(f"{what}, one at a time", alone, "metafor rma", peer)

    def plain(k: int) -> tuple[Array, Array]:
        return fay_herriot_reml(y[k], known[k], np.column_stack([np.ones(50), x[k]]))

    yield Row(what, seconds, "scipy", _python(plain, ours, PEER_FITS))
    for fit in "reml", "hierarchical_bayes":
        small, large = (best_time(partial(_fay_herriot, *_areas(m, 3), fit)) for m in (1000, 10000))
        yield Row(f"fay_herriot ({fit}), 1,000 areas", small, "10,000 areas", large, at_most=15)


def _units(areas: int, n: int, replicates: int) -> tuple[Array, Array, Array]:
    """Values, a covariate, and the units' areas."""
    rng, area = np.random.default_rng(1988), np.repeat(np.arange(areas), n)
    x = rng.lognormal(0, 0.5, (replicates, areas * n))
    return rng.normal(1 + x + rng.standard_normal((replicates, areas))[:, area], 2), x, area


def _unit_sample(y: Array, x: Array, area: Array, mean: float) -> UnitSample:
    areas = area.max() + 1
    return UnitSample(value=y, area=area, areas=areas, unit_x=x[..., None], x=np.full(areas, mean))


def _nested_rows() -> Iterator[Row]:
    from statsmodels.regression.mixed_linear_model import MixedLM

    y, x, area = _units(100, 4, BATCH)

    def fitted(count: int) -> Array:
        """At x = 0, each area's estimate is the intercept plus its effect."""
        return nested_error(_unit_sample(y[:count], x[:count], area, 0.0)).mean

    def mixed(k: int) -> Array:
        with warnings.catch_warnings(action="ignore"):
            fit = MixedLM(y[k], np.column_stack([np.ones(len(area)), x[k]]), area).fit(reml=True)
        return fit.fe_params[0] + np.concatenate(list(fit.random_effects.values()))

    what = "nested-error REML, 100 areas of 4 units"
    seconds, ours = best_time(lambda: fitted(BATCH), 20) / BATCH, fitted(BATCH)
    yield Row(what, seconds, "statsmodels MixedLM", _python(mixed, ours, 3), 100)
    peer = _r("lme4", _LMER, y, x, area, ours)
    yield Row(what, seconds, "lme4 lmer", peer, 500)
    yield Row(f"{what}, one at a time", best_time(lambda: fitted(1), 20), "lme4 lmer", peer)


def _growth_rows() -> Iterator[Row]:
    def errors(method: Callable, data: tuple[Array, Array, Array]) -> Array:
        classes = {"classes": np.eye(10)[None, np.arange(data[2].max() + 1) % 10]}
        result = method(_unit_sample(*data, 1.0).changed(auxiliary=classes))
        return (result.estimate() if method is nested_error else result).se

    sizes = _units(1000, 100, 1), _units(10_000, 100, 1)
    for method in nested_error, survey_regression, ratio, linare:
        small, large = (best_time(partial(errors, method, data)) for data in sizes)
        yield Row(f"{method.__name__}, 100,000 units", small, "a million units", large, at_most=15)
    tracemalloc.start()
    errors(nested_error, sizes[1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Row("nested_error, a million units: peak memory", peak / 1e6, unit="MB")


def rows() -> Iterator[Row]:
    yield from _area_rows()
    yield from _nested_rows()
    yield from _growth_rows()
