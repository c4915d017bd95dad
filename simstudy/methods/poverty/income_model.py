"""The nested-error model of transformed values, fitted to a batch and applied to its censuses."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from simstudy import InputError, UnitSample
from simstudy.core.data.arrays import Array, FrozenMapping, compact, spread
from simstudy.core.errors import BadValue, name_some
from simstudy.core.parts.census import CensusUnits
from simstudy.core.progress import steps
from simstudy.methods.common.covariates import synthetic_values
from simstudy.methods.common.unit_regression import NestedFit, fit_nested
from simstudy.methods.poverty.closed_forms import expected_targets, has_closed_form
from simstudy.methods.poverty.predictive import Predictive, Scale
from simstudy.methods.poverty.simulated_censuses import simulated_targets

# A bootstrap takes at once as many populations as have so many units, in samples and in all.
_SAMPLED_UNITS, _CENSUS_UNITS = 500_000, 20_000_000
_INNER_SIMULATIONS = 50


@dataclass(frozen=True)
class IncomeModel:
    """A batch of samples, each with its census.

    Attributes:
        sample: with the values as they were given.
        linked: whether the sampled units are known in the censuses.
    """

    sample: UnitSample
    censuses: Array
    scale: Scale
    linked: bool

    @classmethod
    def checked(cls, sample: UnitSample, censuses: Array, scale: Scale, link: bool) -> Self:
        """Refuse values that have no logarithm, and censuses that do not fit the sample."""
        low = (sample.value + scale.shift <= 0) & (sample.area >= 0)
        if scale.log and low.any():
            row, unit = np.argwhere(low)[0]
            raise BadValue(
                f"A unit in area {name_some(sample.label(sample.area[row, unit]))} has the value "
                f"{sample.value[row, unit]:g}, so value + shift has no logarithm. Give a shift "
                f'above {0 - sample.value[low].min():g}, or transform = "none".',
                unit=int(unit),
            )
        names = sample.x_names if sample.unit_x is not None else ()
        for census in dict.fromkeys(compact(censuses)):
            if lacking := [name for name in names if name not in census.names]:
                raise InputError(f"The census lacks the covariate {name_some(lacking)}. Add it.")
            if not np.isfinite(census.means).all():
                raise InputError("A covariate is missing or infinite in the census. Fill it in.")
        return cls(sample, censuses, scale, link and sample.unit is not None)

    @cached_property
    def found(self) -> NestedFit:
        """The fit. It needs nothing of the areas' sizes and means, which the censuses stand for."""
        sample = self.sample
        arrays = {k: a for k, a in sample.arrays.items() if k not in ("size", "x")}
        arrays["value"] = self.scale.forward(np.where(sample.area >= 0, sample.value, np.nan))
        if sample.unit_x is not None:
            arrays["x"] = spread("x", 0.0, (*sample.shape, sample.unit_x.shape[2]))
        return fit_nested(sample.changed(arrays=FrozenMapping(arrays)), "reml", True)

    @cached_property
    def _beta(self) -> Array:
        """The intercept, and then the slopes of the sample's covariates."""
        return self.found.regressors.coefficients(self.found.beta)

    def _predictives(self) -> Iterator[Predictive]:
        """One for each run of replicates that share a census."""
        found, censuses = self.found, self.censuses
        effect = found.eta * (found.y_bar - synthetic_values(found.x_bar, found.beta))
        effect_sd = np.sqrt((1 - found.eta) * found.between)
        starts = np.flatnonzero(np.append(True, censuses[1:] != censuses[:-1]))
        for rows in map(slice, starts, [*starts[1:], len(censuses)]):
            census, sample = censuses[rows.start], self.sample.take(rows)
            yield Predictive(
                census,
                self.scale,
                self._slopes(census, rows),
                self._beta[rows, :1] + effect[rows],
                effect_sd[rows],
                np.sqrt(found.within[rows, 0]),
                self._places(census, sample),
                sample.value,
            )

    def _slopes(self, census: CensusUnits, rows: slice) -> Array:
        slopes = np.zeros((rows.stop - rows.start, len(census.names)))
        for name, slope in zip(self.found.regressors.names[1:], self._beta.T[1:], strict=True):
            slopes[:, census.names.index(name)] = slope[rows]
        return slopes

    def _places(self, census: CensusUnits, sample: UnitSample) -> Array:
        if not self.linked:
            return np.full(sample.value.shape, -1)
        return np.where(sample.area >= 0, census.place[sample.unit], -1)

    def _joined(self, compute: Callable[[Predictive], Array]) -> Array:
        return np.concatenate([compute(each) for each in self._predictives()], axis=-2)

    def simulate(self, simulations: int, rng: np.random.Generator) -> Array:
        """The mean and the variance of the target over simulated censuses, (2, replicate, area)."""
        target = self.sample.target
        return self._joined(lambda each: simulated_targets(each, target, simulations, rng))

    def predict(self, simulations: int, rng: np.random.Generator) -> Array:
        """The target's expectation in each area."""
        if has_closed_form(target := self.sample.target):
            return self._joined(lambda each: expected_targets(each, target))
        return self.simulate(simulations, rng)[0]

    def bootstrap(self, draws: int, simulations: int, rng: np.random.Generator) -> Array:
        """The mean squared error over populations drawn from the fit, each sampled and refitted."""
        squares = np.zeros(self.sample.shape)
        simulations = min(simulations, _INNER_SIMULATIONS)
        for r, census in enumerate(self.censuses):
            cost = census.starts[-1] * (1 if has_closed_form(self.sample.target) else simulations)
            most = max(1, min(_SAMPLED_UNITS // self.sample.value.shape[1], _CENSUS_UNITS // cost))
            for start in steps("bootstrap", range(0, draws, most)):
                again, true = self._drawn(r, min(most, draws - start), rng)
                squares[r] += np.square(again.predict(simulations, rng) - true).sum(axis=0)
        return squares / draws

    def _drawn(self, r: int, count: int, rng: np.random.Generator) -> tuple[Self, Array]:
        """Samples of the same units as replicate r's, and their populations' true targets."""
        sample = self.sample.take(slice(r, r + 1)).take(np.zeros(count, int))
        census, beta, unit_sd = self.censuses[r], self._beta[r], np.sqrt(self.found.within[r])
        centre = rng.normal(beta[0], np.sqrt(self.found.between[r, 0]), sample.shape)
        values = centre[:, sample.area[0]] + unit_sd * rng.standard_normal(sample.value.shape)
        if sample.unit_x is not None:
            values += sample.unit_x[0] @ beta[1:]
        sample = sample.replace(value=self.scale.backward(values))
        population = Predictive(
            census,
            self.scale,
            self._slopes(census, slice(r, r + 1)).repeat(count, axis=0),
            centre,
            np.zeros(sample.shape),
            unit_sd.repeat(count),
            self._places(census, sample),
            sample.value,
        )
        again = replace(self, sample=sample, censuses=np.full(count, census))
        return again, simulated_targets(population, sample.target, 1, rng)[0]
