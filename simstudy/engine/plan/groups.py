"""Groups of areas that are scored apart."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array, compact
from simstudy.core.data.population import Population
from simstudy.core.data.sample import Sample
from simstudy.core.errors import InputError, refuse_unknown, suggest

_NAMED = ("all", "sampled", "unsampled")
_EXAMPLE = '{ name = "small", n = { from = 1, to = 9 } }'


@dataclass(frozen=True)
class Group:
    """All areas, the sampled or unsampled ones, or those whose sizes lie within closed bounds."""

    name: str
    bounds: tuple[tuple[str, float, float], ...] = ()

    def members(self, sample: Sample, population: Population) -> Array | None:
        """Where the group's areas are, with one row if replicates share it; None for all."""
        if not self.bounds:
            if self.name == "all":
                return None
            return compact(sample.sampled) == (self.name == "sampled")
        inside = np.ones((1, *sample.target_shape[1:]), dtype=bool)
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


def parse_group(entry: Any) -> Group:
    """A group from its entry in a scenario."""
    if isinstance(entry, str):
        if entry not in _NAMED:
            raise InputError(
                f"There is no group '{entry}'. {suggest(entry, _NAMED)} A size class is a table, "
                f"such as {_EXAMPLE}."
            )
        return Group(entry)
    if not isinstance(entry, dict) or not isinstance(entry.get("name"), str) or len(entry) < 2:
        raise InputError(f"A size class needs a name and bounds on n or size: {_EXAMPLE}.")
    refuse_unknown(entry, ("name", "n", "size"), "A size class has no key '{}'.")
    bounds = [(key, *_bounds(key, entry[key])) for key in ("n", "size") if key in entry]
    return Group(entry["name"], tuple(bounds))


def _bounds(key: str, table: Any) -> tuple[float, float]:
    if isinstance(table, dict) and table and table.keys() <= {"from", "to"}:
        low, high = table.get("from", 0), table.get("to", math.inf)
        if {type(low), type(high)} <= {int, float} and low <= high:
            return float(low), float(high)
    raise InputError(f"{key} needs rising bounds 'from' and 'to', or one of them: {_EXAMPLE}.")
