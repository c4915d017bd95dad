"""Running an estimator on a batch, and narrowing any failure to the replicates that cause it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simstudy.core.data.arrays import Array, take_rows
from simstudy.core.errors import ContractError
from simstudy.core.parts.apply import apply_estimator
from simstudy.core.parts.options import Bound
from simstudy.core.results.estimate import Estimate
from simstudy.engine.execute.activity import Blame, Running
from simstudy.engine.execute.drawing import Replicates, ReplicateSource
from simstudy.engine.execute.supplies import supplied


class NotFinite(ArithmeticError):
    """The estimate of a sampled area is NaN or infinite."""


@dataclass(frozen=True)
class Attempt:
    """What came of some rows of a batch: estimates, or the error that they all met."""

    rows: range
    estimate: Estimate | None = None
    error: Exception | None = None


def attempt_on(
    estimator: Bound, source: ReplicateSource, batch: Replicates, rows: range
) -> Attempt:
    """Apply an estimator to some rows of a batch, together."""
    with Blame(estimator, posted=False):
        sample = whole = supplied(estimator, batch)
    if len(rows) < len(whole):
        sample = whole.remember(rows, lambda: whole.take(slice(rows.start, rows.stop)))
    where = batch.span.start + rows.start, batch.span.start + rows.stop
    with Running(estimator if estimator.model is None else f"{estimator} with {estimator.model}"):
        try:
            estimate = apply_estimator(estimator, sample, lambda role: source.stream(role, *where))
        except ContractError as error:
            raise ContractError(f"{estimator}: {error}") from None
        except MemoryError:
            raise
        except Exception as error:
            return Attempt(rows, error=error)
    return Attempt(rows, estimate)


def attempts(
    estimator: Bound, source: ReplicateSource, batch: Replicates, only: int | None = None
) -> Iterator[Attempt]:
    """Estimates for a batch. Where it raises, each half is tried, down to single replicates.

    With `only`, just the half that holds that row is followed.
    """
    left = [range(len(batch.span))]
    while left:
        rows = left.pop()
        attempt = attempt_on(estimator, source, batch, rows)
        if attempt.error is None or len(rows) == 1:
            yield attempt
        else:
            halves = rows[len(rows) // 2 :], rows[: len(rows) // 2]
            left += [half for half in halves if only is None or only in half]


def failures(attempt: Attempt, batch: Replicates) -> list[tuple[Array, Exception]]:
    """The rows of the batch that failed in an attempt, with the reasons."""
    start, estimate = attempt.rows.start, attempt.estimate
    if estimate is None:
        assert attempt.error is not None
        return [(np.array(attempt.rows), attempt.error)]
    found = [(np.array([start + row]), error) for row, error in estimate.errors.items()]
    if not estimate.is_finite:
        rows = np.setdiff1d(np.flatnonzero(~np.isfinite(estimate.range)), list(estimate.errors))
        lacking = ~np.isfinite(estimate.values[rows]) & take_rows(
            batch.sample.sampled, start + rows
        )
        rows = rows[lacking.any(axis=tuple(range(1, lacking.ndim)))]
        if len(rows):
            found.append((start + rows, NotFinite("an estimate for a sampled area is not finite")))
    return found
