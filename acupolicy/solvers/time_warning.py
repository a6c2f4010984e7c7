"""Tell the user early that a search will be long, counting the searches like it that are to follow.

`native.forecast` says how long one search will take. Whoever starts several, as the folds of a fit do, wraps them in
``part_of(repeated(n))``. The count is made before they are handed to threads, which then share one warning.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field

from acupolicy.common.notes import Note, warn_now
from acupolicy.common.text import count

# Few would wait longer than this without wanting to know.
LONG_SECONDS = 600.0
_UNITS = {"day": 86400.0, "hour": 3600.0, "minute": 60.0}


@dataclass(frozen=True)
class Workload:
    """The user waits for ``repeats`` searches in a row. ``warnings_given`` is shared, so that one is given."""

    repeats: float = 1.0
    warnings_given: list[Note] = field(default_factory=list)


_workload: ContextVar[Workload | None] = ContextVar("workload", default=None)


@contextlib.contextmanager
def part_of(workload: Workload) -> Iterator[None]:
    """The searches that this thread starts belong to a longer wait."""
    token = _workload.set(workload)
    try:
        yield
    finally:
        _workload.reset(token)


def repeated(factor: float) -> Workload:
    """The present wait, if each of its searches stands for several."""
    workload = _workload.get() or Workload()
    return Workload(workload.repeats * factor, workload.warnings_given)


def warn_if_long(seconds: float, depth: int) -> bool:
    """Warn if searches of this length make a long wait. Returns whether the user has been told."""
    workload = repeated(1)
    if seconds * workload.repeats > LONG_SECONDS and not workload.warnings_given:
        counted = ", with its repeats," if workload.repeats > 1 else ""
        wait = rough_duration(seconds * workload.repeats)
        message = Note(
            "long search",
            f"The exact search to depth {depth}{counted} will take {wait}, at a rough estimate.",
            advice="To shorten it, use less depth, lower `max_bins=`, set `time_limit=` to keep the best tree found by "
            f"then, or set `search_depth=` below {depth} to look ahead, which is not exact.",
        )
        workload.warnings_given.append(message)
        if workload.warnings_given[0] is message:  # Another thread may have come first.
            warn_now(message)
    return bool(workload.warnings_given)


def rough_duration(seconds: float) -> str:
    """A length of time, no more precisely than a forecast deserves.

    >>> tuple(map(rough_duration, (700, 3000, 9000, 4e6, 1e12)))
    ('about 12 minutes', 'about 50 minutes', 'about 2 hours', 'about 50 days', 'more than a year')
    """
    if seconds > 365 * _UNITS["day"]:
        return "more than a year"
    name = next((name for name, length in _UNITS.items() if seconds >= 2 * length), "minute")
    number = max(1, round(seconds / _UNITS[name]))
    return f"about {count(number if number < 20 else round(number, -1), name)}"
