"""Tell the user early that a search will be long, counting the searches like it that are to follow."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field

from acupolicy.common.text import count
from acupolicy.errors import warn

LONG = 600.0
_UNITS = {"day": 86400.0, "hour": 3600.0, "minute": 60.0}


@dataclass(frozen=True)
class Wait:
    """The user waits for ``repeats`` searches in a row. What has been ``said`` is shared, so it is said once."""

    repeats: float = 1.0
    said: list[str] = field(default_factory=list)


_wait: ContextVar[Wait | None] = ContextVar("wait", default=None)


@contextlib.contextmanager
def part_of(wait: Wait) -> Iterator[None]:
    """The searches that this thread starts belong to a longer wait."""
    token = _wait.set(wait)
    try:
        yield
    finally:
        _wait.reset(token)


def times(factor: float) -> Wait:
    """The present wait, if each of its searches stands for several."""
    wait = _wait.get() or Wait()
    return Wait(wait.repeats * factor, wait.said)


def repeats() -> float:
    return times(1).repeats


def warn_if_long(seconds: float, depth: int) -> bool:
    """Warn if searches of this length make a long wait. Returns whether the user has been told."""
    wait = times(1)
    if seconds * wait.repeats > LONG and not wait.said:
        counted = ", with its repeats," if wait.repeats > 1 else ""
        message = (
            f"The exact search to depth {depth}{counted} will take {span(seconds * wait.repeats)}, "
            "at a rough estimate. To shorten it, use less depth, lower max_bins (--max-bins), "
            "set time_limit (--time-limit) to keep the best tree found by then, "
            f"or set search_depth (--search-depth) below {depth} to look ahead, which is not exact."
        )
        wait.said.append(message)
        if wait.said[0] is message:  # Another thread may have come first.
            warn(message)
    return bool(wait.said)


def span(seconds: float) -> str:
    """A length of time, no more precisely than a forecast deserves.

    >>> span(700), span(3000), span(9000), span(4e6), span(1e12)
    ('about 12 minutes', 'about 50 minutes', 'about 2 hours', 'about 50 days', 'more than a year')
    """
    if seconds > 365 * _UNITS["day"]:
        return "more than a year"
    name = next((name for name, length in _UNITS.items() if seconds >= 2 * length), "minute")
    number = max(1, round(seconds / _UNITS[name]))
    return f"about {count(number if number < 20 else round(number, -1), name)}"
