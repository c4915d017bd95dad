"""Lone binomial draws are exactly scipy's quantiles of their uniforms."""

import numpy as np
import pytest
from scipy import special, stats

from simstudy.numerics.binomial_draws import draw_binomial
from simstudy.numerics.binomial_quantile import BLOCK, expansion, quantiles
from simstudy.numerics.dense import dense


def ours(u, n, p):
    u, n, p = (np.array(each, dtype=float) for each in np.broadcast_arrays(u, n, p))
    out = np.empty(len(u), np.int32)
    for start in range(0, len(u), BLOCK):
        block = slice(start, start + BLOCK)
        quantiles(u[block], dense(n[block]), dense(p[block]), out[block])
    return out


def assert_quantiles(u, n, p):
    """F(y - 1) < u <= F(y), in the tail that keeps its digits."""
    y, law = ours(u, n, p), stats.binom(n, p)
    lower = (law.cdf(y - 1) < u) & (u <= law.cdf(y))
    upper = (law.sf(y) <= 1 - u) & (1 - u < law.sf(y - 1))
    assert np.where(u < 0.5, lower, upper).all()


def steps(n, p):
    """Counts k out to the last uniform, and the normal score at which the quantile becomes k."""
    reach = 10 * np.sqrt(n * p * (1 - p)) + 30
    k = np.unique(np.linspace(max(1, n * p - reach), min(n, n * p + reach), 400).round())
    below, above = stats.binom.cdf(k - 1, n, p), stats.binom.sf(k - 1, n, p)
    z = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
    return k[abs(z) < 8.2], z[abs(z) < 8.2]


@pytest.mark.parametrize("shapes", [(5.7, 13.3), (0.05, 0.05), (0.1, 30), (30, 0.4)])
@pytest.mark.parametrize("n", [1, 4, 13, 30, 200, 10**4, 10**9, "mixed"])
def test_draws_are_scipys_quantiles_also_in_the_far_tails(n, shapes):
    rng, size = np.random.default_rng(0), 30_000
    u = rng.random(size)
    u[::20] = 2.0 ** -rng.uniform(1, 53, size // 20)
    u[::40] = 1 - u[::40]
    n = np.round(10 ** rng.uniform(-1, 5, size)) if n == "mixed" else n
    assert_quantiles(u, n, rng.beta(*shapes, size))


@pytest.mark.parametrize("gap", [1e-4, 1e-6, 1e-8])
def test_a_uniform_just_beside_a_step_falls_on_its_own_side(gap):
    """Single precision cannot tell these, so they must be left in doubt."""
    rng, size = np.random.default_rng(1), 20_000
    for n in 3, 12, 40, 700, 10**5:
        p = rng.uniform(0.01, 0.99, size)
        step = stats.binom.cdf(rng.binomial(n, p).clip(max=n - 1), n, p)
        assert_quantiles(step + rng.choice([-gap, gap], size) * step * (1 - step), n, p)


@pytest.mark.parametrize("variance", [2, 2.5, 3, 4, 6, 8, 10, 15, 30, 100, 1e3, 1e5, 2e8])
def test_the_expansion_misses_by_at_most_two_thirds_of_its_bound(variance):
    for p in [*np.geomspace(1e-6, 0.1, 8), *np.linspace(0.11, 0.99, 45)]:
        n = np.ceil(variance / (p * (1 - p)))
        for k, z in zip(*steps(n, p), strict=True) if n <= 1e9 else ():
            offset, bound = expansion(z, p, n * p * (1 - p))
            assert abs(n * p + offset - k) < bound * 2 / 3, (n, p, k)


def test_certain_outcomes_and_rates_that_underflow():
    p = np.array([0.0, 5e-324, 3e-308, 1e-40, 1.0])
    for u in 2.0**-53, 0.5, 1 - 2.0**-53:
        assert ours(u, 10**9, p).tolist() == [0, 0, 0, 0, 10**9]
        assert (ours(u, 0, p) == 0).all()


@pytest.mark.parametrize("samples", [1, 7])
def test_draws_from_one_stream_rise_with_the_rate_and_the_size(samples):
    p = np.random.default_rng(2).beta(0.5, 0.8, (3000, 4))

    def drawn(n, p):
        return draw_binomial(np.random.default_rng(3), np.array(n), p, samples)

    first = drawn([0, 5, 30, 900], p)
    for second in drawn([0, 5, 30, 900], p**0.9), drawn([4, 9, 31, 10**6], p):
        assert (second >= first).all() and (second > first).any()
