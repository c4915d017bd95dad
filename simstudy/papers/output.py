"""Where a paper's reproduction finds its scenarios and data, and puts its results."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from simstudy.display import style
from simstudy.engine.run import run
from simstudy.io.atomic import replacing

_PACKAGE = Path(__file__).parents[1]


def scenario_path(name: str) -> Path:
    """A shipped scenario: inside the package in a wheel, beside it in a checkout."""
    inside = _PACKAGE / "scenarios"
    return (inside if inside.is_dir() else _PACKAGE.parent / "scenarios") / f"{name}.toml"


def scenario(name: str) -> dict[str, Any]:
    """A shipped scenario as a dict, to vary or to replay."""
    return tomllib.loads(scenario_path(name).read_text("utf-8"))


def published(name: str, **options: Any) -> pd.DataFrame:
    """A table of published numbers. Lines that start with # give its credit."""
    return pd.read_csv(_PACKAGE / "papers" / "data" / f"{name}.csv", comment="#", **options)


def tabulated(cube: xr.Dataset, measures: Iterable[str], *others: str) -> pd.DataFrame:
    """A row for each cell and estimator: the measures with their errors, then other variables."""
    columns = [name for measure in measures for name in (measure, f"{measure}_mcse")]
    return cube[[*columns, *others]].to_dataframe().reset_index()


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table of results, to six digits."""
    with replacing(path) as draft:
        table.to_csv(draft, index=False, float_format="%.6g")


@dataclass(frozen=True)
class Output:
    """A folder that gets `results/` and `figures/`."""

    folder: Path
    jobs: int | None = None
    progress: bool = False

    def study(self, name: str) -> xr.Dataset:
        """Run a shipped scenario into results/NAME.nc. Saved work is reused."""
        out = self.folder / "results" / f"{name}.nc"
        return run(scenario_path(name), jobs=self.jobs, out=out, progress=self.progress)

    def figure(self, name: str, figure: Figure) -> None:
        """Write figures/NAME.png and .pdf."""
        # Laying it out takes as long as drawing it, and would be done again for each format.
        if layout := figure.get_layout_engine():
            layout.execute(figure)
            figure.set_layout_engine(None)
        for suffix in "png", "pdf":
            style.save(figure, self.folder / "figures" / f"{name}.{suffix}")

    def table(self, name: str, table: pd.DataFrame) -> None:
        """Write results/NAME.csv."""
        write_csv(table, self.folder / "results" / f"{name}.csv")
