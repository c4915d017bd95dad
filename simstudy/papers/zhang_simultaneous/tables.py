"""Tables 1 to 4: each printed number beside the stand-in's realisations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.engine.replay import Replay
from simstudy.papers.bands import Draws, bands, central, printed_figures
from simstudy.papers.fidelity import Row, number

RATES = ("employment", "unemployment")
LABELS = {
    "direct": "direct",
    "eblup": "EBLUP",
    "eb": "EB",
    "ceb": "CEB",
    "beta_binomial": "best predictor",
    "simultaneous": "simultaneous",
}


def realisations(cube: xr.Dataset, measure: str) -> xr.DataArray:
    """A measure in each realisation, along `population`."""
    return cube[f"{measure}_draws"].isel(sample=0, drop=True)


def compare(cube: xr.Dataset, bootstrap: xr.Dataset) -> dict[int, pd.DataFrame]:
    """Each table, with our mean, its error and the band beside each printed number."""
    own, resampled = cube.sel(estimator="simultaneous"), bootstrap.sel(estimator="simultaneous")
    quantiles = realisations(cube, "quantiles")
    tables = {
        1: {
            "population": realisations(own, "true_quantiles"),
            "fitted beta": realisations(own, "true_beta_quantiles"),
        },
        2: {"root ASE": realisations(cube, "rmse"), "root ASDE": realisations(cube, "root_asde")},
        3: {label: quantiles.sel(estimator=name) for name, label in LABELS.items()},
        4: {
            "posterior": realisations(own, "quantile_coverage"),
            "bootstrap": realisations(resampled, "quantile_coverage"),
        },
    }
    printed = printed_figures("zhang_simultaneous")
    return {table: bands(_draws(table, rows), printed) for table, rows in tables.items()}


def _draws(table: int, rows: dict[str, xr.DataArray]) -> Draws:
    """Each row is given over the rates, the table's columns and the realisations."""
    return {
        (f"Table {table} {rate}", row, LABELS.get(str(column), str(column))): draws.to_numpy()
        for rate in RATES
        for row, values in rows.items()
        for column, draws in pd.DataFrame(values.sel(superpopulation=rate).to_pandas()).iterrows()
    }


def sample_rows(cube: xr.Dataset, one: Replay) -> Iterator[Row]:
    """What the text says of the sample. The stand-in's sample sizes were fitted to all of it."""
    sizes = one.sample.by_area().n
    areas, total = sizes.size, sizes.sum()
    yield number("Section 4.1: sampled municipalities", 432, areas, areas, areas, "calibration")
    yield number("Section 4.1: persons in the sample", 21_676, total, total, total, "calibration")
    shares = realisations(cube, "degenerate_share").sel(estimator="direct")
    for rate, printed in zip(RATES, (30, 260), strict=True):
        counts = np.rint(areas * shares.sel(superpopulation=rate).to_numpy())
        item = f"Section 4.2, {rate}: degenerate samples"
        yield number(item, printed, counts.mean(), *central(counts), "calibration")
