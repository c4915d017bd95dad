"""Slow and obvious versions of the complex designs, their variances and the targets."""

import numpy as np


def probabilities(size, n):
    """Proportional to size, with the largest made certain one at a time."""
    size, certain = np.asarray(size, float), []
    while True:
        rest = [i for i in range(len(size)) if i not in certain]
        p = np.ones(len(size))
        p[rest] = (n - len(certain)) * size[rest] / size[rest].sum()
        if p.max() <= 1:
            return p
        certain.append(int(p.argmax()))


def by_size(rng, size, n):
    """The chosen items and their probabilities: systematic, from a shuffled list."""
    p, order = probabilities(size, n), rng.permutation(len(size))
    chosen = order[np.searchsorted(np.cumsum(p[order]), rng.random() + np.arange(n))]
    return chosen, p[chosen]


def two_stage(rng, stratum, cluster, clusters, units, pps):
    """The chosen units and their weights."""
    chosen, weights = [], []
    for h in np.unique(stratum):
        names, sizes = np.unique(cluster[stratum == h], return_counts=True)
        if pps:
            picked, p = by_size(rng, sizes, clusters)
        else:
            picked = rng.choice(len(names), clusters, replace=False)
            p = np.full(clusters, clusters / len(names))
        for name, own in zip(names[picked], p, strict=True):
            inside = np.flatnonzero((stratum == h) & (cluster == name))
            taken = rng.choice(inside, min(units, len(inside)), replace=False)
            chosen += list(taken)
            weights += [len(inside) / (len(taken) * own)] * len(taken)
    return np.array(chosen), np.array(weights)


def mean_and_variance(value, weight, inside, stratum, cluster):
    """A domain's weighted mean, and its variance from the clusters' totals."""
    mean = np.average(value[inside], weights=weight[inside])
    z = np.where(inside, weight * (value - mean) / weight[inside].sum(), 0)
    variance = 0.0
    for h in np.unique(stratum):
        totals = [z[(stratum == h) & (cluster == c)].sum() for c in set(cluster[stratum == h])]
        variance += len(totals) * np.var(totals, ddof=1)
    return mean, variance


def gini(value, weight):
    share = weight / weight.sum()
    return share @ abs(value[:, None] - value) @ share / (2 * share @ value)
