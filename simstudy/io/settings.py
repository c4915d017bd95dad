"""Checking the numbers that the commands on a user's data take as flags."""

from numbers import Integral, Real
from typing import Any

from simstudy.core.errors import InputError


def check_flag(flag: str, value: Any, allowed: bool, wanted: str) -> None:
    """Refuse a value that is not `allowed`, and say what is `wanted`."""
    if not allowed:
        raise InputError(f"--{flag} {value} is not allowed. Give {wanted}.")


def check_share(flag: str, value: Any) -> None:
    """Refuse all but a number strictly between 0 and 1, such as a level."""
    allowed = isinstance(value, Real) and 0 < float(value) < 1
    check_flag(flag, value, allowed, "a number between 0 and 1")


def check_seed(seed: Any) -> None:
    """Refuse a seed that no random stream can be made from."""
    allowed = isinstance(seed, Integral) and int(seed) >= 0
    check_flag("seed", seed, allowed, "a whole number, 0 or more")
