"""What the user gave: tables, and the names of their columns. Areas are joined by label."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, name_some, warn
from simstudy.core.limits import MAX_AREAS, MAX_SAMPLE_SIZE, MAX_TABLE_CELLS
from simstudy.core.parts.needs import Supplied
from simstudy.core.parts.targeting import Target
from simstudy.io.labels import Labels
from simstudy.io.marks import flags_for
from simstudy.io.row_keys import area_remedy
from simstudy.io.table import Table

# Each is a column's usual name, and the flag and keyword that give it another.
ROLES = ("area", "category", "n", "y", "size", "direct", "se", "value", "weight", "exposure")
# These are found by name too, and may share a column with another role.
DESIGN = ("stratum", "cluster")
# The forms of an estimate's error. Only `se` is found by its name.
ERRORS = ("se", "variance", "moe", "lower", "upper")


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
        errors, given_level: the roles that give the estimates' errors, and their confidence level.
        ignored: the columns that do not get the role that their names suggest.
        lonely, target: the rule for a stratum with one cluster, and what is estimated of the units.
        census: the population's units, where some method needs them.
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
    errors: tuple[str, ...] = ("se",)
    given_level: float | None = None
    ignored: tuple[str, ...] = ()
    lonely: str | None = None
    target: Target | None = None
    census: Table | None = None

    @property
    def roles(self) -> tuple[str, ...]:
        """Those that have a flag of their own. No column has two of them."""
        return tuple(dict.fromkeys((*ROLES, *self.errors)))

    @property
    def keywords(self) -> dict[str, Any]:
        """What `estimate` must be told, to read `data` again as it was read here."""
        named = {role: c for role, c in self.columns.items() if role in (*self.roles, *DESIGN)}
        settings = {"given_level": self.given_level, "lonely": self.lonely, "target": self.target}
        return named | settings | {"ignore": self.ignored}

    def flag(self, role: str) -> str:
        """The flag that names a role's column."""
        return f"--{role}" if role in (*self.roles, *DESIGN) else f"--column {role}"

    def column(self, role: str) -> str:
        """The name of the column that has this role."""
        self.used.add(self.flag(role))
        return self.columns.get(role, role)

    def has(self, role: str, table: Table | None = None) -> bool:
        """Whether a table, by default the data, has the column for a role.

        An empty column counts only if the user named it.
        """
        table = self.data if table is None else table
        there = table.has(self.columns[role]) if role in self.columns else table.has_values(role)
        return there and not self._rival(role, table)

    def _rival(self, role: str, table: Table) -> str | None:
        """The other role that has the column which this one's name leads to; or "ignore"."""
        name = self.columns.get(role, role)
        found = table.find(name)
        if role not in self.columns and any(table.find(c) == found for c in self.ignored):
            return "ignore"
        others = [other for other in self.roles if other != role and role in self.roles]
        if role in self.columns:
            # Case does not count, unless it is all that tells `N` from `n`.
            spelt = {table.columns[index] for index in found} - {name}
            return next((o for o in others if self.columns.get(o, o) in spelt), None)
        return next((o for o in others if found and self._claim(o, table) == found), None)

    def _claim(self, role: str, table: Table) -> list[int]:
        """The column of a table that the user has named for a role."""
        if role not in self.columns or not self.has(role, table):
            return []
        own = self.role_holder(role) if role == "size" else self.data
        return table.find(self.columns[role]) if table is own or role in ROLES[:2] else []

    def refuse_two_roles(self) -> None:
        """Refuse a column that is named twice."""
        for table in self.data, self.home:
            for one, other in itertools.combinations(self.roles, 2):
                if self._claim(other, table) == (found := self._claim(one, table)) and found:
                    raise InputError(
                        f"{table.name}: '{table.columns[found[0]]}' is given to both --{one} and "
                        f"--{other}, but one column cannot have two roles. Correct one of them."
                    )

    def require(self, role: str, table: Table | None = None) -> str:
        """The name of the column for a role, which the table must have."""
        name, flag = self.column(role), self.flag(role)
        flag += "=" if flag.startswith("--column") else " "
        table = self.data if table is None else table
        remedy = f"Add it, or name the right column with {flag}COLUMN."
        if role == "area" and table is self.data and not table.has(name):
            remedy = area_remedy(table)
        header = table.columns[table.require(name, remedy, flag * (table is self.data))]
        if (rival := self._rival(role, table)) is None:
            return name
        cause = f"'{header}' is that for --{rival}, and one column cannot have two roles"
        if rival == "ignore":
            cause = f"'{header}' is ignored"
        raise InputError(f"{table.name} has no column for {self.flag(role)}: {cause}. {remedy}")

    def or_ignore(self, role: str) -> str:
        """The last sentence of an error about a column that was found by its name alone."""
        table = self.role_holder(role) if role == "size" else self.data
        if role in self.columns or not self.has(role, table):
            return ""
        found = table.find(role)[:5]
        flags = flags_for("--ignore", map(table.address, found))
        return f" If '{table.columns[found[0]]}' means something else, give {flags}."

    def numbers(self, role: str, table: Table | None = None, **checks: Any) -> Array:
        """The numbers of a role, with the checks of `Table.numbers`."""
        return (self.data if table is None else table).numbers(self.require(role, table), **checks)

    def table(self, name: str) -> Table | None:
        """A further table, if it was given."""
        self.used.add(f"--table {name}")
        return self.tables.get(name)

    @property
    def home(self) -> Table:
        """The table that describes the areas: the frame, or else the data."""
        return self.data if self.frame is None else self.frame

    @property
    def listing(self) -> Table:
        """The table that lists all the areas: the frame, or else a census, or else the data."""
        return self.census if self.frame is None and self.census is not None else self.home

    @cached_property
    def areas(self) -> Labels:
        """All the areas, sampled or not."""
        areas = Labels.of(self.listing, self.require("area", self.listing))
        if len(areas) > MAX_AREAS:
            raise InputError(
                f"{self.listing.name} has {len(areas):,} areas, and the limit is {MAX_AREAS:,}. "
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
        named = self.columns.keys() & {"direct", *self.errors}
        return self.has("direct") and bool(named or not self.has("y"))

    @property
    def denominator(self) -> str:
        """The role that a count `y` goes with. Found by its name alone, an exposure comes last."""
        if "exposure" in self.columns:
            return "exposure"
        otherwise = self.has("n") or (
            "y" not in self.columns and (self.has("direct") or self.has("value"))
        )
        return "exposure" if self.has("exposure") and not otherwise else "n"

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
        remedy = "Fill it in, or leave both blank if there is no sample"
        remedy += f"{data.offer('--drop-incomplete')}."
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
        if data.parsed(y_name, True).marked:
            data.once("suppressed", self.warn_of_suppressed)
        return {"n": np.nan_to_num(n).astype(np.int64), "y": np.nan_to_num(y).astype(np.int64)}

    def warn_of_suppressed(self) -> None:
        """Call it where some counts are missing."""
        warn(
            f"{self.data.name} lacks some of '{self.column('y')}'. Counts that are suppressed are "
            "usually the small ones, so without them the estimates are likely to be too high."
        )

    @cached_property
    def _located(self) -> dict[Table, Array]:
        return {}

    def locate(self, table: Table | None = None) -> Array:
        """The position among `areas` of each row of a table, by default the data."""
        table = self.data if table is None else table
        if table not in self._located:
            column = self.require("area", table)
            self._located[table] = self.areas.locate(table, column, self.listing.name)
        return self._located[table]

    def holder(self, column: str) -> Table:
        """The table in which to find a property of the areas: a census, the frame, or the data."""
        for table in self.census, self.frame:
            if table is not None and table.has(column):
                return table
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
