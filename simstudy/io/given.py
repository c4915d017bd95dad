"""What the user gave: tables, and the names of their columns. Areas are joined by label."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, name_some, suggest
from simstudy.core.limits import MAX_AREAS, MAX_SAMPLE_SIZE, MAX_TABLE_CELLS
from simstudy.core.parts.needs import Supplied
from simstudy.io.cells import key
from simstudy.io.labels import Labels
from simstudy.io.reading import Reading, Source, Table, as_table
from simstudy.io.settings import check_flag

# Each is a column's usual name, and the flag and keyword that give it another.
ROLES = ("area", "category", "n", "y", "size", "direct", "se", "value", "weight")

Names: TypeAlias = str | Iterable[str]


def flag_of(role: str) -> str:
    """The flag that names a role's column."""
    return f"--{role}" if role in ROLES else f"--column {role}"


@dataclass(frozen=True, eq=False)
class Given:
    """The tables of one call, with the user's choices of columns.

    Attributes:
        data, frame: the survey, and the population's areas if they were given.
        tables: further tables by name, from --table NAME=FILE.
        columns: role -> column, where the user named one.
        x, classes, auxiliary: the columns given to the flags of those names.
        by: whether estimates are wanted by "area" or by "cell", if that has been settled.
        supplied: what has been read for a method's needs.
        used: the flags that have been read from, such as "--table margins". Copies share it.
    """

    data: Table
    frame: Table | None = None
    tables: Mapping[str, Table] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    x: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    auxiliary: tuple[str, ...] = ()
    by: Literal["area", "cell"] | None = None
    supplied: Supplied = field(default_factory=Supplied)
    used: set[str] = field(default_factory=set)

    def column(self, role: str) -> str:
        """The name of the column that has this role."""
        self.used.add(flag_of(role))
        return self.columns.get(role, role)

    def has(self, role: str, table: Table | None = None) -> bool:
        """Whether a table, by default the data, has the column for a role.

        An empty column counts only if the user named it.
        """
        table = self.data if table is None else table
        return table.has(self.columns[role]) if role in self.columns else table.has_values(role)

    def require(self, role: str, table: Table | None = None) -> str:
        """The name of the column for a role, which the table must have."""
        flag = flag_of(role) + (" COLUMN" if role in ROLES else "=COLUMN")
        table = self.data if table is None else table
        table.require(self.column(role), f"Add it, or name the right column with {flag}.")
        return self.column(role)

    def numbers(self, role: str, table: Table | None = None, **checks: Any) -> Array:
        """The numbers of a role, with the checks of `Table.numbers`."""
        return (self.data if table is None else table).numbers(self.require(role, table), **checks)

    def table(self, name: str) -> Table | None:
        """A further table, if it was given."""
        self.used.add(f"--table {name}")
        return self.tables.get(name)

    @property
    def home(self) -> Table:
        """The table that lists all the areas: the frame, or else the data."""
        return self.data if self.frame is None else self.frame

    @cached_property
    def areas(self) -> Labels:
        """All the areas, sampled or not."""
        areas = Labels.of(self.home, self.require("area", self.home))
        if len(areas) > MAX_AREAS:
            raise InputError(
                f"{self.home.name} has {len(areas):,} areas, and the limit is {MAX_AREAS:,}. "
                "Split the file, or merge areas."
            )
        return areas

    @property
    def frame_by_cell(self) -> bool:
        """Whether the frame has a row for each area and category, and not one for each area."""
        frame = self.frame
        return frame is not None and self.has("category", frame) and len(frame) > len(self.areas)

    @property
    def by_estimates(self) -> bool:
        """Whether data by category are direct estimates, and not counts."""
        named = self.columns.keys() & {"direct", "se"}
        return self.has("direct") and bool(named or not self.has("y"))

    def categories(self) -> Labels:
        """The categories of the frame, if it has cells, or else of the data."""
        home = self.home if self.frame_by_cell else self.data
        categories = Labels.of(home, self.require("category", home))
        if len(self.areas) * len(categories) > MAX_TABLE_CELLS:
            raise InputError(
                f"{home.name} has {len(self.areas):,} areas and {len(categories):,} categories, "
                f"or over {MAX_TABLE_CELLS:,} cells. Check --category, or merge categories."
            )
        return categories

    def counts(self) -> dict[str, Array]:
        """`n` and `y` by row. A row where both are blank or zero has no sample."""
        data = self.data
        n = self.numbers("n", blank=True, whole=True, least=0, most=MAX_SAMPLE_SIZE)
        y = self.numbers("y", blank=True, whole=True, least=0)
        n_name, y_name = self.column("n"), self.column("y")
        remedy = "Fill it in, or leave both blank if there is no sample."
        data.refuse(
            np.isnan(y) & (n > 0), f"'{y_name}' is missing, but '{n_name}' is not. {remedy}"
        )
        data.refuse(
            np.isnan(n) & (y >= 0), f"'{n_name}' is missing, but '{y_name}' is not. {remedy}"
        )
        data.refuse(
            y > n,
            lambda row: (
                f"'{y_name}' is {y[row]:.15g}, which is above '{n_name}', {n[row]:.0f}. "
                "Successes cannot exceed the sample size: correct one of them."
            ),
        )
        return {"n": np.nan_to_num(n).astype(np.int64), "y": np.nan_to_num(y).astype(np.int64)}

    @cached_property
    def _located(self) -> dict[Table, Array]:
        return {}

    def locate(self, table: Table | None = None) -> Array:
        """The position among `areas` of each row of a table, by default the data."""
        table = self.data if table is None else table
        if table not in self._located:
            column = self.require("area", table)
            self._located[table] = self.areas.locate(table, column, self.home.name)
        return self._located[table]

    def holder(self, column: str) -> Table:
        """The table in which to find a property of the areas: the frame, or else the data."""
        if self.frame is not None and self.frame.has(column):
            return self.frame
        other = "" if self.frame is None else f"{self.frame.name} lacks it too. "
        self.data.require(column, f"{other}Add it, or name another.")
        return self.data

    def role_holder(self, role: str) -> Table:
        """Likewise for the column of a role, which need not be there."""
        return self.home if self.has(role, self.home) else self.data

    def by_area(self, table: Table, column: str, values: Array) -> Array:
        """One value an area, from a column's values, which must be the same in all its rows."""
        area = self.locate(table)
        present, first = np.unique(area, return_index=True)
        if len(present) < len(self.areas):
            absent = np.setdiff1d(np.arange(len(self.areas)), present)
            raise InputError(
                f"There is no '{column}' for {name_some(self.areas.names[i] for i in absent)}, "
                f"which {table.name} lacks. Put that column in {self.home.name}."
            )
        own = values[first][area]
        table.refuse(
            (values != own) & (own == own) | (own != own) & (values == values),
            lambda row: (
                f"'{column}' is {table.cell(column, row)}, but it is "
                f"{table.cell(column, first[area[row]])} in row {table.rows[first[area[row]]]}. "
                "Give it one value for the whole area."
            ),
        )
        return np.asarray(values[first])

    def area_numbers(self, column: str, **checks: Any) -> Array:
        """A number for each area, from the frame or the data."""
        table = self.holder(column)
        return self.by_area(table, column, table.numbers(column, **checks))

    def area_codes(self, column: str) -> tuple[list[str], Array]:
        """The sorted labels of a grouping of the areas, and each area's position among them."""
        table = self.holder(column)
        levels, codes = table.codes(column)
        return levels, self.by_area(table, column, codes)


def gather(
    data: Source,
    *,
    frame: "Source | None" = None,
    tables: Mapping[str, Source] | None = None,
    columns: Mapping[str, str] | None = None,
    x: Names = (),
    classes: Names = (),
    auxiliary: Names = (),
    by: Literal["area", "cell"] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    drop: Names = (),
    **roles: str | None,
) -> Given:
    """Read the tables. The keywords are those of `simstudy.estimate`."""
    if keyword := min(roles.keys() - {*ROLES, "z"}, default=None):
        raise InputError(
            f"There is no keyword '{keyword}'. {suggest(keyword, ROLES)} "
            f'A method\'s option goes in its text, as in "NAME:{keyword}=VALUE".'
        )
    check_flag("by", by, by in (None, "area", "cell"), "area or cell")
    named = {role: str(c) for role, c in {**(columns or {}), **roles}.items() if c is not None}
    labels = {role: named.get(role, role) for role in ("area", "category")}
    expect = [named.get(role, role) for role in (*ROLES, *named)]
    # As in R, factor(region) says that a column's numbers are only labels.
    marked = {c: match[1] for c in _names(x) if (match := re.fullmatch(r"factor\((.+)\)", c))}

    def read(source: Source, name: str, **place: Any) -> Table:
        reading = Reading(encoding, delimiter, decimal, drop=_names(drop), **place)
        table = as_table(source, reading, name=name, expect=expect, **labels)
        factors = table.factors | {*map(key, marked.values())}
        return replace(table, factors=factors, sizes=frozenset({key(named.get("size", "size"))}))

    given = Given(
        read(data, "the data", sheet=sheet, header_row=header_row),
        None if frame is None else read(frame, "the frame"),
        {name: read(source, f"the table '{name}'") for name, source in (tables or {}).items()},
        named,
        tuple(marked.get(column, column) for column in _names(x)),
        _names(classes),
        _names(auxiliary),
        by,
    )
    every = [given.data, given.home, *given.tables.values()]
    _refuse_absent(given, every)
    if unknown := [label for label in _names(drop) if all(label not in t.dropped for t in every)]:
        raise InputError(
            f"--drop: {given.data.name} has no area or category {name_some(unknown)}. Correct "
            "the label: case and leading zeros count."
        )
    return given


def _names(names: Names | None) -> tuple[str, ...]:
    listed = [names] if isinstance(names, str) else () if names is None else names
    return tuple(dict.fromkeys(map(str, listed)))


def _refuse_absent(given: Given, tables: Sequence[Table]) -> None:
    """A column that the user named must be somewhere, even if its role is optional."""
    for role in given.columns:
        if not any(given.has(role, table) for table in tables):
            given.require(role)
