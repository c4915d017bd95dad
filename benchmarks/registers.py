"""DISPREE and multivariate shrinkage against their formulas in plain NumPy, at Norway's size."""

import numpy as np

from benchmarks.timing import Row, best_time
from simstudy.core.data.sample import AreaSample
from simstudy.core.data.sample_by_category import CategorySample
from simstudy.core.streams import stream
from simstudy.engine.replay import replays
from simstudy.methods.dispree import dispree_components, dispree_finite
from simstudy.methods.multivariate import multivariate_shrinkage
from simstudy.papers.output import scenario
from tests.reference import registers as plain

REPLICATES, DRAWS = 100, 200
MEAN, DISPERSION, R, UNIT_R = 0.673, 0.00235, 0.905, 0.736
PEER = "plain NumPy"


def rows() -> list[Row]:
    """Estimates and standard errors on both sides. NumPy takes one replicate at a time."""
    return [*_dispree(), _shrinkage("rates"), _shrinkage("ages")]


def _drawn(name: str, cell: dict[str, object], *fields: str) -> list[np.ndarray]:
    study = scenario(name) | {"populations": REPLICATES}
    samples = [batch.sample for batch in replays(study, cell)]
    parts = [[{**s.arrays, **s.auxiliary}[field] for s in samples] for field in fields]
    return [np.concatenate(part) for part in parts]


def _dispree() -> list[Row]:
    q, sizes = _drawn("zhang_dispree_census", {"errors": "normal"}, "register", "size")
    size, rng = sizes[0], stream("benchmark")

    # A sample caches what it has worked out, so each timing gets a new one.
    def sample(register: np.ndarray) -> AreaSample:
        nobody = np.broadcast_to(0, register.shape)
        return AreaSample(y=nobody, n=nobody, size=size, auxiliary={"register": register})

    def components() -> np.ndarray:
        estimate = dispree_components(sample(q), DISPERSION, R, UNIT_R, MEAN)
        return np.stack([estimate.values, estimate.se], axis=1)

    def plain_components() -> np.ndarray:
        assumed = MEAN, DISPERSION, R, UNIT_R
        return np.array([plain.dispree_components(row, size, *assumed)[:2] for row in q])

    def finite() -> np.ndarray:
        batches = (
            dispree_finite(sample(part), rng, DISPERSION, R, mean=MEAN, draws=DRAWS)
            for part in np.split(q, REPLICATES // 10)
        )
        return np.concatenate([np.stack([e.values, e.se], axis=1) for e in batches])

    def plain_finite() -> np.ndarray:
        results = (plain.dispree_finite(row, MEAN, DISPERSION, R, DRAWS, rng) for row in q)
        return np.array([(values, ranked.std(axis=0)) for values, ranked in results])

    np.testing.assert_allclose(components(), plain_components(), rtol=1e-10)
    ours, theirs = finite(), plain_finite()
    np.testing.assert_allclose(ours[:, 0], theirs[:, 0], rtol=1e-10)
    np.testing.assert_allclose(ours[:, 1].mean(), theirs[:, 1].mean(), rtol=0.002)
    pairs = {
        f"dispree_components, {REPLICATES} x 448 areas": (components, plain_components),
        f"dispree_finite, {REPLICATES} x 448 areas x {DRAWS} draws": (finite, plain_finite),
    }
    return [Row(what, best_time(a), PEER, best_time(b)) for what, (a, b) in pairs.items()]


def _shrinkage(study: str) -> Row:
    fields = "y", "n", "size", "fraction"
    # No area is enumerated in the validation, so there is none that only our side could skip.
    validation = {"census_fraction": 0.333333333333}
    y, n, size, fraction = _drawn(f"longford_{study}", validation, *fields)
    composition = study != "rates"
    kind = "composition" if composition else "rates"

    def ours() -> np.ndarray:
        # The design gives a composition's areas the same sample sizes in every replicate.
        sizes = {"n": n[0] if composition else n, "size": size[0], "fraction": fraction[0]}
        estimate = multivariate_shrinkage(
            CategorySample(y=y, **sizes, composition=composition, by_cell=True)
        )
        return np.stack([estimate.values, estimate.se], axis=1)

    def theirs() -> np.ndarray:
        results = []
        for counts, *sizes in zip(y, n, size, 1 - fraction, strict=True):
            by_area = [a[:, 0] for a in sizes] if composition else sizes
            values, emse = getattr(plain, kind)(counts, *by_area)[:2]
            results.append((values, np.sqrt(np.abs(np.diagonal(emse, 0, 1, 2)))))
        return np.array(results)

    np.testing.assert_allclose(ours(), theirs(), atol=1e-6)
    what = f"multivariate_shrinkage, {kind}, {REPLICATES} x 448 areas x 10 categories"
    return Row(what, best_time(ours), PEER, best_time(theirs))
