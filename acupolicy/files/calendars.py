"""Turn the counts of days or seconds that files store into dates and durations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from acupolicy.common.times import is_midnight
from acupolicy.files.stored import StoredColumn

MILLISECOND, SECOND, DAY = 1_000, 1_000_000, 86_400_000_000
_FIRST, _END = np.array(["0001-01-01", "10000-01-01"], "datetime64[us]")


def as_times(counts: pd.Series, unit: int, origin: str | None = "1970-01-01") -> StoredColumn:
    """Counts of ``unit`` microseconds as dates, or with no origin as durations. Impossible ones are missing."""
    numbers = counts.to_numpy(dtype=np.float64, na_value=np.nan)
    held = np.abs(numbers) < 2**62 / unit
    safe = counts.where(held, 0).to_numpy(np.int64 if counts.dtype.kind == "i" else np.float64)
    times = (safe // 1).astype(np.int64) * unit + np.round(safe % 1 * unit).astype("timedelta64[us]")
    if origin:
        times = times + np.datetime64(origin, "us")
        held &= (times >= _FIRST) & (times < _END)
    column = StoredColumn(pd.Series(times).where(held))
    if not len(lost := np.flatnonzero(~held & ~np.isnan(numbers))):
        return column
    found = f"has impossible dates or times ({len(lost):,}, first in data row {lost[0] + 1:,})"
    if np.isfinite(numbers[lost]).sum() > held.sum():
        return StoredColumn(counts).noted(f"{found}, so it was read as numbers.")
    return column.noted(f"{found}. They were read as missing.")


def month_starts(months: pd.Series) -> pd.Series:
    """Months since 1970, as the days since then to the first of each."""
    held = months.abs() < 1e9
    starts = months.where(held, 0).to_numpy(np.int64).astype("datetime64[M]")
    return months.astype(float).mask(held, starts.astype("datetime64[D]").astype(np.int64))


def with_zone(column: StoredColumn, zone: str | None) -> StoredColumn:
    """Times in UTC that the file shows in ``zone``. Local midnights are dates, as R and pandas often keep those."""
    utc = column.values
    if not zone or utc.dtype.kind != "M" or is_midnight(utc).all():
        return column
    try:
        zoned = utc.dt.tz_localize("UTC").dt.tz_convert(zone)
        clocks = zoned.dt.tz_localize(None)
    except (KeyError, ValueError, OverflowError, OSError):
        return column.noted(f"has times in the unknown zone {zone!r}, which were read in UTC.")
    if is_midnight(clocks).all():
        return replace(column, values=clocks, zoned=zoned, zone=zone)
    return replace(column, zoned=zoned)
