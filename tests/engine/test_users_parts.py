"""What a user's part may rely on, whatever short ways the built-in ones take."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import simstudy
from tests.helpers import write_scenario

NORMAL = {
    "superpopulation": {"use": "normal", "mean": 0, "sd": 1, "areas": 8, "explained": 0.5},
    "design": {"use": "normal", "se": 1, "n": 9},
    "populations": 300,
}
ORDERED = """
def ordered(*arrays):
    return all(np.array(array).flags.c_contiguous for array in arrays)

@simstudy.design
def exact(population, samples):
    assert ordered(population.values, population.x)
    return simstudy.AreaSample(np.repeat(population.values, samples, axis=0), se=1, n=9)

@simstudy.estimator
def same(sample):
    return sample.direct if ordered(sample.direct, sample.x) else np.nan * sample.direct

@simstudy.measure
def in_order(estimate, truth):
    arrays = truth, truth.sorted, estimate, estimate.sorted, estimate - truth
    return np.full(len(truth), ordered(*arrays))
"""
WIDER = """
from scipy import stats

class Student(simstudy.Estimate):
    def quantile(self, probability):
        return self.values + stats.t.ppf(probability, 2) * self.se

class Unit(simstudy.Estimate):
    def interval(self, level):
        return self.values - 1, self.values + 1

@simstudy.estimator
def student(sample):
    return Student(sample.direct, 0.1)

@simstudy.estimator
def unit(sample):
    return Unit(sample.direct, 0.1)
"""


@pytest.mark.parametrize("samples", [1, 9])
def test_real_numbers_reach_a_users_part_in_c_order(tmp_path, samples):
    parts = {"estimators": ["direct", "eb", "same"], "measures": ["in_order"], "samples": samples}
    grid = {"design": ["normal", "exact"]}
    cube = simstudy.run(write_scenario(tmp_path, ORDERED, **NORMAL, **parts, grid=grid), jobs=1)
    assert (cube["in_order"] == 1).all() and (cube["failures"] == 0).all()


def test_a_subclass_of_estimate_is_scored_on_its_own_intervals(tmp_path):
    parts = {"estimators": ["student", "unit"], "measures": ["coverage", "interval_length"]}
    cube = simstudy.run(write_scenario(tmp_path, WIDER, **NORMAL, **parts), jobs=1)
    half = np.array([0.1 * stats.t.ppf(0.975, 2), 1])
    assert cube["interval_length"].values == pytest.approx(2 * half)
    assert (
        abs(cube["coverage"] - (2 * stats.norm.cdf(half) - 1)) < 4 * cube["coverage_mcse"]
    ).all()


def test_a_file_that_a_plugin_leaves_open_is_written_at_exit(tmp_path):
    plugin = """
    log = open("log.txt", "w")

    @simstudy.estimator
    def logged(sample):
        log.write("called")
        return sample.direct
    """
    path = write_scenario(tmp_path, plugin, estimators=["logged"])
    subprocess.run([sys.executable, "-m", "simstudy", "run", path], cwd=tmp_path, check=True)
    assert (tmp_path / "log.txt").read_text().startswith("called")
