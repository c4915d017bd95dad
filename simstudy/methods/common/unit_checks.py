"""What every unit-level model asks of its sample and its frame."""

import numpy as np

from simstudy import InputError, UnitSample
from simstudy.core.data.arrays import Array, compact
from simstudy.core.data.domains import domain_sums
from simstudy.core.errors import name_some
from simstudy.methods.common.covariates import require_finite_covariates
from simstudy.methods.common.finite_areas import SampleSizes


def sample_sizes(sample: UnitSample) -> SampleSizes:
    """The areas' sample sizes, once the units have been checked against their frame."""
    refuse_units(sample, ~np.isfinite(sample.value), "a missing or infinite value. Leave it out.")
    if (sample.unit_x is None) != (sample.x is None):
        raise InputError(
            "It needs each covariate both for the sampled units and as a population mean for "
            "every area. Give a frame with those means, or leave the covariates out."
        )
    if sample.unit_x is not None:
        if sample.unit_x.shape[2] != sample.x.shape[2]:
            raise InputError(
                f"The units have {sample.unit_x.shape[2]} covariates, but the frame has means of "
                f"{sample.x.shape[2]}. Give both the same ones."
            )
        require_finite_covariates(sample)
        for k, name in enumerate(sample.x_names):
            missing = ~np.isfinite(compact(sample.unit_x)[:, :, k])
            refuse_units(sample, missing, f"no finite '{name}'. Give it one, or leave it out.")
    n = domain_sums(compact(sample.area), sample.areas)
    if sample.size is None:
        return SampleSizes(n, np.zeros((1, 1)), np.zeros((1, 1)))
    size = compact(sample.size)
    sample.refuse(~(n <= size), "Area {} has more sampled units than its size. Correct it.")
    size = np.where(size > 0, size, np.inf)
    return SampleSizes(n, n / size, 1 / size)


def refuse_units(sample: UnitSample, where: Array, complaint: str) -> None:
    """Refuse the sample if any real unit is marked, naming its area."""
    if where.any() and (where := where & (sample.area >= 0)).any():
        areas = name_some(sample.label(np.unique(sample.area[where])))
        raise InputError(f"A unit in area {areas} has {complaint}")
