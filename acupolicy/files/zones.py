"""Times in a zone are instants, taken in UTC. Local midnights are dates, because that is how R and pandas keep them."""

from dataclasses import replace
from typing import Any

import pandas as pd

from acupolicy.files.stored import StoredColumn

# R shows a time that has no zone of its own in that of the computer.
THIS_COMPUTER = "tzlocal()"


def is_midnight(clocks: pd.Series) -> pd.Series:
    """Missing values count too."""
    return clocks.isna() | (clocks == clocks.dt.normalize())


def in_zone(utc: pd.Series, zone: Any) -> pd.Series:
    return utc.dt.tz_localize("UTC").dt.tz_convert(zone)


def in_utc(clocks: pd.Series, zone: Any, summer: Any = True) -> pd.Series:
    """``summer`` settles the hour that comes twice when clocks go back."""
    summer = pd.Series(summer, clocks.index).to_numpy(bool)
    return clocks.dt.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward").dt.tz_convert(None)


def with_zone(column: StoredColumn, zone: str | None) -> StoredColumn:
    """A column of times in UTC that its file shows in ``zone``, as local dates if that is what they are."""
    utc = column.values
    if not zone or utc.dtype.kind != "M" or is_midnight(utc).all():
        return column
    try:
        zoned = in_zone(utc, zone)
        clocks = zoned.dt.tz_localize(None)
    except (KeyError, ValueError, OverflowError, OSError):
        return _noted(column, f"has times in the unknown zone {zone!r}, which were read in UTC.")
    if is_midnight(clocks).all():
        dates = replace(column, values=clocks, zoned=zoned, zone=zone)
        said = "has midnights in this computer's time zone, which were read as dates."
        return _noted(dates, said) if zone == THIS_COMPUTER else dates
    if zone != THIS_COMPUTER:
        return replace(column, zoned=zoned)
    # Summer time gives the midnights of one place two hours in UTC.
    hours = (utc - utc.dt.normalize()).dropna().unique()
    if len(hours) <= 2 <= utc.nunique() and hours.max() - hours.min() in pd.to_timedelta([0, 1, 23], "h"):
        return _noted(
            column,
            "looks like dates at midnight in a zone that the file does not record. They were read in UTC, which "
            "may be the day before. In R, convert them with as.Date(format(x)).",
        )
    return column


def _noted(column: StoredColumn, note: str) -> StoredColumn:
    return replace(column, notes=(*column.notes, note))
