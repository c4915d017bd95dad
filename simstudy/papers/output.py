"""Where a paper's reproduction finds its scenarios and data, and puts its results."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from simstudy.engine.run import run
from simstudy.io.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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

    def figure(self, name: str, figure: "Figure") -> None:
        """Write figures/NAME.png and .pdf."""
        from simstudy.display.style import save

        for suffix in "png", "pdf":
            save(figure, self.folder / "figures" / f"{name}.{suffix}")

    def table(self, name: str, table: pd.DataFrame) -> None:
        """Write results/NAME.csv."""
        with replacing(self.folder / "results" / f"{name}.csv") as draft:
            table.to_csv(draft, index=False, float_format="%.6g")
