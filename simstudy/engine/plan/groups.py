"""Groups of areas that are scored apart."""

import difflib
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array, compact
from simstudy.core.data.population import Population
from simstudy.core.data.sample import Sample
from simstudy.core.errors import InputError, name_some, refuse_unknown, suggest

_NAMED = ("all", "sampled", "unsampled")
_EXAMPLE = '{ name = "small", n = { from = 1, to = 9 } }'
_LISTED = '{ name = "G1", areas = [1, 2, 3] }'


@dataclass(frozen=True)
class Group:
    """All areas, the sampled or unsampled ones, or those that are listed and within bounds.

    Attributes:
        bounds: closed ones, on "n" or "size".
        areas: positions from 1, or labels. With none, any area may belong.
    """

    name: str
    bounds: tuple[tuple[str, float, float], ...] = ()
    areas: tuple[int | str, ...] = ()

    def positions(self, population: Population) -> list[int]:
        """Where the listed areas are, from 0. Any that is unknown or comes twice is refused."""
        labels = population.label(np.arange(population.areas))
        places = {label: k for k, label in enumerate(labels)}
        found = [places.get(a, -1) if isinstance(a, str) else a - 1 for a in self.areas]
        for area, k in zip(self.areas, found, strict=True):
            if not 0 <= k < len(labels):
                remedy = _remedy(area, population)
                raise InputError(f"groups: '{self.name}': there is no area {area!r}. {remedy}")
        if twice := [labels[k] for k, count in Counter(found).items() if count > 1]:
            raise InputError(f"groups: '{self.name}' repeats {name_some(twice)}. List each once.")
        return found

    def members(self, sample: Sample, population: Population) -> Array | None:
        """Where the group's areas are, with one row if replicates share it; None for all."""
        if not (self.bounds or self.areas):
            if self.name == "all":
                return None
            return compact(sample.sampled) == (self.name == "sampled")
        inside = np.ones((1, *sample.target_shape[1:]), dtype=bool)
        if self.areas:
            inside[:] = False
            inside[:, self.positions(population)] = True
        for name, low, high in self.bounds:
            sizes = sample.target_n if name == "n" else population.size
            if sizes is None:
                raise InputError(
                    f"groups: '{self.name}' needs each area's {name}, which this study lacks. "
                    "Group by something else."
                )
            sizes = compact(sizes)
            if len(sizes) not in (1, len(sample)):
                sizes = np.repeat(sizes, len(sample) // len(sizes), axis=0)
            inside = inside & (low <= sizes) & (sizes <= high)
        return inside


def _remedy(area: int | str, population: Population) -> str:
    numbers, labels = f"Give positions from 1 to {population.areas:,}", population.labels
    if labels is None:
        return f"The areas have no labels. {numbers}."
    if isinstance(area, int):
        return f"{numbers}, or labels as text" + (f': "{area}".' if str(area) in labels else ".")
    by_case = {label.lower(): label for label in labels}
    if nearest := difflib.get_close_matches(area.lower(), by_case, n=1):
        return f"Did you mean '{by_case[nearest[0]]}'?"
    return f"Choose from {name_some(labels)}."


def parse_group(entry: Any) -> Group:
    """A group from its entry in a scenario."""
    if isinstance(entry, str):
        if entry not in _NAMED:
            raise InputError(
                f"There is no group '{entry}'. {suggest(entry, _NAMED)} A size class is a table, "
                f"such as {_EXAMPLE}, and so is a list of areas: {_LISTED}."
            )
        return Group(entry)
    if not isinstance(entry, dict) or not isinstance(entry.get("name"), str) or len(entry) < 2:
        raise InputError(
            f"A group needs a name, and bounds on n or size or a list of areas: {_EXAMPLE}, or "
            f"{_LISTED}."
        )
    refuse_unknown(entry, ("name", "n", "size", "areas"), "A group has no key '{}'.")
    areas = entry.get("areas", ())
    if "areas" in entry and not (
        isinstance(areas, list) and areas and all(type(area) in (int, str) for area in areas)
    ):
        raise InputError(
            f"'{entry['name']}' has areas = {areas!r:.60}. List one or more positions from 1, or "
            f"labels as text: {_LISTED}."
        )
    bounds = [(key, *_bounds(key, entry[key])) for key in ("n", "size") if key in entry]
    return Group(entry["name"], tuple(bounds), tuple(areas))


def _bounds(key: str, table: Any) -> tuple[float, float]:
    if isinstance(table, dict) and table and table.keys() <= {"from", "to"}:
        low, high = table.get("from", 0), table.get("to", math.inf)
        if {type(low), type(high)} <= {int, float} and low <= high:
            return float(low), float(high)
    raise InputError(f"{key} needs rising bounds 'from' and 'to', or one of them: {_EXAMPLE}.")
