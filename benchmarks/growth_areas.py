"""Ten times the areas, for every built-in estimator: it may cost at most 15 times the time.

The spatial model's MSE has a term for each pair of areas, so `baselines` times it instead.
"""

from collections.abc import Iterator
from typing import Any

from benchmarks.timing import Row, best_time
from simstudy.core.data.sample import Sample
from simstudy.core.parts.apply import apply_estimator
from simstudy.core.parts.options import Bound, bind
from simstudy.core.parts.registry import Registry
from simstudy.core.streams import stream
from simstudy.engine.execute.drawing import Replicates
from simstudy.engine.execute.supplies import supplied
from simstudy.engine.replay import replay

FEW, MANY = 2_000, 20_000

Table = dict[str, Any]
_SIZES = {"rule": "lognormal", "mean": 50, "sd": 1.15}
_COUNTS = {"use": "beta", "mean": 0.3, "rho": 0.02}, {"use": "binomial", "n": _SIZES}
_EVENTS = {"use": "gamma", "mean": 0.1, "sd": 0.05}, {"use": "poisson", "exposure": _SIZES}
_RATES = {"mean": [0.4, 0.6, 0.8], "sd": 0.05, "size": 2000, "correlation": 0.5}
_REGISTER = {"use": "register"}, {"use": "register_survey", "n": 20_000}
_UNITS = {"use": "nested_error", "size": 12}, {"use": "srs", "n": 4}
_STRATA = {"use": "labour_force", "size": 500}, {"use": "srs", "fraction": 0.05}

# The superpopulation and the design, for an estimator that plain counts do not suit.
SOURCES: dict[str, tuple[Table, Table]] = {
    **dict.fromkeys(["nested_error", "survey_regression", "ratio", "linare"], _UNITS),
    **dict.fromkeys(["adjusted_register", "synthetic", "composite", "shrinkage", "glmm"], _STRATA),
    **{f"dispree_{kind}": _REGISTER for kind in ("synthetic", "area", "components", "finite")},
    **dict.fromkeys(["poisson_gamma", "poisson_lognormal"], _EVENTS),
    "ebp": ({"use": "incomes", "size": 12}, {"use": "srs", "n": 4}),
    "spree": ({"use": "old_census"}, {"use": "some_areas"}),
    "symptomatic": ({"use": "symptoms"}, {"use": "some_areas", "surveyed": 15}),
    "multivariate_shrinkage": (
        {"use": "correlated_categories", **_RATES},
        {"use": "area_fractions", "fraction": 0.1},
    ),
}
# What an estimator needs beyond its defaults.
OPTIONS: dict[str, Table] = {
    **{name: {"known": True} for name in SOURCES if name.startswith("dispree")},
    "dispree_finite": {"known": True, "draws": 100},
    "ebp": {"draws": 2},
    "benchmarked": {"shares": "n"},
}
# Options that take a path of their own.
VARIANTS: dict[str, Table] = {
    "simultaneous, exact positions": {"use": "simultaneous", "positions": "exact"},
    "simultaneous, bootstrap": {"use": "simultaneous", "intervals": "bootstrap", "repeats": 100},
    "triple_goal on logit_normal": {"use": "triple_goal", "model": "logit_normal"},
    "triple_goal on fay_herriot": {"use": "triple_goal", "model": "fay_herriot"},
    "fay_herriot, hierarchical Bayes": {"use": "fay_herriot", "fit": "hierarchical_bayes"},
}


def rows() -> Iterator[Row]:
    """One sample's estimates, with their errors and intervals where the estimator has them."""
    parts = [part for kind in ("estimator", "model") for part in Registry().all(kind)]
    names = sorted({part.name for part in parts if not part.is_own} - {"spatial_fay_herriot"})
    for what, entry in ({n: {"use": n, **OPTIONS.get(n, {})} for n in names} | VARIANTS).items():
        few, many = (_time(entry, areas) for areas in (FEW, MANY))
        yield Row(f"{what}, {FEW:,} areas", few, f"{MANY:,} areas", many, at_most=15)


def _time(entry: Table, areas: int) -> float:
    superpopulation, design = SOURCES.get(entry["use"], _COUNTS)
    study = {"seed": 1, "populations": 1, "samples": 1, "measures": ["rmse"]}
    study |= {"superpopulation": superpopulation | {"areas": areas}, "design": design}
    drawn, estimator = replay(study | {"estimators": [entry]}, debug=True), bind("estimator", entry)
    sample = supplied(estimator, Replicates(range(1), drawn.population, drawn.sample))
    return best_time(lambda: _estimate(estimator, sample), repeats=5, warm_up=False)


def _estimate(estimator: Bound, sample: Sample) -> object:
    # A sample remembers its fits, so each timing takes a new one.
    estimate = apply_estimator(estimator, sample.take(slice(0, 1)), stream)
    return estimate.values, estimate.se, estimate.has_intervals and estimate.interval(0.95)
