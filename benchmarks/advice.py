"""How often `simstudy advise` is right, on surveys drawn from known populations.

    python -m benchmarks.advice range       the interval for the true range
    python -m benchmarks.advice regret      the advised estimators, beside the best ones

Each prints a Markdown table for docs/advice.md.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import simstudy
from simstudy.core.data.arrays import Array
from simstudy.io.writers import render
from simstudy.userdata.advice.surveys import survey_of
from simstudy.userdata.advice.variation import fit_variation

Rng = np.random.Generator
Shape = tuple[int, int]
LOSSES = {
    "areas": "rmse",
    "range": "range_rmse",
    "distribution": "root_asde",
    "ranks": "rank_rmse",
    "intervals": "interval_score",
}


def counts(rng: Rng, values: Array, n: Array) -> dict[str, Array]:
    return {"y": rng.binomial(n, values)}


def clustered_counts(rng: Rng, values: Array, n: Array) -> dict[str, Array]:
    """Units come in identical pairs, so the design effect is about two."""
    return {"y": 2 * rng.binomial(n // 2, values) + rng.binomial(n % 2, values)}


def estimates(rng: Rng, values: Array, n: Array) -> dict[str, Array]:
    se = 6 / np.sqrt(n)
    return {"direct": rng.normal(values, se), "se": np.broadcast_to(se, values.shape)}


def proportions(rng: Rng, values: Array, n: Array) -> dict[str, Array]:
    """Counts that are given as estimates, each with a standard error from its own sample."""
    direct = rng.binomial(n, values) / n
    return {"direct": direct, "se": np.sqrt(direct * (1 - direct) / np.maximum(n - 1, 1))}


@dataclass(frozen=True)
class Case:
    """How true values arise and how they are observed. Sample sizes rise with the area's index."""

    areas: int
    mean_n: float
    values: Callable[[Rng, Shape], Array]
    observe: Callable[[Rng, Array, Array], dict[str, Array]]

    @property
    def n(self) -> Array:
        sizes = np.exp(0.8 * special.ndtri((np.arange(self.areas) + 0.5) / self.areas))
        return np.maximum(np.round(sizes * self.mean_n / sizes.mean()), 2).astype(np.int64)

    def survey(self, rng: Rng) -> tuple[Array, pd.DataFrame]:
        values = self.values(rng, (1, self.areas))
        columns = {name: rows[0] for name, rows in self.observe(rng, values, self.n).items()}
        labels = [f"{i:04}" for i in range(self.areas)]
        return values[0], pd.DataFrame({"area": labels, "n": self.n, **columns})


def beta(mean: float, rho: float) -> Callable[[Rng, Shape], Array]:
    return lambda rng, shape: rng.beta(mean * (1 / rho - 1), (1 - mean) * (1 / rho - 1), shape)


def normal(sd: float) -> Callable[[Rng, Shape], Array]:
    return lambda rng, shape: rng.normal(100, sd, shape)


def one_outlier(rng: Rng, shape: Shape) -> Array:
    values = rng.normal(100, 1, shape)
    values[np.arange(shape[0]), rng.integers(shape[1], size=shape[0])] = 106
    return values


def small_areas_vary_more(rng: Rng, shape: Shape) -> Array:
    return rng.normal(100, np.geomspace(2, 0.5, shape[1]), shape)


CASES = {
    "counts, beta": Case(50, 50, beta(0.3, 0.03), counts),
    "counts, 10 areas": Case(10, 50, beta(0.3, 0.03), counts),
    "counts, 300 areas": Case(300, 30, beta(0.3, 0.03), counts),
    "counts, weak variation": Case(50, 50, beta(0.3, 0.003), counts),
    "counts, no variation": Case(50, 50, lambda rng, shape: np.full(shape, 0.3), counts),
    "counts, rare and logit-normal": Case(
        100, 200, lambda rng, shape: special.expit(rng.normal(-4.8, 0.6, shape)), counts
    ),
    "estimates, normal": Case(50, 50, normal(1), estimates),
    "estimates, 300 areas": Case(300, 50, normal(1), estimates),
    "estimates, t with 5 df": Case(
        50, 50, lambda rng, shape: 100 + 0.6**0.5 * rng.standard_t(5, shape), estimates
    ),
    "estimates, exponential": Case(50, 50, lambda rng, shape: rng.exponential(1, shape), estimates),
    "estimates, one area 6 sd out": Case(50, 50, one_outlier, estimates),
    "estimates, uniform": Case(
        50, 50, lambda rng, shape: rng.uniform(0, 12**0.5, shape), estimates
    ),
    "estimates, two clusters": Case(
        50, 50, lambda rng, shape: rng.normal(rng.choice([-1, 1], shape), 0.2), estimates
    ),
    "estimates, small areas vary more": Case(50, 50, small_areas_vary_more, estimates),
    "proportions with their own se": Case(50, 30, beta(0.1, 0.03), proportions),
    "counts, design effect 2": Case(50, 50, beta(0.3, 0.01), clustered_counts),
}


def _sample(columns: Any, n: Array) -> simstudy.AreaSample:
    if "y" in columns:
        return simstudy.AreaSample(y=np.asarray(columns["y"]), n=n)
    return simstudy.AreaSample(np.asarray(columns["direct"]), np.asarray(columns["se"]) ** 2, n)


def _rng(name: str) -> Rng:
    return np.random.default_rng(zlib.crc32(name.encode()))


def range_checks(name: str, surveys: int, level: float = 0.95) -> dict[str, float]:
    """The shares of surveys whose interval covers, lies too low or too high, and that warn."""
    case, rng, rows = CASES[name], _rng(name), []
    for _ in range(surveys):
        values, data = case.survey(rng)
        with warnings.catch_warnings(action="ignore"):
            fit = fit_variation(survey_of(_sample(data, case.n)), level, rng)
        true, (_, low, high) = np.ptp(values), fit.true_range
        rows.append((low <= true <= high, high < true, low > true, not fit.detected))
    return dict(zip(("covers", "too low", "too high", "warns"), np.mean(rows, axis=0), strict=True))


@simstudy.superpopulation
def known_values(rng: Rng, populations: int, case: str) -> simstudy.Population:
    """The true values of a case."""
    return simstudy.Population(CASES[case].values(rng, (populations, CASES[case].areas)))


@simstudy.design
def known_design(
    population: simstudy.Population, rng: Rng, samples: int, case: str
) -> simstudy.AreaSample:
    """The surveys of a case."""
    values, n = np.repeat(population.values, samples, axis=0), CASES[case].n
    return _sample(CASES[case].observe(rng, values, n), n)


def regrets(name: str, surveys: int, populations: int, replicates: int) -> pd.DataFrame:
    """For each survey and aim, the advised estimator's true loss over the best one's, less one.

    True losses come from a study of the case's own population, which the advice never sees.
    """
    rng, advised, estimators = _rng(name), [], {}
    for seed in range(surveys):
        data = CASES[name].survey(rng)[1]
        with warnings.catch_warnings(action="ignore"):
            advice = simstudy.advise(data, seed=seed, replicates=replicates, jobs=1)
        advised.append(advice.best)
        estimators |= dict(zip(advice.methods, advice.scenario["estimators"], strict=True))
    scenario = {
        "seed": 1,
        "populations": populations,
        "samples": 1,
        "estimators": list(estimators.values()),
        "measures": list(LOSSES.values()),
        "superpopulation": {"use": "known_values", "case": name},
        "design": {"use": "known_design", "case": name},
    }
    cube, columns = simstudy.run(scenario, jobs=1), {}
    for aim, measure in LOSSES.items():
        loss = cube[measure].to_pandas()
        columns[aim] = [loss[best[aim]] / loss.min() - 1 for best in advised]
    return pd.DataFrame(columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("table", choices=["range", "regret"])
    parser.add_argument("--surveys", type=int, help="for each case: by default 250, or 8")
    parser.add_argument("--populations", type=int, default=600, help="for the true losses")
    parser.add_argument("--replicates", type=int, default=30, help="as in `simstudy advise`")
    parser.add_argument("--case", action="append", choices=list(CASES), metavar="NAME")
    given, rows = parser.parse_args(), []
    for name in given.case or CASES:
        if given.table == "range":
            shares = range_checks(name, given.surveys or 250)
            rows.append({"case": name} | {key: f"{share:.1%}" for key, share in shares.items()})
        elif name != "counts, no variation":  # Ranks and a relative range have no meaning there.
            found = regrets(name, given.surveys or 8, given.populations, given.replicates)
            cells = {aim: f"{r.mean():.1%} ({r.max():.1%})" for aim, r in found.items()}
            rows.append({"case": name} | cells)
    print(render(pd.DataFrame(rows), "markdown"), end="")


if __name__ == "__main__":
    main()
