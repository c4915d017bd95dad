"""DISPREE and multivariate shrinkage in plain NumPy, written as their formulas stand."""

import numpy as np
from scipy import stats

# The sampling variance that stands for an empty cell.
HUGE = 1e5


def repaired(sigma):
    values, vectors = np.linalg.eigh(sigma)
    return vectors @ np.diag(np.maximum(values, 0)) @ vectors.T


def diagonal(rows):
    return rows[..., None] * np.eye(rows.shape[-1])


def shrink(x, p, sigma, v, w, var_p, printed=False):
    """Estimates and EMSE matrices of all areas. v and w are (area, category, category)."""
    t = sigma + v
    d = t - w @ t - t @ w + var_p
    k = v @ (np.eye(len(p)) - w) @ np.linalg.inv(d)
    return x - ((k.mT if printed else k) @ (x - p)[..., None])[..., 0], v - k @ d @ k.mT


def rates(y, n, size, g, univariate=False, printed=False, inflation=1.0):
    """One survey's estimates and EMSE matrices, then p, Sigma and var(p)."""
    seen = n > 0
    w = size * seen / (size * seen).sum(axis=0)
    c = seen * g / np.maximum(n, 1)
    p = (w * y / np.maximum(n, 1)).sum(axis=0)
    x = np.where(seen, y / np.maximum(n, 1), p)
    r, overlap, a = p * (1 - p), w.T @ w, (w**2 * c).sum(axis=0)
    m = np.sqrt(n[:, :, None] * n[:, None])
    s = (m * (x - p)[:, :, None] * (x - p)[:, None]).sum(axis=0)
    big_a = (n * ((1 - 2 * w) * c + a)).sum(axis=0)
    big_b = (m * (1 - w[:, :, None] - w[:, None] + overlap)).sum(axis=0) - np.diag(big_a)
    sigma = (s - np.diag(big_a * r)) / big_b
    sigma = inflation * repaired(np.diag(np.diag(sigma)) if univariate else sigma)
    var_p = overlap * sigma + np.diag(a * (r - np.diag(sigma)))
    v = diagonal(np.where(seen, c * r, HUGE))
    return *shrink(x, p, sigma, v, diagonal(w), var_p, printed), p, sigma, var_p


def composition(y, n, size, g, printed=False):
    """As `rates`, with n, size and g by area. It solves on all categories but the last."""
    seen = n > 0
    w = size * seen / (size * seen).sum()
    c, g = seen * g / np.maximum(n, 1), g * seen
    p = w @ (y / np.maximum(n, 1)[:, None])
    x = np.where(seen[:, None], y / np.maximum(n, 1)[:, None], p)
    r, a = np.diag(p) - np.outer(p, p), w**2 @ c
    s = (n[:, None] * (x - p)).T @ (x - p)
    big_a = (1 - 2 * w) @ g + n.sum() * a
    big_b = (1 - 2 * w) @ (n - g) + n.sum() * (w @ w - a)
    sigma = repaired((s - big_a * r) / big_b)
    var_p = a * r + (w @ w - a) * sigma
    cut = np.s_[..., :-1, :-1]
    v = np.where(seen, c, HUGE)[:, None, None] * r
    weights = w[:, None, None] * np.eye(len(p) - 1)
    first, emse = shrink(x[:, :-1], p[:-1], sigma[cut], v[cut], weights, var_p[cut], printed)
    back = np.vstack([np.eye(len(p) - 1), -np.ones(len(p) - 1)])
    return np.c_[first, 1 - first.sum(axis=1)], back @ emse @ back.T, p, sigma, var_p


def dispree_components(q, size, mp, pp, r, rho):
    """The estimates and their standard errors, then Vq, Vp and the latent correlation."""
    mq, pq, m = q.mean(), q.var(), np.mean(1 / size)
    vq, vp = (pq - m * mq * (1 - mq)) / (1 - m), (pp - m * mp * (1 - mp)) / (1 - m)
    gq, gp = mq * (1 - mq) - vq, mp * (1 - mp) - vp
    u = rho * np.sqrt(gq * gp)
    latent = (r * np.sqrt(pq * pp) - m * u) / np.sqrt(vq * vp)
    c = latent * np.sqrt(vq * vp) + u / size
    slope = c / (vq + gq / size)
    return mp + slope * (q - mq), np.sqrt(vp + gp / size - slope * c), vq, vp, latent


def dispree_finite(q, mp, pp, r, draws, rng):
    """The estimates from normal scores, and the ranked draws, (draw, area)."""
    scores = stats.norm.ppf((np.arange(1, len(q) + 1) - 3 / 8) / (len(q) + 1 / 4))
    targets = mp + np.sqrt(pp) * scores / scores.std()
    mean = mp + r * np.sqrt(pp / q.var()) * (q - q.mean())
    drawn = rng.normal(mean, np.sqrt(pp * (1 - r**2)), (draws, len(q)))
    return targets[mean.argsort().argsort()], targets[drawn.argsort(axis=1).argsort(axis=1)]


def beta_copula(scores, mean, sd):
    """Beta variables with these moments, at these normal scores."""
    total = mean * (1 - mean) / sd**2 - 1
    return stats.beta.ppf(stats.norm.cdf(scores), mean * total, (1 - mean) * total)
