"""Calling parts that are written for one population or sample at a time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from simstudy.core.data.arrays import Array, FrozenMapping, read_only
from simstudy.core.data.batch import Batch
from simstudy.core.data.population import UNIT_ARRAYS, Population, Units
from simstudy.core.data.sample import Sample
from simstudy.core.data.sample_by_unit import BY_UNIT
from simstudy.core.errors import ContractError
from simstudy.core.parts.options import Bound
from simstudy.core.results.ensemble import ActsAsArray, Ensemble
from simstudy.core.results.estimate import Estimate
from simstudy.core.results.fit import Fit

B = TypeVar("B", bound=Batch)
_NOT_BY_ROW = ("known", "parameters")


class One:
    """One row of a batch, a fit or an estimate: the same attributes, without the first axis."""

    def __init__(self, whole: Any, row: int) -> None:
        vars(self).update(_whole=whole, _row=row)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"This is read-only. Work on a copy of `{name}`.")

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._whole, name)
        if name in ("shape", "target_shape"):
            return value[1:]
        return value if name in _NOT_BY_ROW else _row_of(value, self._row)


class OneEnsemble(One, ActsAsArray):
    """One replicate's estimates or true values. It acts as their array."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if hasattr(np.ndarray, name):
            return getattr(self.values, name)
        return super().__getattr__(name)

    def __len__(self) -> int:
        return len(self.values)


def _row_of(value: Any, row: int) -> Any:
    if isinstance(value, np.ndarray):
        item = value[row if len(value) > 1 else 0]
        # Contiguous, so that a user's numba function is compiled for one layout only.
        return read_only(np.ascontiguousarray(item)) if value.ndim > 1 else item
    if isinstance(value, Batch | Fit | Units):
        return One(value, row)
    if isinstance(value, Ensemble):
        return OneEnsemble(value, row)
    if isinstance(value, Mapping):
        return FrozenMapping({key: _row_of(item, row) for key, item in value.items()})
    if isinstance(value, tuple):
        return tuple(_row_of(item, row) for item in value) if _has_arrays(value) else value
    if callable(value):
        return lambda *arguments: _row_of(value(*arguments), row)
    return value


def _has_arrays(items: tuple[Any, ...]) -> bool:
    return bool(items) and isinstance(items[0], np.ndarray)


def _call(bound: Bound, inputs: Mapping[str, Any], row: int) -> Any:
    return bound(**{name: _row_of(inputs[name], row) for name in bound.part.inputs})


def estimate_singly(bound: Bound, view: Sample, inputs: Mapping[str, Any]) -> Estimate | Fit:
    """Call an estimator or a model on each sample of a batch, and stack the results."""
    shape, results, errors = view.target_shape[1:], [], {}
    for row in range(len(view)):
        try:
            result = _call(bound, inputs, row)
        except Exception as error:
            if len(view) == 1 or bound.part.kind == "model":
                raise
            errors[row], result = error, np.full(shape, np.nan)
        if bound.part.kind == "estimator" and isinstance(result, Fit):
            result = result.estimate()
        results.append(_checked(result, shape, Fit if bound.part.kind == "model" else Estimate))
    if bound.part.kind == "model":
        return _stacked_fits(results)
    estimate = _stacked_estimates(results)
    estimate.errors = errors
    return estimate


def _checked(result: Any, shape: tuple[int, ...], kind: type) -> Any:
    if kind is Estimate and not isinstance(result, Estimate):
        try:
            result = Estimate(np.array(result, dtype=float))
        except (TypeError, ValueError):
            raise ContractError(f"It returned {type(result).__name__}. Return numbers.") from None
    if not isinstance(result, kind) or result.shape != shape:  # type: ignore[attr-defined]
        got = f"{type(result).__name__} with shape {getattr(result, 'shape', ())}"
        raise ContractError(f"It returned {got}. For one sample, return shape {shape}.")
    return result


def _notes(results: Sequence[Any]) -> dict[str, Any]:
    """The boundary, convergence, flags and parameters of single results, for their stack."""
    notes: dict[str, Any] = {}
    for name, default in ("boundary", False), ("converged", True):
        given = [getattr(result, name) for result in results]
        if any(each is not None for each in given):
            notes[name] = [default if each is None else np.all(each) for each in given]
    flags, shape = [result.flags for result in results], results[0].shape
    notes["flags"] = {
        name: np.array([np.broadcast_to(each.get(name, False), shape) for each in flags])
        for name in dict.fromkeys(name for each in flags for name in each)
    }
    notes["parameters"] = {}
    for name in sorted({name for result in results for name in result.parameters}):
        some = next(result.parameters[name] for result in results if name in result.parameters)
        blank = np.full(np.shape(some), np.nan)  # For a sample that failed, or gave none.
        notes["parameters"][name] = np.array([each.parameters.get(name, blank) for each in results])
    return notes


def _stacked_estimates(results: Sequence[Estimate]) -> Estimate:
    missing = np.full(results[0].shape, np.nan)
    errors = [result.se for result in results]
    se = None
    if any(each is not None for each in errors):
        se = np.array([missing if each is None else each for each in errors])
    quantile: Callable[[float], Array] | None = None
    if any(result.has_own_quantiles for result in results):

        def quantile(probability: float) -> Array:
            return np.array([result.quantile(probability) for result in results])

    values = np.array([result.values for result in results])
    return Estimate(values, se, quantile=quantile, **_notes(results))


def _stacked_fits(fits: Sequence[Fit]) -> Fit:
    def by_row(method: Callable[[Fit, Any], Array]) -> Callable[[Array], Array]:
        return lambda rows: np.array(
            [method(fit, row) for fit, row in zip(fits, rows, strict=True)]
        )

    estimates = [fit.estimate() for fit in fits]
    own_quantiles = any(estimate.has_own_quantiles for estimate in estimates)
    return Fit(
        [fit.mean for fit in fits],
        [fit.variance for fit in fits],
        cdf=by_row(Fit.cdf),
        quantile=by_row(Fit.quantile) if own_quantiles else None,
        draw=lambda rng: np.array([fit.draw(rng) for fit in fits]),
        prior_quantile=lambda p: np.array([fit.prior_quantile(p) for fit in fits]),
        se=lambda: np.array([estimate.se for estimate in estimates]),
        spread=[fit.spread for fit in fits],
        **_notes(estimates),
    )


def measure_singly(bound: Bound, estimate: Estimate, truth: Ensemble, level: float) -> Any:
    """Call a measure on each replicate, and stack its statistics."""
    inputs = {"estimate": estimate, "truth": truth, "level": level}
    results = [_call(bound, inputs, row) for row in range(len(estimate))]
    if any(result is None for result in results):
        return None
    if isinstance(results[0], tuple):
        return tuple(np.array(column) for column in zip(*results, strict=True))
    return np.array(results)


def populations_singly(bound: Bound, rng: np.random.Generator, count: int) -> Population:
    """Call a superpopulation once for each population."""
    results = [bound(rng=rng, populations=1) for _ in range(count)]
    populations = [each if isinstance(each, Population) else Population(each) for each in results]
    units = [each.units for each in populations if each.units is not None]
    if not units:
        return _stacked(populations)
    fields = [name for name in UNIT_ARRAYS if getattr(units[0], name) is not None]
    arrays = {name: _joined(name, [getattr(each, name) for each in units]) for name in fields}
    strata = {
        name: _joined(name, [each.strata[name] for each in units]) for name in units[0].strata
    }
    return _stacked(populations).changed(units=Units(**arrays, strata=strata))


def samples_singly(
    bound: Bound, population: Population, rng: np.random.Generator, samples: int
) -> Any:
    """Call a design once for each sample of each population."""
    inputs = {"population": population, "rng": rng, "samples": 1}
    results = [_call(bound, inputs, row) for row in range(len(population)) for _ in range(samples)]
    strays = [result for result in results if not isinstance(result, Sample)]
    return strays[0] if strays else _stacked(results)


def _joined(name: str, arrays: Sequence[Array], pad: bool = False) -> Array:
    if pad:  # Samples of units may differ in length.
        longest, blank = max(array.shape[1] for array in arrays), BY_UNIT[name]
        widths = [[(0, 0), (0, longest - a.shape[1]), *[(0, 0)] * (a.ndim - 2)] for a in arrays]
        arrays = [np.pad(a, w, constant_values=blank) for a, w in zip(arrays, widths, strict=True)]
    if len({array.shape for array in arrays}) > 1:
        raise ContractError(f"`{name}` differs in shape between calls. Keep it the same.")
    return read_only(np.concatenate(arrays))


def _stacked(batches: Sequence[B]) -> B:
    first = batches[0]
    if any(len(batch) != 1 or batch.arrays.keys() != first.arrays.keys() for batch in batches):
        raise ContractError("With single=True, each call must return one row of the same arrays.")
    arrays = {n: _joined(n, [b.arrays[n] for b in batches], n in BY_UNIT) for n in first.arrays}
    auxiliary = {n: _joined(n, [b.auxiliary[n] for b in batches]) for n in first.auxiliary}
    return first.changed(
        shape=(len(batches), *first.shape[1:]),
        arrays=FrozenMapping(arrays),
        auxiliary=FrozenMapping(auxiliary),
    )
