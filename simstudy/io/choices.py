"""The columns that a user has named, and how they apply to each table."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

from simstudy.io.cells import key, position_in
from simstudy.io.conditions import Condition, Where, conditions_of
from simstudy.io.given import DESIGN, ROLES
from simstudy.io.row_keys import JOIN, ROW_NUMBER, by_name, row_names, with_key
from simstudy.io.table import Table

Names: TypeAlias = str | Iterable[str]

_LISTS = ("parts", "x", "factors", "classes", "auxiliary", "ignored")


def listed(names: Any, text: Callable[[Any], str] = str) -> tuple[str, ...]:
    """None, one or several, each once."""
    alone = isinstance(names, str) or not isinstance(names, Iterable)
    return () if names is None else tuple(dict.fromkeys(map(text, [names] if alone else names)))


@dataclass(frozen=True)
class Choices:
    """The columns of each flag.

    Attributes:
        parts: those of the areas' key.
        named: role -> column, for the other roles.
        factors: the covariates whose numbers are only labels.
        has_name: whether the user gave the key as one name. A frame must then have it, since its
            column `area` may be the surface.
    """

    parts: tuple[str, ...]
    named: Mapping[str, str]
    x: tuple[str, ...]
    factors: tuple[str, ...]
    classes: tuple[str, ...]
    auxiliary: tuple[str, ...]
    ignored: tuple[str, ...]
    conditions: tuple[Condition, ...]
    has_name: bool

    @classmethod
    def of(
        cls,
        roles: Mapping[str, Any],
        x: Names,
        classes: Names,
        auxiliary: Names,
        ignore: Names,
        where: Where,
    ) -> Self:
        """From the keywords. As in R, factor(region) marks a factor."""
        parts = listed(roles.get("area"))
        marked = {c: match[1] for c in listed(x) if (match := re.fullmatch(r"factor\((.+)\)", c))}
        return cls(
            parts,
            {role: str(c) for role, c in roles.items() if c is not None and role != "area"},
            tuple(marked.get(column, column) for column in listed(x)),
            tuple(marked.values()),
            listed(classes),
            listed(auxiliary),
            listed(ignore),
            tuple(conditions_of(where)),
            len(parts) == 1 and position_in(parts[0]) is None,
        )

    @property
    def columns(self) -> dict[str, str]:
        """Role -> column, for all that are named."""
        return {**self.named, "area": JOIN.join(self.parts)} if self.parts else dict(self.named)

    @property
    def groupings(self) -> list[str]:
        """The columns of the areas and the categories."""
        return [self.columns.get(role, role) for role in ("area", "category")]

    @property
    def expected(self) -> list[str]:
        """The column that each role but the area would have."""
        roles = dict.fromkeys((*ROLES, *self.named))
        return [self.named.get(role, role) for role in roles if role not in ("area", *DESIGN)]

    @property
    def wanted(self) -> list[str]:
        """The names that tell a header, beside the first of the key."""
        return [*self.parts[1:], *self.expected, *(each.column for each in self.conditions)]

    def settled(self, data: Table) -> tuple[Table, Self]:
        """With names for the positions, which count in the data; and with any row names as key."""
        lists = {field: getattr(self, field) for field in _LISTS}
        data, names = by_name(data, [*self.wanted, *(c for each in lists.values() for c in each)])
        own: Any = {field: listed(names.get(c, c) for c in each) for field, each in lists.items()}
        if not self.parts and not data.has("area") and (column := row_names(data)):
            own["parts"] = (column,)
        named = {role: names.get(column, column) for role, column in self.named.items()}
        where = tuple(replace(c, column=names.get(c.column, c.column)) for c in self.conditions)
        return data, replace(self, named=named, conditions=where, **own)

    def marked(self, table: Table, data: Table, flags: tuple[str, ...]) -> Table:
        """A table that knows its factors and sizes, and the data's labels for areas' codes."""
        keys = {*map(key, (*self.parts, *self.groupings))}
        labels = {column: own for column, own in data.value_labels.items() if column in keys}
        return replace(
            table,
            factors=table.factors | {*map(key, self.factors)},
            sizes=frozenset({key(self.named.get("size", "size"))}),
            value_labels=labels | dict(table.value_labels),
            flags=flags,
        )

    def keyed(self, data: Table) -> Table:
        """The data with their areas in one column."""
        return with_key(data, self.parts, self.groupings[0]) if self.parts else data

    def joined(self, table: Table, is_frame: bool) -> Table:
        """A further table likewise. Where the data's key has no plain name, `area` serves."""
        parts, name = self.parts, self.groupings[0]
        by_names = parts and all(position_in(part) is None and table.has(part) for part in parts)
        if by_names or (self.has_name and (is_frame or not table.has("area"))):
            return self.keyed(table)
        for column in name * (len(parts) > 1), "area", row_names(table):
            if column and table.has(column):
                return with_key(table, [column], name)
        return self.keyed(table) if parts == (ROW_NUMBER,) else replace(table, area=name)
