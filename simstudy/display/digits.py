"""Printing a number with only the digits that its Monte Carlo error supports."""

import math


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


def with_error(value: float, mcse: float) -> str:
    """A value with its Monte Carlo error in brackets, as in "0.312 (0.004)"."""
    digits, error = supported(value, mcse)
    return f"{digits} ({error})" if error else digits
