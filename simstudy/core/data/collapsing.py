"""From a sample of units to direct estimates by area or by cell."""

from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array, compact
from simstudy.core.data.domains import DomainMeans, domain_means, domain_sums
from simstudy.core.data.effective_sizes import effective_sizes
from simstudy.core.data.sample import AreaSample
from simstudy.core.data.sample_by_category import POOLED, CategorySample
from simstudy.core.data.sample_by_unit import UnitSample, cells_of


def units_by_area(sample: UnitSample) -> AreaSample:
    """What `UnitSample.by_area` returns."""
    arrays = _summary(sample, compact(sample.area), sample.size, sample.shape, True)
    context = sample.context()
    if (weight := arrays.pop("weight")) is not None:
        context["auxiliary"] = {**sample.auxiliary, "weight": weight}
    if sample.binary and arrays["effective_n"] is None:
        del arrays["direct"], arrays["variance"]  # They are plain counts.
    return AreaSample(**arrays, **context)


def units_by_category(sample: UnitSample) -> CategorySample:
    """What `UnitSample.by_category` returns. A post-stratum's variance is that of its units."""
    if sample.cell_size is not None:
        categories = sample.cell_size.shape[2]
    else:
        categories = len(sample.categories or range(sample.category.max() + 1))
    cells = cells_of(sample.area, sample.category, categories)
    arrays = _summary(sample, cells, sample.cell_size, (*sample.shape, categories), sample.by_cell)
    result = CategorySample(**arrays, by_cell=sample.by_cell, **sample.context())
    # The units know how weights vary within a cell, which pooling the cells would miss.
    result.remember(POOLED, sample.by_area)
    return result


def _summary(
    sample: UnitSample, domain: Array, size: Array | None, shape: tuple[int, ...], by_design: bool
) -> dict[str, Any]:
    """The arrays of a coarser sample, whose areas or cells are the domains."""
    weight = np.ones((1, domain.shape[1])) if sample.weight is None else compact(sample.weight)
    sizes = np.full((1, *shape[1:]), np.inf) if size is None else compact(size)
    value, direct = _linearised(sample, domain, weight, sizes)
    found = domain_means(value, domain, weight, sizes)
    n, counted = found.n[:1] if len(domain) == 1 else found.n, found.n == sizes
    arrays: dict[str, Any] = {
        "n": n,
        "y": found.total.astype(np.int64) if sample.binary else None,
        "direct": found.mean if direct is None else direct.reshape(shape),
        "variance": found.variance,
        "size": size,
        "weight": None if sample.weight is None else found.weight,
        "fraction": None if size is None else n / np.maximum(sizes, 1),
        "effective_n": None,
        "from_units": True,
    }
    unbiased, total = None, _varies_with_weights(sample, arrays["direct"], found, sizes)
    if by_design and (total or sample.arrays.keys() & {"stratum", "cluster"}):
        from simstudy.core.data.design_variances import design_variances

        centres = replace(found, mean=np.zeros_like(found.mean)) if total else found
        design = design_variances(sample, value, domain, weight, centres)
        arrays |= vars(design) | {"variance": np.where(counted & (n > 0), 0.0, design.variance)}
        unbiased = design.variance / design.variance_ratio
    if sample.binary and (sample.weight is not None or unbiased is not None):
        arrays["effective_n"] = _effective_sizes(value, domain, weight, found, counted, unbiased)
    return arrays


def _varies_with_weights(
    sample: UnitSample, direct: Array, found: DomainMeans, sizes: Array
) -> bool:
    """Whether the target grows with the sum of the weights, as a total does, and that is random."""
    if sample.target is None or not sample.target.is_jackknifed:
        return False
    fixed = (np.isclose(found.weight, sizes) | (found.n == 0)).all()
    if fixed and not sample.arrays.keys() & {"stratum", "cluster"}:
        return False
    return bool(np.nansum(abs(found.mean)) > 0.25 * np.nansum(abs(direct)))


def _linearised(
    sample: UnitSample, domain: Array, weight: Array, sizes: Array
) -> tuple[Array, Array | None]:
    """Values whose weighted mean varies as the estimate does; and that, if it is not their mean."""
    if (target := sample.target) is None:
        return sample.value, None
    if target.is_mean:
        return target.terms(sample.value), None
    domains = sizes[0].size
    counted = domain_sums(domain, domains) == sizes.reshape(-1, domains)
    if counted.any():  # Such a domain needs no weights.
        weight = np.where(np.take_along_axis(counted, domain, axis=1), 1.0, weight)
    direct, influence = target.by_domain(sample.value, weight, domain, domains, with_influence=True)
    return influence, direct


def _effective_sizes(
    value: Array,
    domain: Array,
    weight: Array,
    found: DomainMeans,
    counted: Array,
    by_design: Array | None,
) -> Array | None:
    """None if the units of each domain all weigh the same, and there are no strata or clusters."""

    def sums(terms: Array) -> Array:
        return domain_sums(domain, counted[0].size, terms).reshape(-1, *counted.shape[1:])

    w = np.where(domain < 0, 0.0, weight)
    w = w / w.max(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        total = sums(w)
        s2 = np.where(counted, np.nan, sums(w * w) / total**2)
        if by_design is None and not (found.n * s2 > 1 + 1e-9).any():
            return None
        s3, s2y = sums(w * w * w) / total**3, sums(w * w * value) / total**2
    return effective_sizes(found.n, found.mean, s2, s3, s2y, by_design)
