"""A parametric bootstrap interval around Fay-Herriot (after Chatterjee, Lahiri and Li 2008)."""

import numpy as np

import simstudy


@simstudy.estimator(data=["estimates"])
def bootstrap(sample, rng, draws: int = 200):
    """Fay-Herriot's estimate, with the quantiles of its studentised error over refits."""
    fit = simstudy.fit("fay_herriot", sample)
    found = {name: value[:, None] for name, value in fit.parameters.items()}
    slopes = sum(found[f"slope[{x}]"] * sample.x[..., k] for k, x in enumerate(sample.x_names))
    pivots = []
    for _ in range(draws):  # Each refit takes the whole batch of samples at once.
        effect, error = rng.standard_normal((2, *sample.shape))
        truth = found["intercept"] + slopes + np.sqrt(found["between_variance"]) * effect
        refit = simstudy.fit("fay_herriot", sample.replace(direct=truth + sample.se * error))
        pivots.append((truth - refit.values) / refit.se)
    return simstudy.Estimate(
        fit.values, fit.se, quantile=lambda p: fit.values + fit.se * np.quantile(pivots, p, axis=0)
    )
