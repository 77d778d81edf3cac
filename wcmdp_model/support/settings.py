"""Checks on plain arguments."""

import math
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any

from ..errors import SettingError, WcmdpError
from .presentation.text import quoted

_NUMBERS = float, int, Real, Decimal


def is_number(value: object) -> bool:
    return isinstance(value, _NUMBERS)


def whole_number(
    value: Any, name: str, least: int, error: Callable[[str], WcmdpError] = SettingError
) -> int:
    """`value` as an int of at least `least`."""
    whole = isinstance(value, int) or (_is_finite(value) and value == int(value))
    if not whole or isinstance(value, bool) or value < least:
        raise error(f"{name} must be a whole number of at least {least}, not {quoted(value)}.")
    return int(value)


def amount(value: Any, name: str, error: Callable[[str], WcmdpError] = SettingError) -> float:
    """`value` as a finite float that is not negative."""
    if not _is_finite(value) or value < 0:
        raise error(f"{name} must be a finite number of at least 0, not {quoted(value)}.")
    return float(value)


def _is_finite(value: Any) -> bool:
    try:
        return is_number(value) and math.isfinite(value)
    except OverflowError:  # too large for a float
        return False
