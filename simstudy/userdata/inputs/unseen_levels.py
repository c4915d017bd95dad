"""Levels of a covariate that no sampled area or unit has. Their effect cannot be estimated."""

from dataclasses import replace

import numpy as np

from simstudy.core.data.arrays import Array, FrozenMapping
from simstudy.core.data.sample_by_unit import UnitSample
from simstudy.core.errors import name_some, warn
from simstudy.core.parts.options import Bound
from simstudy.io.given import Given
from simstudy.userdata.inputs.prepared import Prepared

_IN_A_RULE = " A rule's ranks and sums still count such an area, at the average covariates."


def without_unseen_levels(given: Given, prepared: Prepared, method: Bound) -> Prepared:
    """The sample without those levels' indicators. The areas that have one are not predicted."""
    sample = prepared.sample
    sampled = sample.by_area().sampled[0] if not sample.by_cell else sample.sampled[0].any(axis=1)
    if sample.x is None or not sampled.any():
        return prepared
    x, names = sample.x[0], np.array(sample.x_names)
    by_unit = isinstance(sample, UnitSample) and (method.model or method).part.takes != "area"
    seen = sample.arrays["unit_x"][0] if by_unit else x[sampled]
    kept, unpredicted = np.ones(len(names), bool), np.zeros(len(x), bool)
    for column in given.x:
        block = np.flatnonzero(np.char.startswith(names, f"{column}=") & ~np.isin(names, given.x))
        present = _with_first_level(seen[:, block]).any(axis=0)
        if present.all():
            continue
        # The first level that was seen becomes the one without an indicator.
        kept[block] = (present & (np.cumsum(present) > 1))[1:]
        having = _with_first_level(x[:, block]) & ~present
        levels = [name.removeprefix(f"{column}=") for name in names[block]]
        levels = [_first_level(given, column, levels), *levels]
        if having.any():
            warn(
                f"No sampled {'unit' if by_unit else 'area'} has '{column}' = "
                f"{name_some(np.array(levels)[having.any(axis=0)])}, so "
                f"{name_some(sample.label(np.flatnonzero(having.any(axis=1))))} cannot be "
                "predicted. Merge that level with another, or leave the covariate out."
                + _IN_A_RULE
                * (method.model is not None)
            )
        unpredicted |= having.any(axis=1)
    if kept.all():
        return prepared
    # An ensemble rule ranks every area. The average of the others does not depend on any label.
    x = np.where(unpredicted[:, None], x[sampled].mean(axis=0), x)[None]
    arrays = {name: array for name, array in sample.arrays.items() if name not in ("x", "unit_x")}
    if kept.any():
        arrays["x"] = x[..., kept]
        if "unit_x" in sample.arrays:
            arrays["unit_x"] = sample.arrays["unit_x"][..., kept]
    sample = sample.changed(arrays=FrozenMapping(arrays), x_names=tuple(names[kept].tolist()))
    return replace(prepared, sample=sample, unpredicted=unpredicted)


def _with_first_level(shares: Array) -> Array:
    """Which levels each row has, from the shares of all but the first."""
    return np.column_stack([1 - shares.sum(axis=1), shares]) > 1e-9


def _first_level(given: Given, column: str, others: list[str]) -> str:
    return next(level for level in given.holder(column).codes(column)[0] if level not in others)
