"""Comparing a paper's figures from one census with ours from many realisations of a stand-in."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simstudy.core.data.arrays import Array
from simstudy.papers.fidelity import Band, Role, Row, number
from simstudy.papers.output import published

# A figure's place: the item, such as a table, and its row and column there.
Key: TypeAlias = tuple[str, str, str]
# Each figure's value in each realisation.
Draws: TypeAlias = dict[Key, Array]

_PLACE = ["item", "row", "column"]


def printed_figures(paper: str) -> dict[Key, str]:
    """A paper's figures, as text with the printed digits."""
    table = published(paper, dtype=str, keep_default_na=False)
    return {(item, row, column): text for item, row, column, text in table.to_numpy()}


def rounding(text: str) -> float:
    """Half a unit in the last printed place."""
    return 0.5 * 10.0 ** int(Decimal(text).as_tuple().exponent)


def joined(batches: Iterable[Draws]) -> Draws:
    """The draws of consecutive batches, end to end."""
    parts = list(batches)
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def central(values: ArrayLike) -> Band:
    """The central 95% of the realisations."""
    low, high = np.quantile(np.asarray(values, dtype=float), [0.025, 0.975])
    return low, high


def bands(draws: Draws, printed: Mapping[Key, str]) -> pd.DataFrame:
    """Each figure's mean, its Monte Carlo error, and the central 95% of the realisations.

    The band is widened by the rounding of the printed figure, where there is one.
    """
    rows = []
    for key, values in draws.items():
        text = printed.get(key)
        slack = 0.0 if text is None else rounding(text)
        low, high = central(values)
        mcse = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else 0.0
        rows.append((*key, float(text or "nan"), values.mean(), mcse, low - slack, high + slack))
    return pd.DataFrame(rows, columns=[*_PLACE, "published", "ours", "mcse", "low", "high"])


def item_name(key: Key) -> str:
    """What the fidelity table calls a figure."""
    return f"{key[0]}: {', '.join(filter(None, key[1:]))}"


def fidelity_rows(table: pd.DataFrame, role: Role) -> list[Row]:
    """A row for each printed figure in a table of `bands`."""
    return [
        number(item_name((r.item, r.row, r.column)), r.published, r.ours, r.low, r.high, role)
        for r in table.dropna(subset="published").itertuples()
    ]
