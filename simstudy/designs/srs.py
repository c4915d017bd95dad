"""Simple random sampling without replacement, from populations of units, cells or counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from simstudy import AreaSample, CategorySample, InputError, Population, Units, UnitSample, design
from simstudy.core.data.arrays import Array, compact, dense, repeat_rows
from simstudy.core.data.domains import domain_sums
from simstudy.core.data.sample import Sample
from simstudy.core.data.sample_by_unit import frame_of, is_binary
from simstudy.core.errors import name_some, refuse_unknown, suggest
from simstudy.core.limits import MAX_SAMPLE_SIZE
from simstudy.core.parts.options import Fraction
from simstudy.designs.sizes import Sizes, area_sizes
from simstudy.numerics.without_replacement import choose_units, hypergeometric, share_out

Count = Annotated[int, Ge(0), Le(MAX_SAMPLE_SIZE)]


@design
def srs(
    population: Population,
    rng: np.random.Generator,
    samples: int,
    n: Sizes = None,
    fraction: Fraction | tuple[Fraction, ...] | dict[str, Fraction] | None = None,
    total: Count | tuple[Count, ...] | dict[str, Count] | None = None,
    strata: str | None = None,
) -> Sample:
    """Simple random sampling without replacement, from a finite population.

    Give one of `n`, `fraction` and `total`. The sample is as fine as the population: units, cells
    or areas. A unit's design weight is the size of the group that it was drawn from, over the
    number drawn.

    Options:
        n: the number from each area, or all of a smaller area: a whole number, a list with one
            for each area, or a size rule.
        fraction: the share of each area, or of each of `strata`. It is rounded, to at least 1 unit.
        total: the number from the whole population, or from each of `strata`.
        strata: a column of the population's units, or "category" for its post-strata. `total` or
            `fraction` may then be a table by label, such as { E = 100, H = 50, M = 50 }.
    """
    given = {"n": n, "fraction": fraction, "total": total}
    given = {name: value for name, value in given.items() if value is not None}
    if len(given) != 1:
        raise InputError(
            "Give exactly one of n (from each area), fraction (of each area) and total (from the "
            f"whole population); it has {name_some(given) or 'none'}."
        )
    if n is not None and strata is not None:
        raise InputError("n is taken from each area. With strata, give total or fraction.")
    plan = _Plan(*given.popitem(), strata or ("area" if total is None else None))
    if population.units is not None:
        return _from_units(population, population.units, rng, samples, plan)
    return _from_counts(population, rng, samples, plan)


@dataclass(frozen=True)
class _Plan:
    """The option that sets the sample's size, and the grouping it applies to (None for none)."""

    option: str
    value: Sizes
    strata: str | None

    def allocate(self, size: Array, labels: Sequence[str] | None) -> Array:
        """The number to draw from each group, given their sizes: (population or 1, group)."""
        if self.option == "n":
            return np.minimum(area_sizes(self.value, size.shape[1]), size)
        labels = labels or [str(k + 1) for k in range(size.shape[1])]
        wanted = self._each(labels)
        if self.option == "fraction":
            n = np.minimum(np.maximum(np.rint(wanted * size), wanted > 0), size)
            return n.astype(np.int64)
        # One number for all strata takes all of a smaller one, as `n` does of an area.
        if (over := (wanted > size).any(axis=0)).any() and (wanted.ndim or not self.strata):
            k = np.flatnonzero(over)[0]
            where = f"{self.strata} '{labels[k]}'" if self.strata else "the population"
            raise InputError(
                f"total asks for {wanted.flat[k]:,} units, but {where} has only "
                f"{size[:, k].min():,}. Lower it."
            )
        return np.minimum(wanted, size)

    def _each(self, labels: Sequence[str]) -> Array:
        value = self.value
        if isinstance(value, int | float):
            return np.array(value)
        if self.strata is None:
            raise InputError("total has several numbers. Give one, or name their strata.")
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


def _weights(size: Array, n: Array) -> Array:
    if not n.any(axis=1).all():
        raise InputError("It samples no unit at all. Raise n, fraction or total.")
    return size / np.maximum(n, 1)


def _unknown_strata(name: str, choices: Sequence[str]) -> InputError:
    return InputError(
        f"The population has no strata '{name}'. {suggest(name, choices)} For a column of a "
        "file, list it in the superpopulation's `strata`."
    )


def _unit_groups(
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
        raise _unknown_strata(strata, ["area", *category, *units.strata])
    codes = compact(codes)
    if labels is None:
        levels, codes = np.unique(codes, return_inverse=True)
        labels = [str(level) for level in levels]
    return np.where(area < 0, -1, codes), len(labels), labels


def _from_units(
    population: Population, units: Units, rng: np.random.Generator, samples: int, plan: _Plan
) -> Sample:
    frame = {name: repeat_rows(array, samples) for name, array in frame_of(population).items()}
    group, groups, labels = _unit_groups(population, units, plan.strata)
    size = domain_sums(group, groups)
    n = plan.allocate(size, labels)
    weights, replicates = _weights(size, n), len(population) * samples
    uniforms = rng.random((replicates, n.sum(axis=1).max()))
    chosen = choose_units(dense(group, int), dense(size, int), dense(n, int), uniforms)

    def sampled(array: Array, rows: Array = chosen) -> Array:
        array = compact(array)
        if len(array) > 1:
            rows = rows + array.shape[1] * (np.arange(replicates) // samples)[:, None]
        return array.reshape(-1, *array.shape[2:]).take(rows, axis=0)

    if len(group) == 1:  # Every replicate has the same groups in the same places.
        own_group = sampled(group, chosen[:1])
        weight = weights[0, own_group]
        area = own_group if plan.strata == "area" else sampled(units.area)
    else:
        weight = sampled(np.take_along_axis(weights, group, axis=1))
        area = np.where(chosen < 0, -1, sampled(units.area))
    cells = population.by_cell
    sample = UnitSample(
        value=sampled(units.value),
        area=area,
        areas=population.areas,
        weight=weight,
        unit_x=None if units.x is None else sampled(units.x),
        category=None if units.category is None else sampled(units.category),
        size=None if cells else frame["size"],
        cell_size=frame.get("cell_size"),
        binary=is_binary(population),
    )
    return sample.by_category() if cells else sample


def _whole_counts(population: Population) -> tuple[Array, Array]:
    """The units and the successes of each cell, (population or 1, area, category or 1)."""
    if population.cell_size is not None:
        size, count = compact(population.cell_size), compact(population.cell_count)
    elif population.size is not None:
        size = compact(population.size)
        count = np.nan_to_num(compact(population.values) * size)
    else:
        raise InputError(
            "It needs a finite population, but this one has no sizes. Use a superpopulation such "
            "as 'file', or the design 'binomial' or 'normal'."
        )
    both = np.stack([np.atleast_3d(a) for a in np.broadcast_arrays(size, count)])
    whole = np.rint(both)
    if (abs(both - whole) > 1e-6 + 1e-14 * whole).any() or not (
        (whole[1] >= 0) & (whole[1] <= whole[0])
    ).all():
        raise InputError(
            "It needs units, or true values that are shares of a whole number of units. Use a "
            "superpopulation that has them, or the design 'binomial' or 'normal'."
        )
    return whole[0].astype(np.int64), whole[1].astype(np.int64)


def _from_counts(
    population: Population, rng: np.random.Generator, samples: int, plan: _Plan
) -> Sample:
    size, count = _whole_counts(population)
    times = len(population) * samples // len(size)
    by_category = population.by_cell or population.cell_size is not None
    # A composition's counts are themselves the classes that the sample falls on.
    classes = count if population.composition else size
    choices = ["area", *(["category"] if by_category and not population.composition else [])]
    if plan.strata is not None and plan.strata not in choices:
        raise _unknown_strata(plan.strata, choices)
    within = {None: (1, 2), "area": (2,), "category": (1,)}[plan.strata]
    group_size = classes.sum(axis=within, keepdims=True)
    flat_size = group_size.reshape(len(size), -1)
    labels = {"area": population.labels, "category": population.categories}.get(plan.strata or "")
    wanted = plan.allocate(flat_size, labels)
    unit_weight = repeat_rows(_weights(flat_size, wanted).reshape(group_size.shape), times)

    if plan.strata == "area" and not by_category:
        y = hypergeometric(rng, count, size, wanted[..., None], times)
        n = repeat_rows(wanted[..., None], times)
    else:
        n = _fall(rng, repeat_rows(classes, times), repeat_rows(wanted, times), plan.strata)
        if population.composition:
            y, n = n, n.sum(axis=2, keepdims=True)
        else:
            y = hypergeometric(rng, repeat_rows(count, times), repeat_rows(size, times), n)
    size = repeat_rows(size, times)
    fraction, weight = compact(n) / np.maximum(compact(size), 1), compact(n) * compact(unit_weight)
    if by_category:
        return CategorySample(
            y=y,
            n=n,
            size=size,
            fraction=fraction,
            weight=weight,
            composition=population.composition,
        )
    return AreaSample(
        y=y[..., 0],
        n=n[..., 0],
        size=size[..., 0],
        fraction=fraction[..., 0],
        auxiliary={"weight": weight[..., 0]},
    )


def _fall(rng: np.random.Generator, size: Array, n: Array, strata: str | None) -> Array:
    """How each group's `n` falls on its cells, (replicate, area, category)."""
    if strata == "category":
        return np.ascontiguousarray(share_out(rng, size.swapaxes(1, 2), n).swapaxes(1, 2))
    return share_out(rng, size.reshape(*n.shape, -1), n).reshape(size.shape)
