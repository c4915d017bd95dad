"""A scenario made ready to run: every part found and bound, in every cell of the grid."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from simstudy.core.errors import InputError, located, name_some, refuse_unknown, suggest, warn
from simstudy.core.parts import Part
from simstudy.core.parts.needs import SampleField
from simstudy.core.parts.options import Bound, as_table, bind, option_names
from simstudy.core.parts.registry import Registry
from simstudy.core.parts.targeting import target_of
from simstudy.core.parts.values import DataFile, leaves
from simstudy.engine.execute.activity import Running
from simstudy.engine.execute.drawing import ReplicateSource
from simstudy.engine.plan import memory
from simstudy.engine.plan.cuts import Stops
from simstudy.engine.plan.grid import Axis, Grid, Index
from simstudy.engine.plan.measuring import check_cube_names, refuse_repeats, scoring_of
from simstudy.engine.plan.scenario import DRAWN, Scenario, misplaced, set_nested
from simstudy.io.digests import digest_now, is_litter

_FEWEST_FOR_PRECISION, _MOST_FOR_PRECISION = 20, 100_000


@dataclass(frozen=True)
class Cell:
    """One point of the grid."""

    index: Index
    source: ReplicateSource
    estimators: tuple[Bound, ...]
    reference: Bound | None


class _Slot:
    """A place in the scenario that holds a part, with the axes that vary it."""

    def __init__(self, kind: str, table: dict[str, Any], study: "Study") -> None:
        self.kind, self.table, self.study, self.registry = kind, table, study, study.registry
        self.family: Axis | None = None
        self.axes: dict[str, Axis] = {}
        self._bound: dict[Index, Bound] = {}

    def parts(self) -> list[Part]:
        """The parts that it holds, in one cell or another."""
        entries = self.family.values if self.family else [self.table]
        return [self.registry.find(self.kind, as_table(self.kind, e)["use"]) for e in entries]

    def options(self) -> set[str]:
        """The options of any of them."""
        return {name for part in self.parts() for name in option_names(part)}

    def bound(self, cell: Index) -> Bound:
        """The part with its options in one cell."""
        axes = [*self.axes.values(), *([self.family] if self.family else [])]
        key = tuple(cell[axis.dimension] for axis in axes)
        if key not in self._bound:
            bound = bind(self.kind, self._entry(cell), self.registry, self.study.folder)
            needed = {need.name for need in bound.all_needs if not isinstance(need, SampleField)}
            tables = {name: file for name, file in self.study.tables.items() if name in needed}
            self._bound[key] = replace(bound, tables=tables)
        return self._bound[key]

    def _entry(self, cell: Index) -> dict[str, Any]:
        entry = dict(self.table)
        if self.family:
            entry |= as_table(self.kind, self.family.values[cell[self.family.dimension]])
        for option, axis in sorted(self.axes.items()):
            set_nested(entry, option, axis.values[cell[axis.dimension]])
        if self.family:  # An option goes to those of the families that have it.
            own = option_names(self.registry.find(self.kind, entry["use"]))
            entry = {k: v for k, v in entry.items() if k in own or k not in self.options()}
        return entry


class Study:
    """A checked scenario. `out` is where its cube goes, which is never among its inputs."""

    def __init__(self, scenario: Scenario, out: Path | None = None) -> None:
        self.scenario, self.folder = scenario, Path(scenario.folder or "")
        if "plugins" in {*scenario.grid, *_keys(scenario.design), *_keys(scenario.superpopulation)}:
            raise InputError(misplaced("plugins").strip())
        self.plugins = [self.folder / Path(plugin).expanduser() for plugin in scenario.plugins]
        with Running(f"the plugin {name_some(p.name for p in self.plugins)}", timed=False):
            self.registry = Registry(self.plugins)
        with located("depends"):
            self.depends = self._depends(out and out.absolute())
        with located("tables"):
            named = (scenario.tables or {}).items()
            self.tables = {k: DataFile.at(self.folder / Path(v).expanduser()) for k, v in named}
        with located("estimators"):
            tables = [as_table("estimator", entry) for entry in scenario.estimators]
            self.names = [str(table.get("name", table["use"])) for table in tables]
            refuse_repeats(self.names)
        self._estimators = {
            name: _Slot("estimator", table, self)
            for name, table in zip(self.names, tables, strict=True)
        }
        with located("grid"):
            self.grid = Grid(scenario.grid, {*self.names, "estimators", *DRAWN})
        kinds = DRAWN if scenario.target is not None or "target" in self.grid.axes else DRAWN[:2]
        self._drawn = {kind: self._drawn_slot(kind) for kind in kinds}
        for axis in self.grid.axes.values():
            if axis.key not in self._drawn:
                self._attach(axis)
        self.scoring = scoring_of(scenario, self.names, self.registry, self.folder)
        check_cube_names(self.scoring, self.grid)
        self.stops = self._stops()
        memory.check_plan(
            int(self.grid.included.sum()), len(self.names), len(self.scoring.measures)
        )
        self.cells = self._cells()
        self.scoring = replace(self.scoring, home=self.home)
        if self.depends and not any(each.is_own for each in self.bound()):
            warn("depends: it concerns your own parts, and this study has none. Leave it out.")
        if unused := self.tables.keys() - {name for each in self.bound() for name in each.tables}:
            warn(
                f"tables: no estimator needs {name_some(sorted(unused))}. Leave it out, or see "
                "what a method needs with `simstudy list NAME`."
            )

    def _depends(self, out: Path | None) -> list[tuple[Path, str]]:
        """The files that the scenario declares, and those in its folders, with their digests."""
        files = []
        for name in self.scenario.depends or ():
            path = self.folder / Path(name).expanduser()
            if not os.path.exists(path):  # noqa: PTH110 (it never raises)
                raise InputError(f"There is no {path}. Paths are relative to the scenario.")
            if out and path.is_dir() and out.resolve().is_relative_to(path.resolve()):
                raise InputError(f"The cube would be written in {path}. Name the files in it.")
            inside = (each for each in path.rglob("*") if not is_litter(each.relative_to(path)))
            files += [path, *sorted(inside)]
        return [(file, digest_now(file)) for file in files]

    def _drawn_slot(self, kind: str) -> _Slot:
        entry = {} if (given := getattr(self.scenario, kind)) is None else given
        table = dict(entry) if isinstance(entry, Mapping) else as_table(kind, entry)
        slot = _Slot(kind, table, self)
        slot.family = self.grid.axes.get(kind)
        if "use" not in table and slot.family is None:
            guess = [
                f" Is '{key}' meant to be 'use'?"
                for key in table
                if "'use'?" in suggest(key, ["use"])
            ]
            raise InputError(
                f'The {kind} is not named. Add [{kind}] with use = "...".{"".join(guess)}'
            )
        for key in sorted(table.keys() - slot.options()):
            if hint := misplaced(key):
                raise InputError(f"[{kind}] has no option '{key}'.{hint}")
        return slot

    def _attach(self, axis: Axis) -> None:
        """Give an axis to the parts whose option it sets."""
        slots = self._drawn | self._estimators
        targets = {
            f"{name}.{option}": [(slot, option)]
            for name, slot in slots.items()
            for option in slot.options()
        }
        for prefix, group in ("estimators.", self._estimators), ("", self._drawn):
            for slot in group.values():
                for option in slot.options():
                    targets.setdefault(prefix + option, []).append((slot, option))
        key, dot, inner = axis.key.partition(".model.")
        key += ".model" if dot else ""
        if key not in targets:
            qualified = [name for name in targets if name.endswith(f".{key}")]
            hint = f'An estimator\'s option is qualified: "{qualified[0]}".' if qualified else ""
            raise InputError(
                f"grid: '{axis.key}' is no parameter of these parts. "
                + (hint or misplaced(key).strip() or suggest(key, [*targets, "zip", "exclude"]))
            )
        if "." not in key and len(targets[key]) > 1:
            one, other = (slot.kind for slot, _ in targets[key][:2])
            raise InputError(
                f"grid: both the {one} and the {other} have '{key}'. "
                f'Write "{one}.{key}" or "{other}.{key}".'
            )
        for slot, option in targets[key]:
            option += f".{inner}" if dot else ""
            if option in slot.axes:
                raise InputError(
                    f"grid: '{axis.key}' and '{slot.axes[option].key}' set the same option. "
                    "Drop one."
                )
            slot.axes[option] = axis

    def _stops(self) -> Stops:
        scenario = self.scenario
        units = scenario.samples if scenario.populations == 1 else scenario.populations
        if not scenario.precision:
            if scenario.max_populations is not None:
                raise InputError(
                    "max_populations has no use without precision. Add one, or drop it."
                )
            return Stops(units, units)
        names = [measure.name for measure in self.scoring.measures]
        refuse_unknown(scenario.precision, names, "precision: '{}' is none of the measures.")
        most = scenario.max_populations or max(units, _MOST_FOR_PRECISION)
        if most < units:
            raise InputError(f"max_populations = {most} is below the minimum of {units}. Raise it.")
        # An error estimated from fewer units is too rough to stop on.
        return Stops(min(max(units, _FEWEST_FOR_PRECISION), most), most)

    def _cells(self) -> list[Cell]:
        scenario, cells = self.scenario, []
        samples = None if scenario.populations == 1 else scenario.samples
        sources: dict[tuple[Bound, ...], ReplicateSource] = {}
        for index in self.grid.cells():
            parts = tuple(slot.bound(index) for slot in self._drawn.values())
            if parts not in sources:
                position = tuple(map(int, index)) if scenario.streams == "by_position" else ()
                shared = scenario.streams != "independent"
                sources[parts] = ReplicateSource(
                    parts[0],
                    parts[1],
                    scenario.seed,
                    samples,
                    shared,
                    position,
                    target_of(*parts[2:]),
                )
            estimators = {name: slot.bound(index) for name, slot in self._estimators.items()}
            reference = estimators.get(scenario.reference or "")
            cells.append(Cell(index, sources[parts], tuple(estimators.values()), reference))
        return cells

    def bound(self) -> list[Bound]:
        """Every part with its options, models of rules included."""
        slots = [*self._drawn.values(), *self._estimators.values()]
        bound = [each for slot in slots for each in slot._bound.values()]
        bound += [measure.bound for measure in self.scoring.measures]
        return bound + [each.model for each in bound if each.model]

    @cached_property
    def files(self) -> dict[str, str]:
        """The data files that it names or declares, with their digests."""
        named = [(file.path, file.digest) for bound in self.bound() for file in bound.files]
        return {os.path.normpath(path): digest for path, digest in named + self.depends}

    @cached_property
    def named(self) -> set[Path]:
        """Those, and the plugins."""
        return {Path(os.path.normpath(each)) for each in (*map(str, self.plugins), *self.files)}

    @cached_property
    def home(self) -> Path:
        """Where the study lies: its folder, or where a dict names all its files in full."""
        if not (self.named and self.scenario._adrift):
            return self.folder
        words = {Path(word) for word in leaves(self.scenario.model_dump()) if isinstance(word, str)}
        first = (self.plugins or sorted(self.named))[0]
        return first.parent.resolve() if first in words else self.folder


def _keys(entry: Any) -> Iterable[str]:
    return entry if isinstance(entry, Mapping) else ()
