"""Measures: they return statistics for each replicate, and get Monte Carlo errors for free."""

import numpy as np

import simstudy


@simstudy.measure(ideal=1.0)
def top_found(estimate, truth, top: int = 5):
    """Share of the truly highest areas that are estimated to be so."""
    first = truth.shape[-1] - top
    return ((estimate.ranks > first) & (truth.ranks > first)).sum(axis=-1) / top


@simstudy.measure(combine=lambda estimated, true: estimated / true - 1, ideal=0.0)
def maximum_bias(estimate, truth):
    """Relative bias of the largest estimate."""
    return np.max(estimate, axis=-1), np.max(truth, axis=-1)
