"""Checks on single arguments."""

import math
import secrets
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from acupolicy.common.text import suggestion
from acupolicy.errors import InputError

# Far above any real use. They turn a slip of the finger into an error, where it would be a run without end.
# The depth is also the most that STreeD takes, and policytree allocates a row for every node of a full tree.
MAX_DEPTH, MAX_FOLDS, MAX_REPEATS = 20, 100, 100


def whole_number(value: Any, name: str, least: int, most: float = math.inf) -> int:
    """A whole number from ``least`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise InputError(f"{name} must be at most {most:,}, not {int(value):,}.")
    return int(value)


def number(value: Any, name: str) -> float:
    """A finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    """A finite number above zero, or at zero if that is allowed."""
    checked = number(value, name)
    if checked < 0 or (checked == 0 and not or_zero):
        raise InputError(f"{name} must be {'0 or more' if or_zero else 'greater than 0'}, not {value!r}.")
    return checked


def share(value: Any, name: str, *, closed: bool = False) -> float:
    """A number between 0 and 1, with the ends allowed if ``closed``."""
    checked = number(value, name)
    if not (0 <= checked <= 1 if closed else 0 < checked < 1):
        raise InputError(f"{name} must be a share between 0 and 1 (write 5% as 0.05), not {value!r}.")
    return checked


def seed(random_state: Any) -> int:
    """A seed that can be written down. None draws a new one."""
    return secrets.randbits(31) if random_state is None else whole_number(random_state, "random_state", 0)


def one_of(value: Any, name: str, options: Collection[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"Unknown {name} {value!r}. {suggestion(value, options)}")
    return value
