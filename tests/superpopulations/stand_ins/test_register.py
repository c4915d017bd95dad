import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from simstudy.core.errors import InputError
from simstudy.designs.stand_ins.register_survey import register_survey
from simstudy.superpopulations.stand_ins.register import register


def drawn(populations=3, **options):
    return register(np.random.default_rng(1), populations, **options)


@pytest.mark.parametrize("errors", ["normal", "student_t"])
def test_every_population_has_exactly_the_published_moments(errors):
    population = drawn(errors=errors)
    for p, q in zip(population.values, population.auxiliary["register"], strict=True):
        moments = p.mean(), p.var(), q.mean(), q.var(), np.corrcoef(p, q)[0, 1]
        assert_allclose(moments, [0.673, 0.00235, 0.6247, 0.0027, 0.905])
    assert np.mean(1 / population.size) == pytest.approx(0.00051, abs=5e-6)


def test_small_areas_scatter_as_binomial_persons_would():
    sizes = (200, 20_000) * 3
    values = drawn(40_000, areas=6, size=sizes, exact=False).values
    m, binomial = np.mean(1 / np.array(sizes)), 0.673 * 0.327
    latent = (0.00235 - m * binomial) / (1 - m)
    expected = latent + (binomial - latent) / np.array(sizes)
    assert_allclose(values.var(axis=0), expected, rtol=4 * np.sqrt(2 / 40_000))


def test_heavy_tailed_errors_follow_students_t():
    population = drawn(1, areas=50_000, size_sd=0, errors="student_t", df=5)
    p, q = population.values[0], population.auxiliary["register"][0]
    residual = stats.zscore(p - np.polyval(np.polyfit(q, p, 1), q))
    assert stats.kstest(residual * np.sqrt(5 / 3), "t", (5,)).pvalue > 0.001
    assert stats.kstest(residual, "norm").pvalue < 1e-6


def test_persons_add_up_to_both_rates_and_have_the_correlation_asked_for():
    population = drawn(40, persons=True)
    size, count = population.cell_size, population.cell_count
    assert ((count >= 0) & (count <= size)).all()
    assert_array_equal(count.sum(axis=2) / population.size, population.values)
    assert_array_equal(size[..., 0] / size.sum(axis=2), population.auxiliary["register"])
    assert_allclose(count.sum(axis=(0, 1)) / size.sum(axis=(0, 1)), [0.941, 0.227], atol=0.005)


def test_the_survey_has_binomial_national_counts_and_no_local_sample():
    sample = register_survey(drawn(2), np.random.default_rng(2), 2000, n=20_675)
    assert not sample.n.any()
    assert_array_equal(sample.auxiliary["register_n"][0], [12_916, 7_759])
    rates = sample.auxiliary["register_y"] / sample.auxiliary["register_n"]
    assert_allclose(rates.mean(axis=0), [0.941, 0.227], atol=0.001)
    assert_allclose(rates.var(axis=0), [0.941 * 0.059 / 12_916, 0.227 * 0.773 / 7_759], rtol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 20}, "No population has these moments"),
        ({"r": 1.0}, "No population has these moments"),
        ({"size": (100, 200)}, "2 sizes for 448 areas"),
        ({"mean": 0.2, "persons": True}, "cannot have unit_r"),
    ],
)
def test_impossible_populations_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        drawn(**options)
