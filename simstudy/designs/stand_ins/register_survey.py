"""A national survey that is linked to a register, and too thin to say anything locally."""

from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from simstudy import AreaSample, InputError, Population, design
from simstudy.core.limits import MAX_SAMPLE_SIZE
from simstudy.core.parts.options import Fraction
from simstudy.methods.dispree.register_model import survey_rates

Count = Annotated[int, Ge(1), Le(MAX_SAMPLE_SIZE)]


@design
def register_survey(
    population: Population,
    rng: np.random.Generator,
    samples: int,
    n: Count | tuple[Count, Count],
    rates: tuple[Fraction, Fraction] | None = None,
) -> AreaSample:
    """Binomial national counts among those in a register and the rest (Zhang 2000).

    No area has a sample of its own, so only the DISPREE estimators can use it. For a survey with
    local samples, give the superpopulation `register` persons = true, and use `srs`.

    Options:
        n: the two sample sizes; or their total, which is shared out by the mean register rate.
        rates: the two true rates. By default they follow from the superpopulation's means and
            its correlation over persons.
    """
    known = population.known
    if not {"mean", "register_mean", "unit_r"} <= known.keys():
        raise InputError("It needs a register. Use the superpopulation 'register'.")
    if isinstance(n, int):
        listed = round(n * known["register_mean"])
        n = (listed, n - listed)
    chances = rates or survey_rates(known["mean"], known["register_mean"], known["unit_r"])
    replicates = len(population) * samples
    nobody = np.broadcast_to(0, (replicates, population.areas))
    counts = {"register_n": np.array([n]), "register_y": rng.binomial(n, chances, (replicates, 2))}
    return AreaSample(y=nobody, n=nobody, auxiliary=counts)
