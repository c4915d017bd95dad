"""Tables 1 to 4: each printed number beside the stand-in's realisations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.engine.replay import Replay
from simstudy.papers.fidelity import Role, Row, number
from simstudy.papers.output import published

RATES = ("employment", "unemployment")
LABELS = {
    "direct": "direct",
    "eblup": "EBLUP",
    "eb": "EB",
    "ceb": "CEB",
    "beta_binomial": "best predictor",
    "simultaneous": "simultaneous",
}
_CENTRAL = (0.025, 0.975)
_KEYS = ["table", "rate", "row", "column"]


def realisations(cube: xr.Dataset, measure: str) -> xr.DataArray:
    """A measure in each realisation, along `population`."""
    return cube[f"{measure}_draws"].isel(sample=0, drop=True)


def _table_rows(cube: xr.Dataset, bootstrap: xr.Dataset) -> Iterator[tuple[int, str, xr.DataArray]]:
    """Each row of each table, over rates, the table's columns and realisations."""
    own = cube.sel(estimator="simultaneous")
    yield 1, "population", realisations(own, "true_quantiles")
    yield 1, "fitted beta", realisations(own, "true_beta_quantiles")
    yield 2, "root ASE", realisations(cube, "rmse")
    yield 2, "root ASDE", realisations(cube, "root_asde")
    for name in LABELS:
        yield 3, name, realisations(cube, "quantiles").sel(estimator=name)
    yield 4, "posterior", realisations(own, "quantile_coverage")
    yield 4, "bootstrap", realisations(bootstrap, "quantile_coverage").sel(estimator="simultaneous")


def compare(cube: xr.Dataset, bootstrap: xr.Dataset) -> pd.DataFrame:
    """For each cell of the tables: the printed number, our mean with its error, and the band.

    The band is the central 95% of single realisations, widened by the printed number's rounding.
    """
    cells = []
    for table, row, values in _table_rows(cube, bootstrap):
        for rate in RATES:
            frame = pd.DataFrame(values.sel(superpopulation=rate).to_pandas()).T
            for column, draws in frame.items():
                summary = draws.mean(), draws.sem(), *draws.quantile(_CENTRAL)
                cells.append((table, rate, row, str(column), *summary))
    ours = pd.DataFrame(cells, columns=[*_KEYS, "ours", "mcse", "low", "high"])
    printed = published("zhang_simultaneous", dtype={"column": str, "published": str})
    both = ours.merge(printed, how="left", on=_KEYS).sort_values(_KEYS[:2], kind="stable")
    rounding = (0.5 * 10.0 ** -both["published"].str.partition(".")[2].str.len()).fillna(0)
    both["low"] -= rounding
    both["high"] += rounding
    both["published"] = both["published"].astype(float)
    return both[[*_KEYS, "published", "ours", "mcse", "low", "high"]]


def rows(compared: pd.DataFrame) -> Iterator[Row]:
    """A fidelity row for each printed number. The stand-in's two betas were fitted to Table 1."""
    for cell in compared.dropna(subset="published").to_dict("records"):
        row, column = (LABELS.get(cell[key], cell[key]) for key in ("row", "column"))
        role: Role = "calibration" if cell["table"] == 1 else "prediction"
        item = f"Table {cell['table']}, {cell['rate']}, {row}: {column}"
        yield number(item, cell["published"], cell["ours"], cell["low"], cell["high"], role)


def sample_rows(cube: xr.Dataset, one: Replay) -> Iterator[Row]:
    """What the text says of the sample. The stand-in's sample sizes were fitted to all of it."""
    sizes = one.sample.by_area().n
    areas, total = sizes.size, sizes.sum()
    yield number("Section 4.1: sampled municipalities", 432, areas, areas, areas, "calibration")
    yield number("Section 4.1: persons in the sample", 21_676, total, total, total, "calibration")
    shares = realisations(cube, "degenerate_share").sel(estimator="direct")
    for rate, printed in zip(RATES, (30, 260), strict=True):
        counts = np.rint(areas * shares.sel(superpopulation=rate).to_numpy())
        low, high = np.quantile(counts, _CENTRAL)
        item = f"Section 4.2, {rate}: degenerate samples"
        yield number(item, printed, counts.mean(), low, high, "calibration")
