"""Collecting finished series into the cube."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError
from simstudy.core.streams import STREAMS
from simstudy.engine.execute.drawing import ReplicateSource
from simstudy.engine.plan.measuring import COUNTS, FURTHER_COUNTS
from simstudy.engine.plan.preflight import Outline
from simstudy.engine.plan.study import Study
from simstudy.engine.score.delta import value_and_error
from simstudy.engine.score.measured import Result
from simstudy.engine.score.over_areas import SUMMARIES, has_noise
from simstudy.engine.score.scoring import Measure
from simstudy.engine.score.series import Series
from simstudy.engine.store.blanks import Blanks
from simstudy.engine.store.fingerprint import versions
from simstudy.io.cubes import FORMAT, Contents, Variable

# For each cell of `study.cells`, the series of each estimator.
SeriesByCell = list[list[Series]]

_MOST_KEPT_VALUES = 500_000_000


class CubeMaker:
    """The cube's dimensions, which are known before the run, and the filling of it afterwards."""

    def __init__(self, study: Study, outlines: dict[ReplicateSource, Outline]) -> None:
        self.study, self.outlines = study, outlines
        self.outer = [*study.grid.dimensions, "estimator"]
        self.coordinates: dict[str, Any] = {"estimator": study.names}
        if study.scenario.groups:
            self.coordinates["group"] = [group.name for group in study.scoring.groups]
        if len({outline.categories is None for outline in outlines.values()}) > 1:
            raise InputError("Only some cells have categories. Run them as two studies.")
        if categories := [c for outline in outlines.values() for c in outline.categories or ()]:
            self.coordinates["category"] = list(dict.fromkeys(categories))
        some = next(iter(outlines.values()))
        for measure in study.scoring.measures:
            if measure.per_area:
                self.coordinates["area"] = list(some.labels or range(1, some.areas + 1))
            if along := measure.bound.part.along:
                if len(set(measure.points)) < len(measure.points):
                    raise InputError(f"{measure.bound}: {along} repeats a value. Give each once.")
                self.coordinates[along] = sorted(
                    {*self.coordinates.get(along, ()), *measure.points}
                )
        self._check_kept_size()

    def _check_kept_size(self) -> None:
        study = self.study
        elements = sum(math.prod(self._inner(measure)[1]) for measure in study.scoring.measures)
        replicates = study.scenario.populations * study.scenario.samples
        kept = elements * replicates * study.grid.included.size * len(study.names)
        if study.scoring.keep and kept > _MOST_KEPT_VALUES:
            raise InputError(
                f'keep = "replicates" would store {kept * 8 / 1e9:,.0f} GB, and the limit is 4. '
                "Keep fewer cells, measures or replicates."
            )

    def _inner(self, measure: Measure) -> tuple[list[str], list[int]]:
        """A measure's own dimensions, and the lengths of all four, used or not."""
        names = ["group", "category", "area" if measure.per_area else "", measure.bound.part.along]
        used = [name for name in names if name in self.coordinates]
        return used, [len(self.coordinates.get(name or "", [0])) for name in names]

    def make(self, table: SeriesByCell, attributes: dict[str, Any]) -> Contents:
        """The cube."""
        study = self.study
        variables: dict[str, Variable] = {}
        self._blanks = Blanks()
        self._series = [series for row in table for series in row]
        cells = np.flatnonzero(study.grid.included)
        self._places = (cells[:, None] * len(study.names) + np.arange(len(study.names))).ravel()
        self._outer_shape = (*study.grid.shape, len(study.names))
        for m, measure in enumerate(study.scoring.measures):
            variables.update(self._measure(m, measure))
        names = (*COUNTS, *FURTHER_COUNTS)
        taken = {*variables, *study.grid.axes, *study.grid.dimensions, *self.coordinates}
        counts = np.zeros((len(names), math.prod(self._outer_shape)), dtype=np.int64)
        counts[:, self._places] = np.array([series.counts for series in self._series]).T
        for name, count in zip(names, counts, strict=True):
            if name not in taken:
                variables[name] = Variable(tuple(self.outer), count.reshape(self._outer_shape), {})
        if "area_n" not in taken:
            variables.update(self._sample_sizes(table))
        axes = {name: (name, labels) for name, labels in self.coordinates.items()}
        for key, axis in study.grid.axes.items():
            axes[key] = study.grid.dimensions[axis.dimension], axis.labels
        if study.scoring.keep:
            kept = variables[f"{study.scoring.measures[0].name}_draws"]
            axes |= {
                d: (d, range(n)) for d, n in zip(kept.dims[-2:], kept.data.shape[-2:], strict=True)
            }
        coordinates = {k: Variable((d,), np.array(labels), {}) for k, (d, labels) in axes.items()}
        attributes = {
            "simstudy_format": FORMAT,
            "title": study.scenario.title,
            "measures": json.dumps([measure.name for measure in study.scoring.measures]),
            "versions": json.dumps(versions()),
            "streams": STREAMS,
            "notes": json.dumps(self._blanks.notes()),
            **self._own_looks(),
            **attributes,
        }
        return Contents(variables, coordinates, attributes)

    def _sample_sizes(self, table: SeriesByCell) -> Iterator[tuple[str, Variable]]:
        """The areas' mean sample sizes, where the cube has areas and the design has sizes."""
        if all(row[0].sizes is None for row in table):
            return
        grid, categories = self.study.grid, self.coordinates.get("category", [""])
        inner = [name for name in ("category", "area") if name in self.coordinates]
        data = np.full((grid.included.size, len(categories), len(self.coordinates["area"])), np.nan)
        for cell, row in zip(np.flatnonzero(grid.included), table, strict=True):
            series = max(row, key=lambda each: each.done)
            if series.sizes is not None:
                own = self.outlines[series.source].categories or [""]
                data[cell, [categories.index(each) for each in own]] = series.sizes.T / series.done
        data = data.reshape(*grid.shape, *(len(self.coordinates[name]) for name in inner))
        yield (
            "area_n",
            Variable((*grid.dimensions, *inner), data, {"long_name": "Mean sample size"}),
        )

    def _own_looks(self) -> dict[str, str]:
        """How parts want to be shown, where whoever draws the cube may not find them by name."""
        own = [bound for bound in self.study.bound() if not bound.part.built_in]
        renamed = [m.bound for m in self.study.scoring.measures if m.name != m.bound.part.name]
        looks = {
            "colours": {bound.name: bound.part.colour for bound in own if bound.part.colour},
            "percent": [bound.name for bound in dict.fromkeys(own + renamed) if bound.part.percent],
        }
        return {key: json.dumps(value) for key, value in looks.items() if value}

    def _measure(self, m: int, measure: Measure) -> Iterator[tuple[str, Variable]]:
        scenario, name, label = self.study.scenario, measure.name, self._label(measure)
        level, ideal = measure.level or scenario.level, measure.bound.part.ideal
        said = {"over_areas": measure.over_areas, "level": level if measure.takes_level else None}
        said["use"] = measure.bound.part.name
        blocks = {name: (m, label, level if ideal == "level" else ideal)}
        if scenario.reference is not None:
            paired = m + len(self.study.scoring.measures)
            blocks[f"{name}_diff"] = (paired, f"{label}, less {scenario.reference}'s", None)
        for key, (block, text, best) in blocks.items():
            value, error, *noise = self._values(key, measure, block, paired=block != m)
            yield key, self._variable(measure, value, text, ideal=best, **said)
            yield f"{key}_mcse", self._variable(measure, error, f"Monte Carlo error of {key}")
            if noise:
                text = f"{key} from Monte Carlo noise alone"
                yield f"{key}_noise", self._variable(measure, noise[0], text)
        if self.study.scoring.keep:
            draws = self._draws(m, measure)
            yield f"{name}_draws", self._variable(measure, draws, f"{label}, by replicate")

    def _label(self, measure: Measure) -> str:
        part, scoring = measure.bound.part, self.study.scoring
        label = part.doc.partition("\n")[0].rstrip(".") or measure.name
        if measure.takes_level and any(each.level for each in scoring.measures):
            label += f" at {100 * (measure.level or scoring.level):g}%"
        if measure.parameters:
            label += f": {', '.join(measure.parameters)}"
        if measure.over_areas:
            label += f", {SUMMARIES[measure.over_areas].words} over areas"
        return label if measure.name == part.name else f"{label} ({measure.name})"

    def _variable(self, measure: Measure, data: Array, label: str, **more: Any) -> Variable:
        used = self._inner(measure)[0]
        shape = [
            *self._outer_shape,
            *(len(self.coordinates[name]) for name in used),
            *data.shape[5:],
        ]
        dimensions = [*self.outer, *used, "population", "sample"][: len(shape)]
        attributes = {"long_name": label} | {k: v for k, v in more.items() if v is not None}
        return Variable(tuple(dimensions), data.reshape(shape), attributes)

    def _empty(self, measure: Measure, *more: int) -> Array:
        return np.full((math.prod(self._outer_shape), *self._inner(measure)[1], *more), np.nan)

    def _index(self, measure: Measure, places: Any, categories: Any) -> Any:
        """Where some series' results go. Cells and measures may each fill part of an axis."""
        groups, _, areas, _ = self._inner(measure)[1]
        along = measure.bound.part.along
        columns = [self.coordinates["category"].index(c) for c in categories] if categories else [0]
        points = [self.coordinates[along].index(p) for p in measure.points] if along else [0]
        return np.ix_(places, range(groups), columns, range(areas), points)

    def _values(self, name: str, measure: Measure, block: int, paired: bool) -> list[Array]:
        """The values and their errors, and then the noise if that biases them."""
        arrays = [self._empty(measure) for _ in range(2 + (has_noise(measure) and not paired))]
        alike: dict[Any, list[int]] = {}
        for k, series in enumerate(self._series):
            if block in series.states:
                categories = tuple(self.outlines[series.source].categories or ())
                alike.setdefault((categories, series.states[block].shape), []).append(k)
            else:
                self._blanks.absent(name, series, self._reference(k) if paired else None)
        for (categories, _), members in alike.items():
            some = [self._series[k] for k in members]
            if measure.over_areas:
                found = Result.stacked([each.result(block) for each in some])
            else:
                states = np.array([each.states[block] for each in some])
                found = value_and_error(measure, states, paired)
            index = self._index(measure, self._places[members], categories)
            for array, filling in zip(
                arrays, (found.value, found.error, found.noise), strict=False
            ):
                array[index] = filling
            self._blanks.add(name, some, found)
        return arrays

    def _reference(self, k: int) -> Series:
        """The reference's series in the same cell as the k-th."""
        names = self.study.names
        return self._series[k - k % len(names) + names.index(self.study.scenario.reference or "")]

    def _draws(self, m: int, measure: Measure) -> Array:
        scenario = self.study.scenario
        draws = self._empty(measure, max(series.done for series in self._series))
        for place, series in zip(self._places, self._series, strict=True):
            index = self._index(measure, [place], self.outlines[series.source].categories)
            for span, kept in series.draws.items():
                if (values := kept[m]) is not None:
                    draws[(*index, slice(span.start, span.stop))] = np.moveaxis(values, 0, -1)
        nesting = (1, -1) if scenario.populations == 1 else (-1, scenario.samples)
        return draws.reshape(*draws.shape[:-1], *nesting)
