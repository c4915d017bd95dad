"""Slow and obvious versions of the linear models, straight from their formulas."""

import numpy as np
from scipy import optimize


def gls(s, y, known, x):
    """Fay-Herriot's coefficients, their covariance, and the weighted sum of squares."""
    covariance = np.linalg.inv(x.T @ (x / (s + known)[:, None]))
    beta = covariance @ x.T @ (y / (s + known))
    return beta, covariance, np.sum((y - x @ beta) ** 2 / (s + known))


def fay_herriot_deviance(s, y, known, x, restricted=True):
    _, covariance, squares = gls(s, y, known, x)
    return np.log(s + known).sum() + squares - restricted * np.linalg.slogdet(covariance)[1]


def fay_herriot_reml(y, known, x):
    """Estimates and second-order MSEs, by scipy's bounded optimiser."""
    s = optimize.minimize_scalar(
        fay_herriot_deviance,
        bounds=(0, 10 * y.var()),
        args=(y, known, x),
        options={"xatol": 1e-7 * y.var()},
    ).x
    beta, covariance, _ = gls(s, y, known, x)
    psi = s + known
    g = s / psi
    mse = g * known + (1 - g) ** 2 * np.sum(x @ covariance * x, axis=1)
    return g * y + (1 - g) * (x @ beta), mse + 4 * known**2 / psi**3 / np.sum(psi**-2.0)


def least_deviance(deviance, scale):
    """The least that scipy finds over s >= 0, from the best of many starts and from its own."""
    grid = np.r_[0, scale * np.geomspace(1e-7, 1e3, 40)]
    values = [deviance(s) for s in grid]
    k = int(np.argmin(values))
    spans = (grid[max(k - 1, 0)], grid[min(k + 1, 40)]), (0, 10 * scale)
    found = [
        optimize.minimize_scalar(deviance, bounds=span, options={"xatol": 1e-9 * span[1]}).fun
        for span in spans
    ]
    return min(values[k], *found)


def nested_deviance(ratio, y, x, area):
    """Minus twice the restricted log-likelihood at sv / se, with matrices of units by units."""
    v = np.eye(len(y)) + ratio * (area[:, None] == area)
    information = x.T @ np.linalg.solve(v, x)
    residual = y - x @ np.linalg.solve(information, x.T @ np.linalg.solve(v, y))
    squares = residual @ np.linalg.solve(v, residual)
    volume = np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1]
    return volume + (len(y) - x.shape[1]) * np.log(squares)


def unit_example(seed=0, sizes=(1, 1, 2, 3, 5, 0, 8, 4, 6, 2), spare=3):
    """Keywords of a UnitSample, cut from a small population, and that population's units."""
    rng, n = np.random.default_rng(seed), np.array(sizes)
    size = n + np.r_[0, np.full(len(n) - 1, spare)]
    area = np.repeat(np.arange(len(n)), size)
    taken = np.concatenate([np.arange(total) < part for total, part in zip(size, n, strict=True)])
    x = rng.lognormal(1, 0.4, (len(area), 2))
    y = 2 + x @ [1.5, -0.5] + 1.5 * rng.normal(size=len(n))[area] + rng.normal(size=len(area))
    sample = {"value": y[taken], "area": area[taken], "areas": len(n), "unit_x": x[taken]}
    means = np.array([x[area == h].mean(axis=0) for h in range(len(n))])
    return sample | {"size": size, "x": means}, (area, x, taken)
