"""What the designs that sample units share: strata, how many from each, and the chosen units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Le

from simstudy import InputError, Population, Units, UnitSample
from simstudy.core.data.arrays import Array, compact, repeat_rows
from simstudy.core.data.sample import Sample
from simstudy.core.data.sample_by_unit import frame_of, is_binary
from simstudy.core.errors import name_some, refuse_unknown, suggest
from simstudy.core.limits import MAX_SAMPLE_SIZE
from simstudy.designs.sizes import Sizes, area_sizes

Count = Annotated[int, Ge(0), Le(MAX_SAMPLE_SIZE)]
Counts = Count | tuple[Count, ...] | dict[str, Count]


@dataclass(frozen=True)
class Allocation:
    """The option that sets the sample's size, and the grouping it applies to (None for none)."""

    option: str
    value: Sizes
    strata: str | None

    def allocate(self, size: Array, labels: Sequence[str] | None) -> Array:
        """The number to draw from each group, given their sizes: (population or 1, group)."""
        n = self._allocated(size, labels)
        if not n.any(axis=1).all():
            raise InputError(f"It samples no unit at all. Raise {self.option}.")
        return n

    def _allocated(self, size: Array, labels: Sequence[str] | None) -> Array:
        if self.option == "n":
            return np.minimum(area_sizes(self.value, size.shape[1]), size)
        labels = labels or [str(k + 1) for k in range(size.shape[1])]
        wanted = self._each(labels)
        if self.option == "fraction":
            n = np.minimum(np.maximum(np.rint(wanted * size), wanted > 0), size)
            return n.astype(np.int64)
        # One total for all strata takes all of a smaller one, as `n` does of an area.
        lenient = self.option == "total" and self.strata and not wanted.ndim
        over = ((wanted > size) & ((size > 0) | bool(wanted.ndim))).any(axis=0)
        if over.any() and not lenient:
            k = np.flatnonzero(over)[0]
            where = f"{self.strata} '{labels[k]}'" if self.strata else "the population"
            what = "clusters" if self.option == "clusters" else "units"
            raise InputError(
                f"{self.option} asks for {np.broadcast_to(wanted, over.shape)[k]:,} {what}, but "
                f"{where} has only {size[:, k].min():,}. Lower it."
            )
        return np.minimum(wanted, size)

    def _each(self, labels: Sequence[str]) -> Array:
        value = self.value
        if isinstance(value, int | float):
            return np.array(value)
        if self.strata is None:
            raise InputError(f"{self.option} has several numbers. Give one, or name their strata.")
        if isinstance(value, Mapping):
            refuse_unknown(value, labels, f"There is no {self.strata} '{{}}'.")
            if lacking := [label for label in labels if label not in value]:
                raise InputError(
                    f"{self.option} has nothing for {self.strata} {name_some(lacking)}. Add it."
                )
            value = [value[label] for label in labels]
        if len(value) != len(labels):
            raise InputError(
                f"{self.option} lists {len(value):,} values, but there are {len(labels):,} of "
                f"{self.strata}: {name_some(labels)}. Give one for each, or a single number."
            )
        return np.array(value)


def units_of(population: Population, field: str) -> Units:
    """The population's units, which must have a `cluster` or a `size_measure`."""
    if (units := population.units) is None:
        raise InputError(
            "It samples units, but this population has none. Use a superpopulation such as "
            "'nested_error', or 'file' with a row for each unit."
        )
    if getattr(units, field) is None:
        raise InputError(
            f"The population's units have no {field}. In 'file', name its column with {field} = "
            f'"COLUMN"; in a superpopulation of your own, give Units({field}=...).'
        )
    return units


def size_measures(population: Population, group: Array) -> Array:
    """The units' size measures, (population or 1, unit). The group -1 holds no unit."""
    size = compact(np.asarray(units_of(population, "size_measure").size_measure, float))
    if (bad := ~((size > 0) & (size < np.inf)) & (group >= 0)).any():
        unit, value = np.nonzero(bad)[1][0] + 1, np.broadcast_to(size, bad.shape)[bad][0]
        raise InputError(f"Unit {unit:,} has the size measure {value:g}. Make it positive.")
    return size


def unknown_strata(name: str, choices: Sequence[str]) -> InputError:
    """The error for strata that a population lacks."""
    return InputError(
        f"The population has no strata '{name}'. {suggest(name, choices)} A file's column with a "
        "blank or over 100 labels is left out, unless the superpopulation lists it in `strata`."
    )


def unit_groups(
    population: Population, units: Units, strata: str | None
) -> tuple[Array, int, Sequence[str] | None]:
    """Each unit's group, the number of groups, and their labels."""
    area = compact(units.area)
    if strata is None:
        return np.minimum(area, 0), 1, None
    if strata == "area":
        return area, population.areas, population.labels
    if strata in units.strata:
        codes, labels = units.strata[strata], population.known.get("strata", {}).get(strata)
    elif strata == "category" and units.category is not None:
        codes, labels = units.category, population.categories
    else:
        category = [] if units.category is None else ["category"]
        raise unknown_strata(strata, ["area", *category, *units.strata])
    codes = compact(codes)
    if labels is None:
        levels, codes = np.unique(codes, return_inverse=True)
        labels = [str(level) for level in levels]
    return np.where(area < 0, -1, codes), len(labels), labels


def at_units(array: Array, chosen: Array) -> Array:
    """The entries of (population or 1, unit, ...) for the chosen units, (replicate, place)."""
    array = compact(array)
    if len(array) > 1:
        owners = np.arange(len(chosen)) // (len(chosen) // len(array))
        chosen = chosen + array.shape[1] * owners[:, None]
    return array.reshape(-1, *array.shape[2:]).take(chosen, axis=0)


def side_by_side(blocks: Sequence[Array], blank: int) -> Array:
    """Several populations' (replicate, place) as one, with `blank` after the shorter ones."""
    if len(blocks) == 1:
        return blocks[0]
    widest = max(block.shape[1] for block in blocks)
    joined = np.full((len(blocks), len(blocks[0]), widest), blank, blocks[0].dtype)
    for rows, block in zip(joined, blocks, strict=True):
        rows[:, : block.shape[1]] = block
    return joined.reshape(-1, widest)


def sample_of(
    population: Population, units: Units, chosen: Array, area: Array | None = None, **design: Any
) -> Sample:
    """The sample of the chosen units, (replicate, place). -1 marks a place without one."""
    samples, cells = len(chosen) // len(population), population.by_cell
    frame = {name: repeat_rows(array, samples) for name, array in frame_of(population).items()}
    sample = UnitSample(
        value=at_units(units.value, chosen),
        area=np.where(chosen < 0, -1, at_units(units.area, chosen)) if area is None else area,
        areas=population.areas,
        unit=chosen,
        unit_x=None if units.x is None else at_units(units.x, chosen),
        category=None if units.category is None else at_units(units.category, chosen),
        size=None if cells else frame["size"],
        cell_size=frame.get("cell_size"),
        binary=is_binary(population),
        target=population.target,
        **design,
    )
    return sample.changed(by_cell=True).by_category() if cells else sample
