"""An ordinary grid as a careful NumPy user would write it: the second speed baseline.

Four estimators and four measures in eight designs: nested samples or one sample a population, equal
or skewed sizes, few or many areas.
"""

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize, special, stats

ESTIMATORS = ["direct", "eb", "ceb", "st"]
MEASURES = ["range_bias", "rmse", "asde", "coverage"]
Z = special.ndtri(0.975)

Draw = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]


def scenarios(
    family: str = "beta",
    samples: int = 200,
    areas: tuple[int, int] = (50, 400),
    n: int = 30,
    mean: float = 0.3,
) -> Iterator[dict]:
    """The eight designs, as simstudy scenarios. Each draws about four million values.

    The family "normal" has the design "normal", with the variances that counts would have.
    """
    for each, skew, count in itertools.product((samples, 1), (0, 1.15), areas):
        shares = np.exp(skew * special.ndtri((np.arange(count) + 0.5) / count))
        sizes = np.maximum(1, np.round(n * shares / shares.mean())).astype(int)
        design, grid = {"use": "binomial", "n": sizes.tolist()}, {"rho": [0.02, 0.05]}
        if family == "normal":
            design |= {"use": "normal", "se": np.sqrt(mean * (1 - mean) / sizes).tolist()}
            grid = {"sd": [(rho * mean * (1 - mean)) ** 0.5 for rho in grid["rho"]]}
        yield {
            "seed": 1,
            "populations": 2_000_000 // (each * count),
            "samples": each,
            "estimators": ESTIMATORS,
            "measures": MEASURES,
            "superpopulation": {"use": family, "mean": mean, "areas": count},
            "design": design,
            "grid": grid,
        }


@functools.cache
def _sampler(family: str, mean: float, spread: float) -> Draw:
    """Draws of true values. `spread` is the normal family's sd, and the others' rho."""
    if family == "normal":
        return lambda rng, shape: rng.normal(mean, spread, shape)
    if family == "beta":
        total = 1 / spread - 1
        return lambda rng, shape: rng.beta(mean * total, (1 - mean) * total, shape)
    wanted = np.array([mean, (spread * mean * (1 - mean)) ** 0.5])
    if family == "logit_normal":
        z, weights = special.roots_hermitenorm(80)

        def moments(x: np.ndarray) -> list[float]:
            values = special.expit(x[0] + x[1] * z)
            centre = np.average(values, weights=weights)
            return [centre, np.average((values - centre) ** 2, weights=weights) ** 0.5]

        at, scale = optimize.fsolve(lambda x: moments(x) - wanted, [special.logit(mean), 0.5])
        return lambda rng, shape: special.expit(rng.normal(at, scale, shape))

    def truncated(x: np.ndarray) -> list[float]:
        law = stats.truncnorm(-x[0] / x[1], (1 - x[0]) / x[1], *x)
        return [law.mean(), law.std()]

    at, scale = optimize.fsolve(lambda x: truncated(x) - wanted, wanted)
    low, high = special.ndtr([-at / scale, (1 - at) / scale])
    return lambda rng, shape: at + scale * special.ndtri(rng.uniform(low, high, shape))


def _total(values: np.ndarray) -> np.ndarray:
    return values.sum(-1, keepdims=True)


def _block(
    truth: np.ndarray, p: np.ndarray, n: np.ndarray, se: np.ndarray | None, mean_error: bool
) -> np.ndarray:
    """Each population's means, as (estimator, statistic, population). Counts have no `se`."""
    areas, total = len(n), n.sum()
    mean = (p @ n / total)[..., None]
    squares = (p * (1 - p)) @ n if se is None else (n * (n - 1)) @ se**2
    within = (squares / (total - areas))[..., None]
    scale = (areas - 1) * total / (total**2 - n @ n)
    between = np.maximum(0, (((p - mean) ** 2 @ n)[..., None] / (areas - 3) - within) * scale)
    gamma = between / (between + within / n)
    with np.errstate(all="ignore"):
        centre = np.where(between > 0, _total(gamma * p) / _total(gamma), mean)
        pulled, variance = gamma * (p - centre), between * (1 - gamma)
        ratio = (1 - 1 / areas) * _total(variance) / _total(pulled**2)
    if mean_error:
        of_mean = (1 - gamma) ** 2 / _total(1 / (between + within / n))
        variance = np.maximum(variance, of_mean)
    eb, ceb = centre + pulled, centre + np.where(between > 0, np.sqrt(1 + ratio), 1) * pulled
    noise = (np.maximum(0, mean * (1 - mean) - between) if se is None else within) / n
    st = mean + np.sqrt(between / (between + noise)) * (p - mean)
    reach = Z**2 * truth * (1 - truth) / n if se is None else Z**2 * se**2
    own_interval = ((p - truth) ** 2 <= reach).mean((1, 2))
    normal = ((eb - truth) ** 2 <= Z**2 * variance).mean((1, 2))
    ordered, rows = np.sort(truth), []
    for values, covered in (p, own_interval), (eb, normal), (ceb, normal), (st, normal):
        own = np.sort(values)
        rows.append(
            [
                (own[..., -1] - own[..., 0]).mean(1),
                ordered[:, 0, -1] - ordered[:, 0, 0],
                ((values - truth) ** 2).mean((1, 2)),
                ((own - ordered) ** 2).mean((1, 2)),
                covered,
            ]
        )
    return np.array(rows)


def study(scenario: dict, rng: np.random.Generator, mean_error: bool = False) -> np.ndarray:
    """The scenario's measures, as (cell, estimator, measure).

    With `mean_error`, intervals have the error of the mean where simstudy's do. That is for
    checking the results: NumPy is timed without that work.
    """
    design, model = scenario["design"], scenario["superpopulation"]
    n, se = np.array(design["n"]), np.array(design["se"]) if "se" in design else None
    populations, samples, cells = scenario["populations"], scenario["samples"], []
    step = max(1, 20_000 // (samples * len(n)))  # Blocks that stay in the cache.
    for spread in next(iter(scenario["grid"].values())):
        draw, blocks = _sampler(model["use"], model["mean"], spread), []
        for first in range(0, populations, step):
            count = min(step, populations - first)
            truth = draw(rng, (count, len(n), 1))
            if se is None:
                y = rng.binomial(n[:, None], truth, (count, len(n), samples))
                p = np.ascontiguousarray(y.transpose(0, 2, 1)) / n
            else:
                p = truth.transpose(0, 2, 1) + se * rng.standard_normal((count, samples, len(n)))
            blocks.append(_block(truth.transpose(0, 2, 1), p, n, se, mean_error))
        span, true_span, square, asde, covered = np.concatenate(blocks, 2).mean(2).T
        cells.append(np.transpose([span / true_span - 1, np.sqrt(square), asde, covered]))
    return np.array(cells)


def label(scenario: dict) -> str:
    """A design in a few words."""
    n, samples = scenario["design"]["n"], scenario["samples"]
    sizes = "equal" if len(set(n)) == 1 else "skewed"
    return f"{samples} sample{'s' * (samples > 1)}, {sizes} sizes, {len(n)} areas"
