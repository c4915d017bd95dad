"""What a measure may say of its formula and its options, for the engine to act on."""

from typing import Annotated, Any

from simstudy.core.parts import F

# The type of an option that names one of `estimate.parameters`. The name is checked before a run.
ParameterName = Annotated[str, "the name of a fitted parameter"]


def relative(combine: F) -> F:
    """Mark a `combine` that divides by its last argument, the mean true value.

    The measure is then left blank where that mean cannot be told from zero.
    """
    vars(combine)["relative"] = True
    return combine


def centred(combine: F) -> F:
    """Mark a `combine` of the mean and the mean square of the one array that a measure returns.

    Both are taken about an origin near the mean, so that a variance keeps its digits. The result
    must not depend on that origin.
    """
    vars(combine)["centred"] = True
    return combine


def is_marked(combine: Any, mark: str) -> bool:
    """Whether a `combine` is "relative", or "centred"."""
    return getattr(combine, mark, None) is True
