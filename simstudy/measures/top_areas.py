"""Whether the estimates pick out the highest areas."""

import numpy as np

from simstudy import Estimate, measure
from simstudy.core.data.arrays import Array
from simstudy.core.parts.options import Probability
from simstudy.core.results.ensemble import Ensemble


@measure(ideal=0.0, percent=True)
def top_missed(estimate: Estimate, truth: Ensemble, share: Probability = 0.1) -> Array:
    """Share of the highest areas that are missed.

    Of the truly highest areas, the share that are not among equally many with the highest
    estimates. Tied areas split the last places evenly, as if each tie were broken by lot.

    Options:
        share: the share of the areas that count as highest. Their number is rounded to the
            nearest, and is at least one.
    """
    places = max(1, int(share * truth.shape[1] + 0.5))
    found = _chance_of_a_place(estimate.values, places) * _chance_of_a_place(truth.values, places)
    return 1 - found.sum(axis=1) / places


def _chance_of_a_place(values: Array, places: int) -> Array:
    last = np.partition(values, -places, axis=1)[:, -places, None]
    above, tied = values > last, values == last
    left = places - above.sum(axis=1, keepdims=True)
    return above + tied * left / tied.sum(axis=1, keepdims=True)
