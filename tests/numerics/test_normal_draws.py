import itertools

import numpy as np
from scipy import special, stats

from simstudy.numerics.normal_draws import draw_normal
from simstudy.numerics.sfc64 import fill_uniform, seeded_abreast


def test_draws_are_box_and_mullers_transform_of_the_uniforms():
    u = np.empty(512 * 200)
    fill_uniform(seeded_abreast(np.random.default_rng(0)), u)
    first, second = u.reshape(-1, 2, 256).transpose(1, 0, 2)
    radius, angle = np.sqrt(-2 * np.log(first)), 2 * np.pi * (second - 0.5)
    expected = np.hstack([radius * np.cos(angle), radius * np.sin(angle)]).ravel()
    drawn = draw_normal(np.random.default_rng(0), (len(u) - 3,))
    assert np.abs(drawn - expected[:-3]).max() < 1e-12


def test_draws_are_normal_into_the_tails_and_independent():
    z = draw_normal(np.random.default_rng(1), (10_000_000,))
    assert stats.kstest(z[:1_000_000], "norm").pvalue > 1e-3
    for side, cut in itertools.product([z, -z], [3, 4, 4.5]):
        expected = len(z) * special.ndtr(-cut)
        assert abs((side > cut).sum() - expected) < 4 * np.sqrt(expected)
    z = z[:1_000_000]
    for values, lag in itertools.product([z, z**2], [1, 8, 256, 512]):
        assert abs(np.corrcoef(values[lag:], values[:-lag])[0, 1]) < 4 / np.sqrt(len(z))
