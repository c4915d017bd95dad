"""Nodes of a distribution, against distributions whose moments are known."""

import numpy as np
import pytest
from scipy import special

from simstudy.numerics.importance import nodes


def test_nodes_have_the_moments_of_a_narrow_correlated_normal_far_from_the_start():
    rng = np.random.default_rng(0)
    root, mean = np.tril(rng.normal(0, 0.01, (12, 12))) + 0.03 * np.eye(12), rng.normal(0, 5, 12)

    def scores(points):
        return (points - mean) @ np.linalg.inv(root).T

    start = np.zeros((1, 12))
    found = nodes(lambda _, x: -np.square(scores(x)).sum(axis=2) / 2, start, start + 1, 2000, 3)
    assert found.effective >= 2000 and (np.diff(found.points[0, :, 3]) >= 0).all()
    drawn = scores(found.points[0])
    assert abs(drawn.mean(axis=0)).max() < 4 * np.sqrt(2 / 2000)
    assert abs(np.cov(drawn.T) - np.eye(12)).max() < 4 * np.sqrt(4 / 2000)


def test_each_row_gets_its_own_skewed_distribution():
    shape = np.array([0.7, 3.0, 500.0])

    def log_gamma(rows, points):
        return (shape[rows, None, None] * points - np.exp(np.minimum(points, 99))).sum(axis=2)

    found = nodes(log_gamma, np.zeros((3, 2)), np.ones((3, 2)), 4000, 0).points[:, :, 1]
    sd = np.sqrt(special.polygamma(1, shape))
    assert (abs(found.mean(axis=1) - special.digamma(shape)) < 4 * sd * np.sqrt(2 / 4000)).all()
    assert found.std(axis=1) == pytest.approx(sd, rel=4 * np.sqrt(3 / 4000))
