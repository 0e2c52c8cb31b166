"""Checks on the plain numbers that users pass."""

import math
import numbers
from typing import Any

import numpy as np

from polon._errors import InputError


def finite(value: Any, name: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"The {name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    number = finite(value, name)
    if number <= 0:
        raise InputError(f"The {name} must be positive, not {number:g}.")
    return number


def switch(value: Any, name: str, hint: str = "") -> bool:
    """True or false, and not a number or a word that would pass for true."""
    if (
        value is None
        or isinstance(value, bool | np.bool_)
        or (type(value) is int and value in (0, 1))
    ):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {value!r}. {hint}".rstrip())


def one_of(value: Any, name: str, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose {' or '.join(map(repr, choices))}.")
    return value


def whole_number(value: Any, name: str, low: int, high: int) -> int:
    is_whole = isinstance(value, numbers.Integral) or finite(value, name).is_integer()
    if not is_whole or not low <= value <= high:
        raise InputError(f"The {name} must be a whole number from {low:,} to {high:,}: {value!r}.")
    return int(value)


def interval(value: Any, name: str) -> tuple[float, float]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be a pair (low, high), not {value!r}.") from None
    low, high = finite(first, f"{name}'s low end"), finite(second, f"{name}'s high end")
    if low >= high:
        fault = "empty" if low == high else "reversed"
        raise InputError(f"The {name} {low:g} to {high:g} is {fault}; give low, then high.")
    return low, high
