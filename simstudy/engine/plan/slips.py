"""Mistakes in a user's part that would give wrong numbers and no error."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from simstudy.core.data.kinds import COUNTS
from simstudy.core.data.sample import AreaSample, Sample
from simstudy.core.errors import ContractError, warn
from simstudy.core.parts.options import Bound
from simstudy.engine.execute.attempts import attempt_on
from simstudy.engine.execute.drawing import Replicates, ReplicateSource

_BY_ROW = (
    "Arrays are (replicate, area): reduce with axis=-1 and keepdims=True, or register it with "
    "single=True to get one sample at a time."
)


@contextmanager
def watching_global_generator() -> Iterator[None]:
    """Warn if the code inside draws from NumPy's global generator."""

    def state() -> bytes:
        return pickle.dumps(np.random.get_state())  # noqa: NPY002

    before = state()
    yield
    if state() != before:
        warn(
            "A part draws from np.random, so results cannot be repeated. Give it an argument "
            "`rng`, and draw from that."
        )


def check_counts(design: Bound, sample: Sample) -> None:
    """Warn of counts that no proportion can give."""
    if design.part.built_in or not isinstance(sample, AreaSample) or sample.kind is not COUNTS:
        return
    if ((sample.y < 0) | (sample.y > sample.n)).any():
        warn(f"{design} gives some y outside 0 to n. Make n the number of units behind y.")


def check_rows(estimator: Bound, source: ReplicateSource, batch: Replicates) -> None:
    """Check that a replicate's estimates do not depend on the others in its batch."""
    parts = [each.part for each in (estimator, estimator.model) if each is not None]
    own = [part for part in parts if not part.built_in and not part.single]
    if not own:
        return
    together = attempt_on(estimator, source, batch, range(len(batch.span)))
    if together.estimate is None:
        # Halving would hide this, until a half has as many replicates as there are areas.
        singly = (attempt_on(estimator, source, batch, range(r, r + 1)) for r in together.rows)
        if "broadcast" in str(together.error) and all(each.error is None for each in singly):
            raise ContractError(
                f"{estimator} works on one replicate, but on several it raises "
                f"{type(together.error).__name__}: {str(together.error).strip()}. {_BY_ROW}"
            )
    elif not any("rng" in part.inputs for part in parts):
        alone = attempt_on(estimator, source, batch, range(1)).estimate
        first = together.estimate.values[0]
        if alone is None or not np.isfinite(first).any():
            return
        # An iteration that runs until the whole batch has converged may differ a little.
        slack = 1e-4 * np.nanstd(first) + 1e-9 * np.abs(first)
        if (np.abs(alone.values[0] - first) > slack).any():
            warn(
                f"{estimator} gives a sample other estimates alone than in a batch. It mixes "
                f"replicates, or draws random numbers without asking for `rng`. {_BY_ROW}"
            )
