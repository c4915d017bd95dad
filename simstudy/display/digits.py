"""Printing a number with the digits that its Monte Carlo error supports, or with set ones."""

import math

import numpy as np
from numpy.typing import ArrayLike


def _exponent(number: float, digits: int) -> int:
    """The power of ten of a number's first digit, once it is rounded to `digits` of them."""
    return int(f"{number:.{digits - 1}e}".partition("e")[2])


def _rounded(number: float, place: int) -> str:
    """A number rounded to a multiple of 10^place."""
    number = round(number, -place) + 0.0  # Adding zero turns -0.0 into 0.0.
    if place >= -9 and abs(number) < 1e12:
        return f"{number:.{max(-place, 0)}f}"
    return f"{number:.{max(_exponent(number, 15) - place, 0)}e}" if number else "0"


def supported(value: float, mcse: float) -> tuple[str, str]:
    """A value and its error, both ending at the error's first digit (its second, after a 1).

    A value with no error, or with one that is only rounding, gets four digits.
    """
    if math.isnan(value):
        return "", ""
    if not (math.isfinite(value) and math.isfinite(mcse)):
        return f"{value:.4g}", ""
    if mcse <= 1e-12 * abs(value):
        return f"{value + 0.0:.4g}", "0"
    starts_with_one = f"{mcse:.1e}".startswith("1")
    place = _exponent(mcse, 2) - 1 if starts_with_one else _exponent(mcse, 2)
    return _rounded(value, place), _rounded(mcse, place)


def fixed(value: float, mcse: float, decimals: int) -> tuple[str, str]:
    """A value and its error with so many decimals.

    An error that would round to zero keeps its first digit, so only an exact value has "0".
    """
    if not math.isfinite(value):
        return supported(value, mcse)
    digits = f"{value:z.{decimals}f}"
    if not math.isfinite(mcse):
        return digits, ""
    if mcse <= 1e-12 * abs(value):
        return digits, "0"
    error = f"{mcse:.{decimals}f}"
    return digits, error if float(error) else _rounded(mcse, _exponent(mcse, 1))


def span(values: ArrayLike, percent: bool = False) -> str:
    """The range of some values at two digits, as in "0.012 to 0.03"; empty if none is finite."""
    values = np.asarray(values, dtype=float) * (100 if percent else 1)
    values = values[np.isfinite(values)]
    ends = (values.min(), values.max()) if values.size else ()
    return " to ".join(dict.fromkeys(f"{float(f'{e:.2g}'):zg}" + "%" * percent for e in ends))


def with_error(value: float, mcse: float) -> str:
    """A value with its Monte Carlo error in brackets, as in "0.312 (0.004)"."""
    digits, error = supported(value, mcse)
    return f"{digits} ({error})" if error else digits
