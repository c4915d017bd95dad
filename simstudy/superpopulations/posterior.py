"""Populations that could lie behind one survey."""

import functools
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Le

from simstudy import AreaSample, InputError, Population, superpopulation
from simstudy.core.data.arrays import Array
from simstudy.designs.sizes import per_area
from simstudy.methods.location_scale import location_scale
from simstudy.methods.location_scale.sized_posterior import SizedFit

Values = float | tuple[float, ...] | None
SPREADS = 5
_DRAWS = 250


@superpopulation
def posterior(
    rng: np.random.Generator,
    populations: int,
    y: tuple[float, ...] | None = None,
    direct: tuple[float, ...] | None = None,
    se: Values = None,
    n: Values = None,
    effective_n: Values = None,
    size: Values = None,
    known_errors: bool = False,
    spread: Annotated[int, Ge(1), Le(SPREADS)] | None = None,
) -> Population:
    """The true values of a survey's own areas, drawn from their posterior under `location_scale`.

    The populations so keep what the survey shows: skewness, outliers, and any link with size. The
    advice studies these. Give `y` and `n`, or `direct` and `se`, each with a value for each area.

    Options:
        y: the counts of successes.
        direct: or the direct estimates.
        se: their standard errors.
        n: the sample sizes.
        effective_n: for counts of weighted units, the effective sample sizes.
        size: the population sizes. With counts, each true value is a whole number of units.
        known_errors: take `se` as it is, and do not pool it.
        spread: from 1 to 5. Keep to that fifth of the posterior of the model's sigma, from the
            lowest. A grid over all five is the whole posterior.
    """
    fit, sizes = _fitted(y, direct, se, n, effective_n, size, known_errors)
    if spread is None:
        values = fit.draws(rng, populations)[:, 0]
    else:
        nodes = slice((spread - 1) * _DRAWS // SPREADS, spread * _DRAWS // SPREADS)
        values = fit.draws(rng, populations, nodes)[:, 0]
    if y is not None and sizes is not None:
        values = np.round(values * sizes) / sizes
    return Population(values, size=sizes)


@functools.lru_cache(maxsize=2)
def _fitted(*given: Any) -> tuple[SizedFit, Array | None]:
    *columns, known_errors = given
    y, direct, se, n, _, size = columns
    if (y is None) == (direct is None) or (n if direct is None else se) is None:
        raise InputError("Give either `y` with `n`, or `direct` with `se`.")
    if y is not None and (se is not None or known_errors):
        raise InputError("Counts have no `se` or `known_errors`. Leave those out.")
    if direct is not None and columns[4] is not None:
        raise InputError("`effective_n` is for counts. With `direct`, leave it out.")
    names, areas = ("y", "direct", "se", "n", "effective_n", "size"), len(y or direct or ())
    pairs = zip(names, columns, strict=True)
    arrays: Any = {name: per_area(name, value, areas) for name, value in pairs if value is not None}
    for name in arrays.keys() & {"n", "effective_n", "size"}:
        if not (arrays[name] > 0).all():
            raise InputError(f"{name} = {arrays[name].min():g} is not allowed. Give more than 0.")
    if se is not None and arrays["se"].min() < 0:
        raise InputError(f"se = {arrays['se'].min():g} is negative. Give values of 0 or more.")
    if n is not None and size is not None:
        if (arrays["n"] > arrays["size"]).any():
            raise InputError("Some `n` is above its `size`. Correct one of them.")
        # As in a file, an estimate that has an error is no full count.
        doubted = (arrays["n"] == arrays["size"]) & (arrays.get("se", 0) > 0)
        arrays["fraction"] = np.where(doubted, 0, arrays["n"] / arrays["size"])
    if "effective_n" in arrays:
        arrays["direct"] = arrays["y"] / arrays["n"]
    by: Any = "size" if size is not None else "n" if n is not None else "none"
    sample = AreaSample(**arrays, known_errors=known_errors)
    fit = location_scale(sample, by=by, draws=_DRAWS)
    assert isinstance(fit, SizedFit)
    return fit, arrays.get("size")
