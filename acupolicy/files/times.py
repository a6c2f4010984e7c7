"""Times of day and durations. Both are the time since a start, and a rule reads them as hours."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from acupolicy.common.notes import Note, notice
from acupolicy.files.cells import means_no_value

_TIME = re.compile(
    r"(?:(?P<days>-?[0-9]{1,6})(?: days?,?)? +\+?|(?P<minus>-))?"
    r"(?P<hours>[0-9]{1,7}):(?P<minutes>[0-5][0-9])(?::(?P<seconds>[0-5][0-9](?:[.,][0-9]+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_TITRE = re.compile(r"1:[0-9]+")


def microseconds_in(text: str) -> int | None:
    """The length of a time such as 8:15, 8:15:30 PM, 36:00:00 or 1 day, 12:00:00. None for other text.

    >>> microseconds_in("0:01"), microseconds_in("12:00:01 am"), microseconds_in("1:80")
    (60000000, 1000000, None)
    """
    found = _TIME.fullmatch(text)
    if found is None:
        return None
    hours = int(found["hours"])
    if found["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    seconds = float((found["seconds"] or "0").replace(",", "."))
    length = (hours * 60 + int(found["minutes"])) * 60_000_000 + round(seconds * 1e6)
    return int(found["days"] or 0) * 86_400_000_000 + (-length if found["minus"] else length)


def read_times(codes: NDArray[np.intp], values: Sequence[str]) -> NDArray[np.timedelta64] | None:
    """The result of `distinct` as durations, or None unless every value is one."""
    lengths: list[int | None] = []
    for value in values:
        lengths.append(microseconds_in(value))
        if lengths[-1] is None and not means_no_value(value):
            return None
    if all(length is None for length in lengths):
        return None
    return np.array([*lengths, None], dtype="timedelta64[us]")[codes]


def mostly_times(values: Sequence[str]) -> bool:
    """Whether most of these values are times. The dilutions 1:10, 1:20 and 1:40 only look like them."""
    probe = values[:: max(1, len(values) // 200)]
    present = [value for value in probe if not means_no_value(value)]
    times = [value for value in present if microseconds_in(value) is not None]
    return len(times) * 2 > len(present) and not all(map(_TITRE.fullmatch, times))


def in_hours(durations: Any) -> NDArray[np.float64]:
    """Durations as hours, and NaN where they are missing."""
    lengths = pd.to_timedelta(pd.Series(durations)).to_numpy().astype("timedelta64[us]")
    hours: NDArray[np.float64] = lengths / np.timedelta64(1, "h")
    return hours


def hours_note(name: str) -> Note:
    said = f"Column {name!r} holds times, which were read as hours: 8:15 is 8.25."
    return notice(said, "For another unit, store numbers.", name)


def time_text(microseconds: int) -> str:
    """A duration as hours, minutes and seconds.

    >>> time_text(129_600_000_000), time_text(-1_500_000)
    ('36:00:00', '-00:00:01.500000')
    """
    seconds, fraction = divmod(abs(microseconds), 1_000_000)
    text = f"{'-' * (microseconds < 0)}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{text}.{fraction:06}" if fraction else text


def duration_text(duration: Any) -> str:
    """`time_text` of a timedelta."""
    return time_text((duration.days * 86_400 + duration.seconds) * 1_000_000 + duration.microseconds)
