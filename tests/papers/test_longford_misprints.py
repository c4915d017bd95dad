"""The evidence for the corrections that docs/papers/longford.md lists."""

import numpy as np
import pytest

from simstudy.methods.multivariate.category_moments import CellSizes
from simstudy.methods.multivariate.category_planning import assumed_moments
from simstudy.methods.multivariate.category_shrinkage import shrink_rates
from simstudy.papers import longford
from simstudy.papers.bands import printed_figures
from simstudy.papers.output import scenario


def moments(figures, table, names):
    def column(name):
        return np.array([float(figures[f"Table {table}", row, name]) for row in names])

    matrix = np.eye(len(names))
    for h, k in zip(*np.tril_indices(len(names), -1), strict=True):
        matrix[h, k] = matrix[k, h] = figures[f"Table {table} correlation", names[h], names[k]]
    return column("estimate"), column("sd"), matrix


@pytest.mark.parametrize(("study", "number"), [("rates", 2), ("ages", 4), ("sectors", 5)])
def test_each_scenario_has_the_published_moments(study, number):
    given = scenario(f"longford_{study}")["superpopulation"]
    figures = longford.corrected(printed_figures("longford"))
    mean, sd, matrix = moments(figures, number, given["categories"])
    np.testing.assert_allclose([given["mean"], given["sd"]], [mean / 100, sd / 100])
    np.testing.assert_allclose(given["correlation"], matrix)


@pytest.mark.parametrize(
    ("study", "number", "before", "after"), [("ages", 4, 0.84, 0.04), ("sectors", 5, 12.0, 0.13)]
)
def test_reversing_the_last_signs_lets_the_shares_sum_to_one(study, number, before, after):
    names = scenario(f"longford_{study}")["superpopulation"]["categories"]
    printed = printed_figures("longford")
    for figures, expected in (printed, before), (longford.corrected(printed), after):
        _, sd, matrix = moments(figures, number, names)
        assert np.abs(matrix @ sd).max() == pytest.approx(expected, rel=0.01, abs=0.005)


def test_table_3_needs_the_areas_weight_and_not_the_printed_q():
    given = scenario("longford_rates")["superpopulation"]
    p, sd, shares = (np.array(given[name]) for name in ("mean", "sd", "shares"))
    sigma, n = np.array(given["correlation"]) * np.outer(sd, sd), shares * 6900 / 5
    v = np.diag(0.8 * p * (1 - p) / n)

    def gain_of_mm(q):
        b = (np.eye(10) - q) @ np.linalg.inv(sigma + (np.eye(10) - 2 * q) @ v) @ v
        emse = v - b.T @ (sigma + (np.eye(10) - 2 * q) @ v) @ b
        return 100 * (1 - np.sqrt(emse[4, 4] / v[4, 4]))

    # Table 3 has 15 for Mm at 1:5.
    assert gain_of_mm(np.diag(n / n.sum())) < 10
    assert round(gain_of_mm(np.eye(10) * 6900 / 4_247_600)) == 14


def lopsided_surveys(rng, replicates):
    """Six areas, of which one holds two thirds of the persons; true rates 0.4 with sd 0.1."""
    size = np.array([20_000, 4000, 2000, 2000, 1000, 1000])
    n = np.full(6, 40)
    truth = rng.beta(0.4 * 23, 0.6 * 23, (replicates, 6))
    layout = CellSizes.of(n[None, :, None], size[None, :, None], 1.0)
    return truth, rng.binomial(n, truth) / n, n, size / size.sum(), layout


def test_the_expected_sum_of_squares_needs_the_corrected_b():
    _, x, n, w, _ = lopsided_surveys(np.random.default_rng(1), 100_000)
    squares = (n * (x - (x @ w)[:, None]) ** 2).sum(axis=1)
    a, share = (w**2 / n).sum(), n / (30_000 * w)
    first = ((1 - 2 * w).sum() + n.sum() * a) * 0.24 + (1 - 2 * w) @ (n - 1) * 0.01
    corrected = first + n.sum() * (w @ w - a) * 0.01
    printed = first + n.sum() / 30_000**2 * (n / share) @ (n - 1) * 0.01
    assert squares.mean() == pytest.approx(corrected, abs=4 * squares.std() / np.sqrt(len(x)))
    assert printed < 0.8 * corrected


def test_a_dominant_area_needs_its_population_weight_in_d():
    truth, x, n, w, layout = lopsided_surveys(np.random.default_rng(2), 100_000)
    national, v = (x @ w)[:, None], 0.24 / n
    q, var_p = n / n.sum(), w**2 @ (0.01 + (0.24 - 0.01) / n)
    printed = x - (1 - q) * v / (0.01 + var_p + (1 - 2 * q) * v) * (x - national)
    known = assumed_moments(national, np.full((len(x), 1, 1), 0.01))
    ours = shrink_rates(x[..., None], layout, known).values[..., 0]
    mse = [np.mean((each - truth)[:, 0] ** 2) for each in (ours, printed, x)]
    assert mse[0] < 0.97 * mse[1]
