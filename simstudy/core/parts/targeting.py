"""What is estimated: a function of an area's units. The truth and `direct` both come from it."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstudy.core.data.arrays import Array, FrozenMapping, compact, read_only, spread
from simstudy.core.data.population import Population
from simstudy.core.data.sample_by_unit import cells_of, check_positions
from simstudy.core.errors import ContractError, InputError, PartError, warn
from simstudy.core.parts.options import Bound
from simstudy.io.cells import counted

_OF_THE_MEAN = ("mean", "sd", "variance")


@dataclass(frozen=True, eq=False)
class Target:
    """A target with its options. A part finds it as `sample.target`."""

    bound: Bound

    def __str__(self) -> str:
        return str(self.bound)

    @property
    def name(self) -> str:
        """As a scenario calls it, such as "head_count"."""
        return self.bound.part.name

    @property
    def options(self) -> Mapping[str, Any]:
        """Such as the poverty line."""
        return self.bound.options

    @property
    def is_mean(self) -> bool:
        """Whether it is the mean of a term of each unit."""
        return self.bound.part.mean_of

    @property
    def is_jackknifed(self) -> bool:
        """Whether its influence values come from leaving out each unit."""
        return not self.is_mean and "starts" not in self.bound.part.inputs

    def of(self, value: ArrayLike, weight: ArrayLike = 1.0) -> Array:
        """The target of the units along the last axis."""
        value, weight = np.broadcast_arrays(np.asarray(value, float), np.asarray(weight, float))
        rows = value.reshape(-1, value.shape[-1]), weight.reshape(-1, value.shape[-1])
        found = self.by_domain(*rows, np.zeros((1, value.shape[-1]), np.int64), 1)[0]
        return found.reshape(value.shape[:-1])[()]

    def terms(self, value: Array) -> Array:
        """Each unit's term, where the target is their mean."""
        if set(self.bound.part.inputs) != {"value"}:
            raise ContractError(f"{self}: with mean_of=True it takes `value` and options only.")
        terms = self._call(value=read_only(compact(value), float))
        if terms.shape != compact(value).shape:
            raise ContractError(f"{self}: with mean_of=True it must return a term for each unit.")
        return spread("terms", terms, value.shape)

    def by_domain(
        self, value: Array, weight: Array, domain: Array, domains: int, with_influence: bool = False
    ) -> tuple[Array, Array]:
        """The target in each (row, domain), NaN in an empty one; and each unit's influence value.

        The weighted mean of those varies from sample to sample as the target does.
        """
        value, weight, domain = np.broadcast_arrays(value, weight, domain)
        group = (domain + domains * np.arange(len(domain))[:, None]).ravel()
        order = np.flatnonzero(domain.ravel() >= 0)
        order = order[np.argsort(group[order], kind="stable")]
        counts = np.bincount(group[order], minlength=len(domain) * domains)
        starts = np.concatenate([[0], np.cumsum(counts[counts > 0])])
        y, w = (read_only(array.ravel()[order], float) for array in (value, weight))
        found, influence = np.full(len(counts), np.nan), np.zeros(value.size)
        found[counts > 0], influence[order] = self._grouped(y, w, starts, with_influence)
        return found.reshape(-1, domains), influence.reshape(value.shape)

    def _grouped(self, y: Array, w: Array, starts: Array, with_influence: bool) -> tuple[Any, Any]:
        inputs = self.bound.part.inputs
        if self.is_mean:
            y = self.terms(y[None])[0]
            return np.add.reduceat(w * y, starts[:-1]) / np.add.reduceat(w, starts[:-1]), y
        if not self.is_jackknifed:
            return self.bound(value=y, weight=w, starts=starts)
        groups = [slice(*ends) for ends in itertools.pairwise(starts)]
        if "weight" not in inputs and any(np.ptp(w[own]) > 1e-9 * w[own][0] for own in groups):
            warn(f"{self} takes no `weight`, so its direct estimates ignore the unequal weights.")
        found = [self._of_area(y[own], w[own]) for own in groups]
        if not with_influence or not groups:
            return found, 0.0
        each = zip(groups, found, strict=True)
        return found, np.concatenate([self._jackknife(y[own], w[own], t) for own, t in each])

    def _jackknife(self, y: Array, w: Array, whole: float) -> Array:
        """(W - w) / w times the change when the others take a unit's place: y - mean, for a mean.

        Their weighted mean is what doubling the weights adds, which for a total is all of it.
        """
        growth, total = self._of_area(y, 2 * w) - whole, w.sum()
        if len(y) == 1:
            return np.full(1, growth)
        rests = ((np.delete(y, i), np.delete(w, i)) for i in range(len(y)))
        without = [self._of_area(values, rest * (total / rest.sum())) for values, rest in rests]
        change = (total - w) / w * (whole - np.array(without))
        return np.asarray(change - w @ change / total + growth)

    def _of_area(self, y: Array, w: Array) -> float:
        if (found := self._call(value=y, weight=w)).ndim:
            raise ContractError(
                f"{self} returned shape {found.shape}. Return one number for the area, or register "
                "it with mean_of=True if the target is the mean of those."
            )
        return float(found)

    def _call(self, **inputs: Array) -> Array:
        try:
            return np.asarray(self.bound(**inputs), dtype=float)
        except InputError:
            raise
        except Exception as error:
            units = counted(inputs["value"].shape[-1], "unit")
            raise PartError(f"{self} raised {type(error).__name__} on {units}: {error}") from error

    def applied(self, population: Population) -> Population:
        """The populations, with the target as their true values."""
        if (units := population.units) is None:
            raise InputError(
                f"{self} is a function of an area's units, but this population has none. Use a "
                "superpopulation of units, such as 'nested_error' or 'file' with `value`."
            )
        check_positions("area", domain := units.area, population.areas)
        if population.by_cell and units.category is not None:
            domain = cells_of(domain, units.category, population.shape[2])
        found = self.by_domain(units.value, np.ones(()), domain, population.values[0].size)[0]
        values = spread("values", found.reshape(-1, *population.shape[1:]), population.shape)
        population.refuse(
            ~np.isfinite(values) & np.isfinite(population.values),
            f"{self} has no value in area {{}}. Check its units, or choose another target.",
        )
        arrays = {name: array for name, array in population.arrays.items() if name != "cell_count"}
        known = {name: each for name, each in population.known.items() if name not in _OF_THE_MEAN}
        return population.changed(
            arrays=FrozenMapping(arrays | {"values": values}),
            known=FrozenMapping(known),
            target=self,
        )

    def check_method(self, method: Bound) -> None:
        """Refuse a method that would estimate the mean in its place."""
        part = method.part
        able = bool(part.targets(method.options)) if callable(part.targets) else part.targets
        if able is None and "none" not in (part.data or ()):
            by_cell = part.post_strata or part.takes == "category"
            able = self.is_mean if by_cell else part.takes == "area"
            if not (able or by_cell or part.built_in):
                warn(
                    f"{method} gets the units' own values, and is scored against {self}. If it "
                    "estimates that, register it with targets=True."
                )
                return
        if not able:
            raise InputError(
                f"It can only estimate a mean, and not {self}. Use a method on direct estimates, "
                "such as 'direct' or 'fay_herriot', or leave out the target."
            )


def target_of(bound: Bound | None = None) -> Target | None:
    """None for the mean, which needs no units."""
    if bound is None or (bound.part.name == "mean" and not bound.is_own):
        return None
    return Target(bound)
