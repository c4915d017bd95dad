"""Sampling without replacement, and raking, against the same work in plain NumPy."""

from collections.abc import Callable

import numpy as np

from benchmarks.timing import Row, best_time
from simstudy.core.data.population import Population
from simstudy.core.streams import stream
from simstudy.designs.some_areas import some_areas
from simstudy.designs.srs import srs
from simstudy.methods.census_update.spree import spree
from simstudy.papers.output import scenario_path
from simstudy.superpopulations.file import file
from simstudy.superpopulations.stand_ins.censuses import old_census

SAMPLES, N, TABLES = 1000, 8, 200
PEER = "plain NumPy"


def rows() -> list[Row]:
    """Both sides go as far as the areas' estimates."""
    schools = scenario_path("california").parent / "data" / "california_schools.csv"
    scores, targets = (file(schools, "county", value) for value in ("score_2000", "met_target"))
    return [_units(scores), _counts(Population(targets.values, size=targets.size)), _raking()]


def _compared(what: str, population: Population, peer: Callable[[], np.ndarray]) -> Row:
    def ours() -> np.ndarray:
        return srs(population, stream("benchmark"), SAMPLES, n=N).by_area().direct

    one, other = (np.mean((means - population.values) ** 2) for means in (ours(), peer()))
    assert abs(one / other - 1) < 0.05
    what = f"srs of {what}: {SAMPLES:,} samples of {N} from 57 counties"
    return Row(what, best_time(ours), PEER, best_time(peer, warm_up=False))


def _units(population: Population) -> Row:
    rng, units = stream("peer"), population.units
    areas = [units.value[units.area == a] for a in range(population.areas)]

    def peer() -> np.ndarray:
        # Shuffling all samples at once is quicker than a call of rng.choice for each.
        shuffled = (rng.permuted(np.tile(values, (SAMPLES, 1)), axis=1) for values in areas)
        return np.column_stack([each[:, :N].mean(axis=1) for each in shuffled])

    return _compared("units", population, peer)


def _counts(population: Population) -> Row:
    rng, size = stream("peer"), population.size[0]
    count, n = np.rint(population.values[0] * size).astype(int), np.minimum(size, N)

    def peer() -> np.ndarray:
        return rng.hypergeometric(count, size - count, n, (SAMPLES, len(n))) / n

    return _compared("counts", population, peer)


def _raking() -> Row:
    population = old_census(stream("benchmark"), TABLES)
    sample = some_areas(population, stream("benchmark"), 1).informed(population)
    national, local = (population.auxiliary[f"{name}_margin"] for name in ("national", "local"))

    def peer() -> np.ndarray:
        table = population.auxiliary["old_table"].astype(float)
        while True:
            factors = local / table.sum(axis=3)
            table *= factors[..., None]
            table *= (national / table.sum(axis=1))[:, None]
            if abs(factors - 1).max() < 1e-12:
                return table[..., 1].sum(axis=2)

    assert np.allclose(spree(sample).values, peer(), rtol=1e-9)
    what = f"spree: {TABLES} tables of 50 x 3 x 2"
    return Row(what, best_time(lambda: spree(sample)), PEER, best_time(peer, warm_up=False))
