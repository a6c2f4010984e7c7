"""The ways that people spell dates and times. Times of day and durations are both the time since a start."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note, notice

_TIME = re.compile(
    r"(?:(?P<days>-?[0-9]{1,6})(?: days?,?)? +\+?|(?P<minus>-))?"
    r"(?P<hours>[0-9]{1,7}):(?P<minutes>[0-5][0-9])(?::(?P<seconds>[0-5][0-9](?:[.,][0-9]+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_NAMES.split(), 1) for size in (3, 4, 9)}
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?:(?:T|:|,? +)(?P<time>\d\d?:[\d:.,]+\s*(?:[ap]m)?)"
    r"\s*(?:Z|UTC|GMT|(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)
_DATES = [
    re.compile(shape + _CLOCK, re.IGNORECASE)
    for shape in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        rf"(?P<day>\d\d?)(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark){_YEAR}",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{{3,9}})[.,]?[-/ ]?{_YEAR}",
        rf"(?:[a-z]+day, )?(?P<month>[a-z]{{3,9}})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? {_YEAR}",
    )
]


def date_parts(text: str) -> dict[str, str] | None:
    """The parts of text that has the shape of a date. It has a "mark" if its day and month might be swapped."""
    return next((found.groupdict("") for shape in _DATES if (found := shape.fullmatch(text))), None)


def moment_of(parts: dict[str, str] | None, order: str) -> datetime.datetime | None:
    """The time in UTC, or None if there is no such date. Two-digit years mean 1950 to 2049.

    >>> print(moment_of(date_parts("1/13/24 1:05 PM +02:00"), "mdy"), moment_of(date_parts("1/13/24"), "dmy"))
    2024-01-13 11:05:00 None
    """
    if parts is None or (clock := microseconds_in(parts["time"].strip() or "0:00")) is None:
        return None
    year, month, day = int(parts["year"]), parts["month"], parts["day"]
    if "mark" in parts and order == "mdy":
        month, day = day, month
    if len(parts["year"]) == 2:
        year += 1900 if year >= 50 else 2000
    zone = parts["zone"] or "+0"
    offset = int(zone) * 60 + int(zone[0] + (parts["zone_minutes"] or "0"))
    try:
        midnight = datetime.datetime(year, int(_MONTHS.get(month.lower(), month)), int(day))
        return midnight + datetime.timedelta(minutes=-offset, microseconds=clock)
    except (ValueError, OverflowError):
        return None


def microseconds_in(text: str) -> int | None:
    """The length of a time such as 8:15, 8:15:30 PM, 36:00:00 or 1 day, 12:00:00. None for other text.

    >>> microseconds_in("0:01"), microseconds_in("12:00:01 am"), microseconds_in("1:80")
    (60000000, 1000000, None)
    """
    found = _TIME.fullmatch(text)
    if found is None or (found["half"] and int(found["hours"]) > 12):
        return None
    hours = int(found["hours"])
    if found["half"]:
        hours = hours % 12 + (12 if found["half"] in "pP" else 0)
    seconds = float((found["seconds"] or "0").replace(",", "."))
    length = (hours * 60 + int(found["minutes"])) * 60_000_000 + round(seconds * 1e6)
    return int(found["days"] or 0) * 86_400_000_000 + (-length if found["minus"] else length)


def duration_text(duration: datetime.timedelta) -> str:
    """A duration as hours, minutes and seconds.

    >>> duration_text(datetime.timedelta(hours=36)), duration_text(datetime.timedelta(seconds=-1.5))
    ('36:00:00', '-00:00:01.500000')
    """
    length = abs(duration)
    minutes, seconds = divmod(length.days * 86_400 + length.seconds, 60)
    text = f"{'-' if duration.days < 0 else ''}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return f"{text}.{length.microseconds:06}" if length.microseconds else text


def in_hours(durations: Any) -> Floats:
    """Durations as hours, which is how a rule reads them, and NaN where they are missing."""
    lengths = pd.to_timedelta(pd.Series(durations)).to_numpy().astype("timedelta64[us]")
    hours: Floats = lengths / np.timedelta64(1, "h")
    return hours


def hours_note(name: str) -> Note:
    said = f"Column {name!r} holds times, which were read as hours: 8:15 is 8.25."
    return notice(said, "For another unit, store numbers.", name)


def is_midnight(clocks: pd.Series) -> pd.Series:
    """Missing values count too."""
    return clocks.isna() | (clocks == clocks.dt.normalize())


def in_utc(clocks: pd.Series, zone: Any, summer: Any = True) -> pd.Series:
    """Local times as times in UTC. ``summer`` settles the hour that comes twice when clocks go back."""
    summer = pd.Series(summer, clocks.index).to_numpy(bool)
    return clocks.dt.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward").dt.tz_convert(None)
