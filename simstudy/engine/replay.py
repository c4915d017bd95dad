"""Finding one replicate of a study again."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from simstudy.core.arrays import Array
from simstudy.core.errors import InputError, located, suggest
from simstudy.core.estimate import Estimate
from simstudy.core.population import Population
from simstudy.core.sample import Sample
from simstudy.core.streams import stream
from simstudy.engine.attempts import attempts, failures
from simstudy.engine.drawing import width
from simstudy.engine.layout import Layout, batch_within
from simstudy.engine.scenario import Source, read_scenario
from simstudy.engine.study import Cell, Study
from simstudy.io.cubes import load


@dataclass(frozen=True)
class Replay:
    """One replicate. The population, the sample and each estimate are batches of one.

    Attributes:
        errors: for each estimator that failed, its exception with the traceback, ready for
            `pdb.post_mortem(error.__traceback__)`.
    """

    cell: dict[str, Any]
    population: Population
    sample: Sample
    estimates: dict[str, Estimate]
    errors: dict[str, Exception]

    @property
    def truth(self) -> Array:
        """The true values."""
        return self.population.values[0]


def replay(
    scenario: Source | xr.Dataset,
    cell: Mapping[str, Any] | None = None,
    population: int = 0,
    sample: int = 0,
    *,
    estimators: Sequence[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    debug: bool = False,
) -> Replay:
    """Draw one replicate again, exactly as a run does, and apply the estimators to it.

    Args:
        scenario: as for `run`; or a cube, or the path of one.
        cell: the coordinates of the grid's cell, such as {"rho": 0.05, "n": 30}.
        population, sample: which replicate, each counted from 0.
        estimators: the names of those to apply; by default all.
        overrides: as for `run`.
        debug: raise the first estimator's error, for a debugger to catch, instead of keeping it.
    """
    path = None if isinstance(scenario, Mapping) else os.fspath(scenario)
    if path and Path(path).suffix == ".nc":
        scenario = load(path)
    if isinstance(scenario, xr.Dataset):
        scenario = json.loads(scenario.attrs["scenario"])
    with located(path) if path else nullcontext(), np.errstate(all="ignore"):
        study = Study(read_scenario(scenario, overrides or {}))  # type: ignore[arg-type]
        names = [estimators] if isinstance(estimators, str) else estimators or study.names
        for name in sorted(set(names) - set(study.names)):
            raise InputError(f"The study has no estimator '{name}'. {suggest(name, study.names)}")
        result = _replay(study, _find(study, cell or {}), _number(study, population, sample), names)
    if debug and result.errors:
        raise next(iter(result.errors.values()))
    return result


def _find(study: Study, coordinates: Mapping[str, Any]) -> Cell:
    grid = study.grid
    chosen = np.zeros(grid.shape, dtype=bool)
    chosen[grid.select(coordinates)] = True
    cells = [cell for cell in study.cells if chosen[cell.index]]
    if not cells:
        raise InputError("That cell is excluded, or not on the grid. Choose one that is run.")
    if len(cells) > 1:
        raise InputError(
            f"{len(cells):,} cells fit. Name one, with --cell KEY=VALUE (cell={{...}} in Python) "
            f"for each axis; the first has {grid.describe(cells[0].index)}."
        )
    return cells[0]


def _number(study: Study, population: int, sample: int) -> int:
    single = study.scenario.populations == 1
    most = study.stops.most
    populations, samples = (1, most) if single else (most, study.scenario.samples)
    for name, value, count in ("population", population, populations), ("sample", sample, samples):
        if not 0 <= value < count:
            raise InputError(f"There is no {name} {value}. Choose from 0 to {count - 1:,}.")
    return int(population * samples + sample)


def _replay(study: Study, cell: Cell, replicate: int, names: Sequence[str]) -> Replay:
    source = cell.source
    layout = Layout(source.samples or 1, width(source.populations(stream("trial"), 2)))
    chunk = source.draw(layout, replicate)
    estimates, errors = {}, {}
    for estimator in [each for each in cell.estimators if each.name in names]:
        batch = chunk.part(batch_within(layout, study.stops, replicate, estimator.pace))
        row = replicate - batch.span.start
        (attempt,) = attempts(estimator, source, batch, only=row)
        errors |= {estimator.name: error for rows, error in failures(attempt, batch) if row in rows}
        if attempt.estimate is not None:
            estimates[estimator.name] = attempt.estimate.row(row - attempt.rows.start)
    one = chunk.part(range(replicate, replicate + 1))
    return Replay(study.grid.coordinates(cell.index), one.population, one.sample, estimates, errors)
