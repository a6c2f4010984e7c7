"""Recognise columns of dates, without guessing the order of day and month."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from acupolicy.common.notes import Note
from acupolicy.errors import InputError
from acupolicy.files.cells import Style, examples, first_row, means_no_value

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_NAMES.split(), 1) for size in (3, 4, 9)}
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9:.]+(?:Z|[+-][0-9:]+)?)?")
_TIME = (
    r"(?:(?:T|:|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?:Z|UTC|GMT|(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_SHAPES = [
    re.compile(shape + _TIME, re.IGNORECASE)
    for shape in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<next>\d\d?)(?P=mark){_YEAR}",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{{3,9}})[.,]?[-/ ]?{_YEAR}",
        rf"(?:[a-z]+day, )?(?P<month>[a-z]{{3,9}})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? {_YEAR}",
    )
]
_SERIAL = re.compile(r"[2-6][0-9]{4}(?:[.,][0-9]+)?")
_LOCAL_MIDNIGHT = re.compile(r"[T ]00:00(?::00(?:\.0+)?)? ?(?:Z|[+-][0-9:]+)$")
Parts = dict[str, Any]


def read_dates(
    codes: NDArray[np.intp], values: list[str], name: str, style: Style, *, required: bool = False
) -> NDArray[np.datetime64] | None:
    """The result of `distinct` as dates, or None if the column does not hold dates."""
    present = [value for value in values if not means_no_value(value)]
    if not required and not _mostly_shaped(present):
        return None
    datetimes = _iso(present)
    if datetimes is None:
        parts = [_parts(value) for value in present]
        readings = {order: [_datetime(part, order) for part in parts] for order in _orders(style)}
        order = min(readings, key=lambda order: readings[order].count(None))
        strays = [
            value for value, timestamp in zip(present, readings[order], strict=True) if timestamp is None
        ]
        if (
            strays
            and not required
            and not any(any(reading) for reading in readings.values())
            and not style.dates
        ):
            return None  # Codes that only have the shape of dates.
        if strays and all(map(_SERIAL.fullmatch, strays)):
            raise InputError(
                f"Column {name!r} should hold dates but has {examples(strays)} (first in "
                f"{first_row(codes, values, strays[0])}), which look like a spreadsheet's serial numbers. "
                "Give those cells a date format and save again, or count them as missing with --missing."
            )
        if strays:
            raise InputError(
                f"Column {name!r} should hold dates but also has {examples(strays)} (first in "
                f"{first_row(codes, values, strays[0])}). Write those as 2024-01-31, check --dates, "
                f"count them as missing with --missing, or read labels with --categorical {name!r}."
            )
        _check_order(name, present, parts, readings, style)
        if any(part and len(part["year"]) == 2 for part in parts):
            style.note(Note("reading", f"Two-digit years in column {name!r} were read as 1950 to 2049."))
        datetimes = np.array(readings[order], dtype="datetime64[us]")
    if all(map(_LOCAL_MIDNIGHT.search, present)) and (datetimes != datetimes.astype("datetime64[D]")).any():
        said = f"Column {name!r} has local midnights, which were read in UTC, where it may be the day before."
        style.note(Note("reading", said, advice="If they are dates, write them as 2024-01-31."))
    result = np.full(len(values) + 1, "NaT", dtype="datetime64[us]")
    result[np.flatnonzero([not means_no_value(value) for value in values])] = datetimes
    return result[codes]


def mostly_dates(values: list[str]) -> bool:
    """Whether most of these values have the shape of dates, and are not codes that only have the shape."""
    return _mostly_shaped(values) and any(
        _datetime(parts, "dmy") or _datetime(parts, "mdy") for parts in map(_parts, values)
    )


def _mostly_shaped(values: list[str]) -> bool:
    probe = [value for value in values[:: max(1, len(values) // 200)] if not means_no_value(value)]
    return sum(_parts(value) is not None for value in probe) * 2 > len(probe)


def _orders(style: Style) -> list[str]:
    return [style.dates] if style.dates else ["mdy", "dmy"] if style.likely_dates == "mdy" else ["dmy", "mdy"]


def _iso(values: list[str]) -> Any:
    """The quick way for the usual spelling."""
    if not all(map(_ISO.fullmatch, values)):
        return None
    try:
        datetimes = pd.to_datetime(values, format="ISO8601", utc=True)
    except ValueError:
        return None
    return datetimes.tz_localize(None).to_numpy().astype("datetime64[us]")


def _parts(value: str) -> Parts | None:
    return next((found.groupdict() for shape in _SHAPES if (found := shape.fullmatch(value))), None)


def _datetime(parts: Parts | None, order: str) -> datetime.datetime | None:
    if parts is None:
        return None
    if "first" in parts:
        day, month = (parts["first"], parts["next"]) if order == "dmy" else (parts["next"], parts["first"])
    else:
        day, month = parts["day"], _MONTHS.get(parts["month"].lower(), parts["month"])
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if len(parts["year"]) == 2:
        year += 1900 if year >= 50 else 2000
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    zone = parts["zone"] or "+0"
    offset = int(zone) * 60 + int(zone[0] + (parts["zone_minutes"] or "0"))
    seconds = float((parts["second"] or "0").replace(",", "."))
    try:
        start = datetime.datetime(year, int(month), int(day), hour, int(parts["minute"] or 0))
        return start + datetime.timedelta(minutes=-offset, seconds=seconds)
    except (ValueError, OverflowError):
        return None


def _check_order(
    name: str,
    present: list[str],
    parts: list[Parts | None],
    readings: dict[str, list[datetime.datetime | None]],
    style: Style,
) -> None:
    if (
        style.dates
        or style.likely_dates
        or None in readings["dmy"] + readings["mdy"]
        or readings["dmy"] == readings["mdy"]
    ):
        return
    if all(part.get("mark", ".") == "." for part in parts if part):
        style.note(
            Note(
                "reading",
                f"Dates in column {name!r} were read as day.month.year.",
                advice='If not, give `dates="mdy"`.',
            )
        )
        return
    value = next(text for text, one, other in zip(present, *readings.values(), strict=True) if one != other)
    raise InputError(
        f"In column {name!r}, {value!r} could have the day or the month first. "
        "Say which with --dates dmy or --dates mdy."
    )
