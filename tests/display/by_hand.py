"""Cubes of made-up numbers, with several levels, noise and sample sizes."""

import json

import numpy as np
import xarray as xr

LEVELS = [0.8, 0.9, 0.95]


def made(coords, variables, **more):
    """A cube. Each variable is given as its own dimensions, a range of values and attributes."""
    random = np.random.default_rng(1)
    cube = xr.Dataset(coords=coords)
    outer = [dim for dim in coords if dim not in ("group", "area")]
    for name, (dims, (low, high), attributes) in variables.items():
        dims = [*outer, *dims]
        shape = [cube.sizes[dim] for dim in dims]
        cube[name] = (dims, random.uniform(low, high, shape), attributes)
        cube[f"{name}_mcse"] = (dims, (high - low) * random.uniform(0.02, 0.04, shape))
    for name, count in {"replicates": 1000, "failures": 0, "not_converged": 0}.items():
        cube[name] = (outer, np.full([cube.sizes[dim] for dim in outer], count))
    return cube.assign_attrs(simstudy_format=1, measures=json.dumps(list(variables)), **more)


def intervals():
    """Coverage and length at three levels, a bias, and its mean absolute value with the noise."""
    variables = {
        f"{use}_{100 * level:.0f}": (["group"], ends, {"use": use, "level": level})
        for use, ends in {"coverage": (0.7, 0.99), "interval_length": (1.0, 12.0)}.items()
        for level in LEVELS
    }
    variables["bias"] = (["group"], (-0.05, 0.05), {"ideal": 0.0})
    summary = {"use": "range_bias", "over_areas": "mean_abs", "ideal": 0.0}
    variables["arb"] = (["group"], (0.05, 0.1), summary)
    coords = {"n": [10, 30, 100], "estimator": ["direct", "moment", "prasad_rao"]}
    cube = made(coords | {"group": ["G1", "G2"]}, variables, title="Intervals")
    return cube.assign(arb_noise=cube["arb"].copy(data=cube["arb"].values / 4).drop_attrs())


def areas(sizes, estimators=("direct", "eb"), **grid):
    """A pooled bias, and an RMSE for each area that falls with its size. Direct has none at 0."""
    coords = grid | {"estimator": list(estimators), "area": np.arange(1, len(sizes) + 1)}
    variables = {
        "bias": ([], (-0.1, 0.1), {"ideal": 0.0}),
        "rmse": (["area"], (0.8, 1.2), {"ideal": 0.0, "long_name": "Root mean squared error"}),
    }
    cube = made(coords, variables, title="Areas")
    n = xr.DataArray(np.asarray(sizes, dtype=float), dims="area")
    cube["area_n"] = n.expand_dims({key: len(values) for key, values in grid.items()})
    prior = xr.DataArray(4.0 * np.arange(len(estimators)), dims="estimator")
    for name in "rmse", "rmse_mcse":
        cube[name].values *= ((n + prior).where(n + prior > 0) ** -0.5).T.values
    return cube
