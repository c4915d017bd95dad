"""The spatial Fay-Herriot model in dense matrices, as Singh, Shukla and Kundu (2005) write it."""

import numpy as np
from scipy import optimize


def standardised(neighbours):
    return neighbours / np.maximum(neighbours.sum(axis=1, keepdims=True), 1)


class Dense:
    """All the matrices at one point. An unsampled area can be given a huge d."""

    def __init__(self, y, d, x, w, s, rho):
        self.y, self.d, self.x, self.w, self.s, self.rho = y, d, x, w, s, rho
        a = np.eye(len(y)) - rho * w
        self.c = np.linalg.inv(a.T @ a)
        self.v = s * self.c + np.diag(d)
        self.vi = np.linalg.inv(self.v)
        self.vix = self.vi @ x
        self.q = np.linalg.inv(x.T @ self.vix)
        self.p = self.vi - self.vix @ self.q @ self.vix.T
        self.beta, self.estimate = self.q @ self.vix.T @ y, y - d * (self.p @ y)

    def derivatives(self):
        self.k = 2 * self.rho * self.w.T @ self.w - self.w - self.w.T
        self.ckc = self.c @ self.k @ self.c
        return self.c, -self.s * self.ckc

    def scoring_step(self, reml):
        g, py = self.derivatives(), self.p @ self.y
        pg = [(self.p if reml else self.vi) @ each for each in g]
        score = [(py @ each @ py - np.trace(own)) / 2 for each, own in zip(g, pg, strict=True)]
        return np.linalg.solve([[(a * b.T).sum() / 2 for a in pg] for b in pg], score)

    def mse(self, reml):
        g, c, s, b = self.derivatives(), self.c, self.s, self.d[:, None] * self.vi
        pg, bg, bx = [self.p @ each for each in g], [b @ each for each in g], b @ self.x
        j = np.linalg.inv([[(one * other.T).sum() / 2 for one in pg] for other in pg])
        mse = (s * bg[0]).diagonal() + (bx @ self.q * bx).sum(axis=1)
        for first in range(2):
            mixed = j[first, 0] * bg[0] + j[first, 1] * bg[1]
            mse = mse + 2 * (bg[first] @ self.vi * mixed).sum(axis=1)
        wc = self.w @ c
        h = -2 * j[0, 1] * self.ckc + 2 * s * j[1, 1] * (self.ckc @ self.k @ c - wc.T @ wc)
        mse -= (b @ h * b).sum(axis=1) / 2
        if not reml:
            bias = j @ [-np.trace(self.q @ self.vix.T @ each @ self.vix) for each in g] / 2
            mse -= ((bias[0] * bg[0] + bias[1] * bg[1]) * b).sum(axis=1)
        return mse


def scoring(y, d, x, w, reml=True, precision=1e-7):
    """Fisher scoring from the start that R's sae takes. It looks for no other maximum."""
    point = np.array([np.median(d), 0.5])
    for _ in range(200):
        step = Dense(y, d, x, w, *point).scoring_step(reml)
        before, point = point, np.clip(point + step, [point[0] / 10, -0.999], [np.inf, 0.999])
        if (abs(point - before) < precision * abs(before)).all():
            break
    return Dense(y, d, x, w, *point)


def deviance_in_s(y, d, x, w, rho, reml):
    """At one rho, minus twice the log-likelihood as a function of s; from a singular value
    decomposition, which keeps its digits as rho nears 1."""
    _, values, axes = np.linalg.svd((np.eye(len(y)) - rho * w) * np.sqrt(d))
    table = axes @ (np.column_stack([x, y]) / np.sqrt(d)[:, None])

    def deviance(s):
        variances = 1 + s / values**2
        r = abs(np.linalg.qr(table / np.sqrt(variances)[:, None], mode="r").diagonal())
        return np.log(variances).sum() + r[-1] ** 2 + reml * 2 * np.log(r[:-1]).sum()

    return deviance


def least_deviance(y, d, x, w, reml, count=61):
    """By brute force, over |rho| up to 0.9999."""
    best, logs = np.inf, np.linspace(np.log(d.min()) - 28, np.log(y.var() + d.max()) + 5, 70)
    for rho in np.tanh(np.linspace(-1, 1, count) * np.arctanh(0.9999)):
        deviance = deviance_in_s(y, d, x, w, rho, reml)
        k = np.argmin([deviance(np.exp(t)) for t in logs])
        found = optimize.minimize_scalar(
            lambda t, f=deviance: f(np.exp(t)), bounds=logs[k] + np.array([-1, 1])
        )
        best = min(best, found.fun, deviance(0))
    return best
