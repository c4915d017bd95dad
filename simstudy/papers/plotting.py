"""What the papers' figures share, beyond the style of all figures."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from simstudy.core.data.arrays import Array
from simstudy.display import style

ERROR_BANDS = f"Bands are {style.BAND} Monte Carlo errors each way."
ERROR_BARS = f"Bars are {style.BAND} Monte Carlo errors each way."


def measure_curve(
    ax: Axes, cube: xr.Dataset, x: str, measure: str, estimator: str, **line: Any
) -> None:
    """One estimator's measure against `x`, in its band of Monte Carlo error."""
    own = cube.sel(estimator=estimator)
    style.curve(ax, own[x], own[measure], own[f"{measure}_mcse"], estimator, **line)


def against_truth(ax: Axes, truth: Array, estimates: Array, **points: Any) -> float:
    """Plot estimates against true values, about the line of no error. Returns their RMSE."""
    ax.plot(truth, estimates, "o", **points)
    ax.axline((truth[0], truth[0]), slope=1, color="#444444", linewidth=0.8, zorder=1.5)
    return float(((estimates - truth) ** 2).mean() ** 0.5)


def same_limits(ax: Axes) -> None:
    """Give both axes the limits that hold everything on either."""
    ends = (*ax.get_xlim(), *ax.get_ylim())
    ax.set(xlim=(min(ends), max(ends)), ylim=(min(ends), max(ends)))
