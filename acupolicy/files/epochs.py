"""Turn counts of days, seconds or months since some origin into dates and durations."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from acupolicy.files.stored import StoredColumn

MILLISECOND, SECOND, DAY = 1_000, 1_000_000, 86_400_000_000
# Under a format that shows only the time, a count above this is a datetime, and not a duration.
LONGEST_TIME = 366 * DAY
_NOT_A_TIME = np.iinfo(np.int64).min
# The months before which a second was inserted into UTC.
_LEAP_SECONDS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 1988-01 "
    "1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)


def _microseconds(datetimes: Any) -> Any:
    return np.array(datetimes, dtype="datetime64[us]").astype(np.int64)


_FIRST, _END = _microseconds(["0001-01-01", "10000-01-01"])


@dataclass(frozen=True)
class TimeEncoding:
    """What a column counts. ``unit`` is in microseconds, unless the count is of periods, ``per_year`` of them."""

    kind: Literal["date", "datetime", "duration", "time"]
    unit: int = SECOND
    origin: str = "1970-01-01"
    per_year: int = 0
    calendar: Literal["gregorian", "leap seconds", "sas"] = "gregorian"


def decode_times(column: StoredColumn, encoding: TimeEncoding) -> StoredColumn:
    """The column of counts as dates or durations. What lies outside the years 1 to 9999 is missing, with a note."""
    counts = column.values.to_numpy(dtype=np.float64, na_value=np.nan)
    micros, held = _elapsed(column.values, counts, encoding)
    brief = not (np.abs(micros[held]) >= LONGEST_TIME).any()
    is_duration = encoding.kind == "duration" or (encoding.kind == "time" and brief)
    if not is_duration:
        micros = _on_calendar(micros + _microseconds(encoding.origin), encoding)
        micros -= micros % DAY if encoding.kind == "date" else 0
        held &= (micros >= _FIRST) & (micros < _END)
    what = "duration" if is_duration else "date in the years 1 to 9999"
    notes = column.notes
    if len(lost := np.flatnonzero(~held & ~np.isnan(counts))):
        first = f"first {counts[lost[0]]:.15g} in data row {lost[0] + 1:,}"
        found = f"has values that are no {what} ({len(lost):,}, {first})"
        if np.isfinite(counts[lost]).sum() > held.sum():
            return replace(column, notes=(*notes, f"{found}, so it was read as numbers."))
        notes = (*notes, f"{found}. They were read as missing.")
    values = np.where(held, micros, _NOT_A_TIME).view("timedelta64[us]" if is_duration else "datetime64[us]")
    return replace(column, values=pd.Series(values), notes=notes)


def _elapsed(values: pd.Series, counts: NDArray[np.float64], encoding: TimeEncoding) -> tuple[Any, Any]:
    """Microseconds since the origin, and where 64 bits hold them."""
    held = np.abs(counts) < (100_000 * encoding.per_year or 2**62 / encoding.unit)
    counts = np.where(held, counts, 0)
    whole = np.floor(counts).astype(np.int64)
    if encoding.per_year:
        years, part = np.divmod(whole, encoding.per_year)
        # Stata's year has 52 weeks from 1 January, of which the last is long.
        months, days = (0, 7 * part) if encoding.per_year == 52 else (part * 12 // encoding.per_year, 0)
        starts = np.datetime64(encoding.origin, "M") + 12 * years + months
        return _microseconds(starts) + days * DAY - _microseconds(encoding.origin), held
    if pd.api.types.is_integer_dtype(values.dtype):  # A double would round large ones.
        return np.where(held, values.to_numpy(dtype=np.int64, na_value=0), 0) * encoding.unit, held
    return whole * encoding.unit + np.round((counts - whole) * encoding.unit).astype(np.int64), held


def _on_calendar(micros: Any, encoding: TimeEncoding) -> Any:
    if encoding.calendar == "leap seconds":
        leaps = _microseconds(_LEAP_SECONDS.split())
        return micros - SECOND * np.searchsorted(leaps + SECOND * np.arange(len(leaps)), micros, "right")
    # SAS has no 29 February in 4000 and 8000. Other programs that write its formats do, and their last
    # two days of 9999 give them away.
    if encoding.calendar == "sas" and not ((micros >= _END - 2 * DAY) & (micros < _END)).any():
        return micros + DAY * np.searchsorted(_microseconds(["4000-02-29", "8000-02-28"]), micros, "right")
    return micros
