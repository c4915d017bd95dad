"""Penalised quasi-likelihood for logit p_a = b_a'xi + z_a'e_a, with Var(e_aj) = s_j.

With the area effects eliminated, one step costs time linear in the areas:

    v = n p (1 - p),   t = logit p + (y - n p) / v,   w = v / (1 + v sum_j s_j z_j^2)
    xi = S^-1 sum w b t,   S = sum w b b',   r = w (t - b'xi),   e_aj = s_j z_aj r_a

Schall's update multiplies s_j by sum z_j^2 r^2 / sum z_j^2 P, where P = w - w^2 b'S^-1 b. It creeps
where s_j is near zero, so its fixed point is found by scoring instead: the two sums' difference
is the score, and sum z_j^2 z_k^2 P^2 the information.
"""

import math
from dataclasses import dataclass

import numpy as np

from simstudy.core.data.arrays import Array, dense
from simstudy.numerics.jit import kernel
from simstudy.numerics.linalg import cholesky, forward, solve

MOST_STEPS = 500
_TOLERANCE = 1e-9
_COLLINEAR = 1e-11
_WIDEST_LOGIT, _LONGEST_STEP = 30.0, 2.0


@dataclass(frozen=True)
class Logits:
    """xi and s, (fit, column); r, (fit, area); and whether each fit converged."""

    xi: Array
    s: Array
    r: Array
    converged: Array


def fit_logits(y: Array, n: Array, b: Array, z: Array, start: float, estimate: bool) -> Logits:
    """Fit each row of y and n, (fit, area).

    b and z are (fit or 1, area, column), and b's first column is the intercept. A column of b
    that is collinear with earlier ones gets xi = 0. Unless `estimate`, s stays at `start`.
    """
    return Logits(*_fit_all(dense(y), dense(n), dense(b), dense(z), start, estimate))


@kernel
def _fit_all(
    y: Array, n: Array, b: Array, z: Array, start: float, estimate: bool
) -> tuple[Array, ...]:
    fits, areas = y.shape
    xi, s = np.zeros((fits, b.shape[2])), np.zeros((fits, z.shape[2]))
    r, converged = np.zeros((fits, areas)), np.ones(fits, np.bool_)
    used = np.empty(areas, np.int64)
    for f in range(fits):
        count, successes, units = 0, 0.0, 0.0
        for a in range(areas):
            if n[f, a] > 0:
                used[count] = a
                count += 1
                successes += y[f, a]
                units += n[f, a]
        if successes == 0 or successes == units:
            xi[f, 0] = np.inf if successes > 0 else -np.inf
            continue
        for j in range(s.shape[1]):
            s[f, j] = start
        own_b, own_z = b[f % len(b)], z[f % len(z)]
        converged[f] = _fit(y[f], n[f], own_b, own_z, used[:count], estimate, xi[f], s[f], r[f])
    return xi, s, r, converged


@kernel
def _fit(
    y: Array,
    n: Array,
    b: Array,
    z: Array,
    used: Array,
    estimate: bool,
    xi: Array,
    s: Array,
    r: Array,
) -> bool:
    p, q = len(xi), len(s)
    logit, w, t, spread = np.empty(len(y)), np.empty(len(y)), np.empty(len(y)), np.empty(len(y))
    factor, whitened = np.empty((p, p)), np.empty(p)
    information, score, step, last = np.empty((q, q)), np.empty(q), np.zeros(q), np.zeros(q)
    for a in used:
        logit[a] = math.log((y[a] + 0.5) / (n[a] - y[a] + 0.5))
    damping = 1.0
    for iteration in range(MOST_STEPS):
        factor.fill(0.0)
        xi.fill(0.0)
        for a in used:
            odds = math.exp(logit[a])
            failure = 1 / (1 + odds)
            v = n[a] * odds * failure * failure
            t[a] = logit[a] + (y[a] - (n[a] - y[a]) * odds) * failure / v
            spread[a] = 0.0
            for j in range(q):
                spread[a] += s[j] * z[a, j] ** 2
            w[a] = v / (1 + v * spread[a])
            for j in range(p):
                xi[j] += w[a] * b[a, j] * t[a]
                for k in range(j + 1):
                    factor[j, k] += w[a] * b[a, j] * b[a, k]
        cholesky(factor, _COLLINEAR)
        solve(factor, xi)

        moved = 0.0
        information.fill(0.0)
        score.fill(0.0)
        for a in used:
            fixed = 0.0
            for j in range(p):
                fixed += b[a, j] * xi[j]
            r[a] = w[a] * (t[a] - fixed)
            change = fixed + spread[a] * r[a] - logit[a]
            if abs(fixed + spread[a] * r[a]) > _WIDEST_LOGIT:
                change = math.copysign(_WIDEST_LOGIT, fixed + spread[a] * r[a]) - logit[a]
                moved = np.inf
            logit[a] += min(max(change, -_LONGEST_STEP), _LONGEST_STEP)
            moved = max(moved, abs(change))
            if estimate:
                for j in range(p):
                    whitened[j] = b[a, j]
                forward(factor, whitened)
                free = 1.0
                for j in range(p):
                    free -= w[a] * whitened[j] ** 2
                if free > _COLLINEAR:  # Otherwise the area is fitted exactly, and tells nothing.
                    for j in range(q):
                        score[j] += z[a, j] ** 2 * (r[a] ** 2 - w[a] * free)
                        for k in range(q):
                            information[j, k] += (z[a, j] * z[a, k] * w[a] * free) ** 2
        if estimate and iteration > 0:
            _bounded_step(information, score, s, step)
            turn, before = 0.0, 0.0
            for j in range(q):
                moved = max(moved, abs(step[j]) / (1 + s[j]))
                for k in range(q):
                    turn += last[j] * information[j, k] * step[k]
                    before += last[j] * information[j, k] * last[k]
            # A step that undoes much of the last one shows that steps are too long.
            damping = damping / 2 if turn < -0.3 * before else min(1.0, 1.1 * damping)
        if moved < _TOLERANCE and iteration > 0:
            for j in range(q):
                s[j] += step[j]
            return True
        for j in range(q):
            s[j] += damping * min(step[j], 1 + s[j])
            last[j] = step[j]
    return False


@kernel
def _bounded_step(information: Array, score: Array, s: Array, step: Array) -> None:
    """The scoring step that keeps every variance at or above 0, one coordinate at a time."""
    step.fill(0.0)
    for _ in range(200):
        moved, length = 0.0, 0.0
        for j in range(len(s)):
            rest = score[j]
            for k in range(len(s)):
                rest -= information[j, k] * step[k]
            free = step[j] + rest / information[j, j] if information[j, j] > 0 else -s[j]
            free = max(free, -s[j])
            moved, length = max(moved, abs(free - step[j])), max(length, abs(free))
            step[j] = free
        if moved <= 1e-4 * length:
            return
