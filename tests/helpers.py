"""Short cuts for tests of parts."""

from simstudy.core.apply import apply_estimator
from simstudy.core.options import bind
from simstudy.core.streams import stream


def estimate_with(use, sample, seed=0, **options):
    """Run an estimator or a model on a sample, as a study would."""
    estimator = bind("estimator", {"use": use, **options})
    return apply_estimator(estimator, sample, lambda role: stream(seed, role))
