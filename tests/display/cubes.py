"""Cubes of any shape, made without running a study."""

import json

import numpy as np
import xarray as xr

NAMES = ["direct", "eb", "ceb", "ceb_known", "st", "simultaneous", "triple_goal", "fay_herriot"]
NAMES += ["beta_binomial", "logit_normal", "constrained_bayes", "mine", "yours", "_x", "a$b$"]
IDEALS = {"range_bias": 0.0, "rmse": 0.0, "coverage": 0.95, "quantile_coverage": "probability"}


def cube(grid=None, measures=("range_bias",), estimators=3, inner=None, own=None, **scenario):
    """A cube of smooth made-up values.

    `inner` has the dimensions that follow the estimator in all measures, such as `group`.
    `own` maps a measure to the name and values of an axis that only it has.
    """
    names = NAMES[:estimators] if isinstance(estimators, int) else estimators
    outer = {**(grid or {}), "estimator": names}
    rng, variables = np.random.default_rng(0), {}
    for measure in measures:
        axes = {**outer, **(inner or {}), **dict([own[measure]] if measure in (own or {}) else [])}
        shape = [len(values) for values in axes.values()]
        places = np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij")
        values = 0.2 * sum(np.sin(2 * place + i) for i, place in enumerate(places)) - 0.25
        errors = rng.uniform(0.005, 0.02, shape)
        attrs = {"long_name": f"The {measure}"} | (
            {"ideal": IDEALS[measure]} if measure in IDEALS else {}
        )
        values = values + errors * rng.standard_normal(shape)
        variables[measure] = xr.DataArray(values, axes, list(axes), attrs=attrs)
        variables[f"{measure}_mcse"] = xr.DataArray(errors, axes, list(axes))
    for name in "replicates", "failures", "not_converged", "undefined_intervals":
        counts = np.full([len(v) for v in outer.values()], 200 if name == "replicates" else 0)
        variables[name] = xr.DataArray(counts, outer, list(outer))
    attrs = {
        "simstudy_format": 1,
        "title": scenario.get("title", "A study"),
        "measures": json.dumps(list(measures)),
        "scenario": json.dumps({"populations": 20, "samples": 10, **scenario}),
    }
    return xr.Dataset(variables, attrs=attrs)


def without(cube, **cell):
    """The cube with some cells excluded."""
    for name, variable in cube.data_vars.items():
        variable.loc[cell] = np.nan if cube[name].dtype.kind == "f" else 0
    return cube


RHO, SIZES = [0.01, 0.02, 0.05, 0.1, 0.2], [30, 100, 400]
FAMILIES = ["beta", "logit_normal", "truncated_normal"]
FOUR = ("range_bias", "rmse", "asde", "coverage")
PROBABILITY = ("probability", [0.05, 0.25, 0.5, 0.75, 0.95])


def areas(count):
    return "area", [f"Area {i}" for i in range(count)]


SHAPES = {
    "no grid": lambda: cube(measures=FOUR, estimators=15),
    "one estimator": lambda: cube({"n": SIZES}, estimators=1),
    "one value": lambda: cube({"n": [30]}),
    "long axis": lambda: cube({"rho": np.linspace(0.001, 0.1, 500)}, FOUR[:2], 7),
    "log axis": lambda: cube({"rho": np.geomspace(0.001, 0.3, 12), "n": SIZES}, FOUR[:2], 15),
    "named axis": lambda: cube({"superpopulation": FAMILIES, "ceb.known": [False, True]}),
    "four axes": lambda: cube(
        {"rho": RHO, "n": SIZES, "areas": [25, 50, 100], "superpopulation": FAMILIES}, FOUR, 4
    ),
    "six axes": lambda: cube({key: [1, 2, 3, 4] for key in "abcdef"}),
    "two long axes": lambda: without(
        cube({"rho": np.linspace(0.01, 0.2, 20), "n": np.arange(10, 130, 10)}), n=20
    ),
    "zipped": lambda: cube({"rho": RHO}).assign_coords(n=("rho", [5, 10, 20, 40, 80])),
    "excluded": lambda: without(without(cube({"rho": RHO, "n": SIZES}), n=30), rho=0.1),
    "categories": lambda: cube(
        {"n": SIZES}, inner={"group": ["all", "sampled"], "category": list("xyz")}
    ),
    "own axes": lambda: cube(
        {"n": SIZES[:2]},
        ("range_bias", "quantile_coverage", "rmse"),
        own={"quantile_coverage": PROBABILITY, "rmse": areas(300)},
    ),
    "all missing": lambda: without(cube({"n": SIZES}), n=SIZES),
}
