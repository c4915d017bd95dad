import numpy as np
from scipy import stats

from simstudy import Population
from simstudy.designs.normal import normal
from simstudy.designs.sizes import area_sizes


def test_the_lognormal_rule_follows_its_formula():
    raw = np.exp(2.5 * stats.norm.ppf((np.arange(1, 41) - 0.5) / 40))
    expected = np.maximum(1, np.round(20 * raw / raw.mean()))
    assert (area_sizes({"rule": "lognormal", "mean": 20, "sd": 2.5}, 40) == expected).all()


def test_normal_errors_have_each_areas_se_about_each_populations_values():
    values, se = np.array([[1.0, 2, 3], [10, 20, 30]]), [0.5, 2.0, 1.0]
    sample = normal(Population(values), np.random.default_rng(0), 5000, se, [4, 9, 0])
    errors = (sample.direct - np.repeat(values, 5000, axis=0)) / sample.se
    assert stats.kstest(errors[:, :2].ravel(), "norm").pvalue > 1e-3
    assert (sample.se[:, :2] == se[:2]).all() and np.isnan(sample.direct[:, 2]).all()
