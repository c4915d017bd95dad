"""True values from a distribution, with or without a covariate that explains part of them."""

from collections.abc import Callable

import numpy as np

from simstudy import Population
from simstudy.core.data.arrays import Array
from simstudy.numerics.normal_draws import draw_normal


def from_scores(
    rng: np.random.Generator,
    shape: tuple[int, int],
    transform: Callable[[Array], Array],
    explained: float | None,
    **known: float,
) -> Population:
    """Populations whose values are F^-1(Phi(z)), given as `transform`, for standard normal z.

    With `explained`, z = sqrt(explained) x + sqrt(1 - explained) e, and x is the area covariate.
    The values keep the distribution F either way. `transform` may overwrite the scores.
    """
    scores, x = draw_normal(rng, shape[::-1]), None  # (area, population), as kernels want them.
    if explained is not None:
        x = draw_normal(rng, shape[::-1]).T[..., None]
        scores = np.sqrt(explained) * x[..., 0].T + np.sqrt(1 - explained) * scores
    return Population(transform(scores).T, x=x, x_names=() if x is None else ["x"], known=known)
