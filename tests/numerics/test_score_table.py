import numpy as np
from scipy import special

from simstudy.numerics.score_table import TOLERANCE, ScoreTable, from_logits

SCORES = np.linspace(-8.5, 8.5, 20_001)


def test_a_smooth_function_is_called_only_beyond_the_table():
    asked = []
    table = ScoreTable(lambda z: asked.append(z) or np.sin(z))
    table(SCORES.copy())
    assert np.abs(table(SCORES.copy()) - np.sin(SCORES)).max() < TOLERANCE
    assert np.abs(asked[-1]).min() >= 5


def test_a_piece_with_a_kink_or_a_gap_takes_the_exact_route():
    def awkward(z):
        return np.where(z < -3.3, -np.inf, np.abs(z - 0.123) + (z > 2.01))

    assert np.allclose(ScoreTable(awkward)(SCORES.copy()), awkward(SCORES), rtol=0, atol=1e-9)


def test_the_inverse_logit_keeps_its_digits_near_zero():
    logits = np.linspace(-700, 40, 5001)
    assert np.allclose(from_logits(logits.copy()), special.expit(logits), rtol=1e-14, atol=0)
