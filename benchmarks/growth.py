"""What ten times the areas, replicates or cells cost, and the memory of a million areas."""

from collections.abc import Iterator
from typing import Any

import simstudy
from benchmarks.timing import Row, best_time, in_new_process, peak_megabytes


def _study(areas: int = 50, populations: int = 20, samples: int = 10, cells: int = 1) -> dict:
    return {
        "seed": 1,
        "populations": populations,
        "samples": samples,
        "estimators": ["direct", "eb", "ceb", "st"],
        "measures": ["range_bias", "rmse", "asde", "coverage"],
        "superpopulation": {"use": "logit_normal", "mean": 0.3, "rho": 0.05, "areas": areas},
        "design": {"use": "binomial"},
        "grid": {"n": list(range(30, 30 + cells))},
    }


def _seconds(study: dict[str, Any]) -> float:
    return best_time(lambda: simstudy.run(study, jobs=1), 2)


def _megabytes(study: dict[str, Any]) -> float:
    simstudy.run(study, jobs=1)
    return peak_megabytes()


def rows() -> Iterator[Row]:
    for key, size in ("areas", 5000), ("populations", 2000), ("samples", 1000), ("cells", 50):
        small, large = _seconds(_study(**{key: size})), _seconds(_study(**{key: 10 * size}))
        yield Row(f"A study of {size:,} {key}", small, f"10 x {key}", large, at_most=15)
    few, many = (in_new_process(_megabytes, _study(populations=k)) for k in (20_000, 200_000))
    yield Row("Peak memory, 200,000 replicates", few, "10 x replicates", many, unit="MB")
    million = in_new_process(_megabytes, _study(areas=1_000_000, populations=4, samples=2))
    yield Row("Peak memory, a million areas", million, "the limit", 2000, at_least=1, unit="MB")
