"""Units coded as 0 and 100 are estimated as 0 and 1, and the results are scaled back."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.parts.options import Bound

_SQUARED = re.compile(r"\w*variance\b|tau(_se)?$")
_LINEAR = re.compile(r"(mean|intercept|slope|national|national_se|between_sd|benchmark)\b")


def unit_of(values: Array, method: Bound | None) -> float:
    """The value that stands for 1, if the only other is 0. A user's method gets them as given."""
    top = float(values.max())
    coded = top > 0 and np.isin(values, (0, top)).all() and (top == 100 or values.min() == 0)
    return top if coded and not (method and method.is_own) else 1.0


def scaled_parameters(parameters: Mapping[str, Any], unit: float, ran: Bound) -> dict[str, Any]:
    """Those of a linear method, in the data's unit. Other models keep those of the share."""
    model = ran.model or ran
    powers = {name: int(name == "benchmark") for name in parameters}
    on_logits = model.options.get("tails") is not None  # As location_scale is, on two values.
    linear = model.options.get("transform", "none") == "none" and not on_logits
    if "estimates" in (model.part.data or ()) and linear:
        powers = {n: 2 if _SQUARED.match(n) else int(bool(_LINEAR.match(n))) for n in parameters}
    if unit == 1:
        return dict(parameters)
    return {name: value * unit ** powers[name] for name, value in parameters.items()}
