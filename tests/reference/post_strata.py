"""Slow and obvious logistic mixed models, with every area effect in one dense system."""

import numpy as np
from scipy.special import expit


def penalised_fit(y, n, b, z, s):
    """xi and e (area, term) by Newton's method, and the effects' share of the inverse Hessian."""
    areas, terms = z.shape
    columns = np.hstack([b, *(np.diag(z[:, j]) for j in range(terms))])
    penalty = np.diag(np.concatenate([np.zeros(b.shape[1]), np.repeat(1 / s, areas)]))
    theta = np.zeros(columns.shape[1])
    for _ in range(12):
        p = expit(columns @ theta)
        inverse = np.linalg.inv(columns.T * (n * p * (1 - p)) @ columns + penalty)
        theta += (step := inverse @ (columns.T @ (y - n * p) - penalty @ theta))
        if abs(step).max() < 1e-10:
            break
    xi, e = np.split(theta, [b.shape[1]])
    return xi, e.reshape(terms, areas).T, inverse.diagonal()[b.shape[1] :].reshape(terms, areas).T


def schall_fit(y, n, b, z, rounds=2000):
    """Schall (1991): each variance is the effects' sum of squares over their effective number."""
    s = np.full(z.shape[1], 0.1)
    for _ in range(rounds):
        xi, e, inverse = penalised_fit(y, n, b, z, s)
        s, before = np.maximum((e**2).sum(axis=0) / (1 - inverse / s).sum(axis=0), 1e-9), s
        if abs(s - before).max() < 1e-10:
            break
    return xi, e, s
