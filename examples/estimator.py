"""Estimators: on whole batches with NumPy, and on one sample at a time."""

import numba
import numpy as np

import simstudy


@simstudy.estimator(model=lambda sample: "beta_binomial")
def limited_translation(sample, model, limit: float = 1.0):
    """A model's estimates, kept within `limit` posterior deviations of the direct ones.

    An estimator that asks for `model` is a rule: it works with any model, fitted once for all.
    """
    reach = limit * np.sqrt(model.variance)
    limited = np.clip(model.mean, sample.direct - reach, sample.direct + reach)
    return np.where(sample.sampled, limited, model.mean)


@simstudy.estimator(single=True, pace="normal")
@numba.njit
def add_cases(y, n, cases=10.0):
    """Add `cases` units at the overall rate to each area. It takes one sample's arrays by name."""
    return (y + cases * y.sum() / n.sum()) / (n + cases)
