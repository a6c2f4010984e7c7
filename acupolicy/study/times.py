"""Follow-up times and their horizon, as plain numbers or as durations, which are counted in days."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common import checks
from acupolicy.common.arrays import Floats
from acupolicy.common.text import count
from acupolicy.common.times import in_hours, microseconds_in
from acupolicy.errors import InputError
from acupolicy.study.columns import factorize_labels, label_of

_DAYS_IN = {
    "s|secs?|seconds?": 1 / 86_400,
    "mins?|minutes?": 1 / 1440,
    "h|hrs?|hours?": 1 / 24,
    "d|days?": 1.0,
    "w|wks?|weeks?": 7.0,
    "mos?|months?": 30.4375,
    "y|yrs?|years?": 365.25,
}
# What people divide whole days by, for years and for months.
_DIVISORS = (365.25, 365.2425, 30.4375, 30.44)
# Single precision and sums of decimals err by less than this share of a time.
_ROUNDING = 1e-6


def days_in(value: Any) -> float | None:
    """The length of a duration, which may be text. None for anything else.

    >>> days_in("2 weeks"), days_in("36:00:00"), days_in(np.timedelta64(12, "h")), days_in("14")
    (14.0, 1.5, 0.5, None)
    """
    if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] != "generic":
        return float(value.astype("timedelta64[us]") / np.timedelta64(1, "D"))
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(days=1)
    if not isinstance(value, str):
        return None
    for unit, days in _DAYS_IN.items():
        if found := re.fullmatch(rf"(?i)(-?\d*\.?\d+(?:e-?\d+)?) *(?:{unit})", value.strip()):
            return float(found[1]) * days
    return None if (length := microseconds_in(value.strip())) is None else length / 86_400e6


def _read_horizon(horizon: Any) -> tuple[float, str]:
    """Its length, and "days" if it is a duration."""
    days = days_in(horizon)
    if days is None and isinstance(horizon, str | np.timedelta64):
        raise InputError(
            f'horizon must be a number, or a duration such as "90 days", but is {label_of(horizon)!r}.'
        )
    checks.positive(horizon if days is None else days, "horizon")
    return (float(horizon), "") if days is None else (days, "days")


def _as_times(cells: pd.Series) -> tuple[Floats, str]:
    """Numbers, with NaN for what is none, and "days" if the cells are durations."""
    if cells.dtype.kind == "m":
        return in_hours(cells) / 24, "days"
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(np.float64, na_value=np.nan), ""
    codes, labels = factorize_labels(cells)
    numbers = pd.to_numeric(pd.Series([*labels, None], dtype=object), errors="coerce").to_numpy(np.float64)
    if np.isnan(numbers).all() and any(days_in(label) is not None for label in labels[:20]):
        return np.array([*map(days_in, labels), None], np.float64)[codes], "days"
    return numbers[codes], ""


def read_times(cells: pd.Series) -> tuple[Floats, str]:
    """Numbers of 0 or more, and "days" if the cells are durations."""
    times, unit = _as_times(cells)
    unread = ~np.isfinite(times) | (cells.dtype.kind in "Mb")
    for bad, what in ((unread, "not a duration" if unit else "not a finite number"), (times < 0, "negative")):
        if bad.any():
            raise InputError(
                f"The time {cells.name!r} is {what} in {count(int(bad.sum()), 'row')}, such as "
                f"{label_of(cells[bad].iloc[0])!r}. Give the time from the start of treatment to the event or the "
                "last contact, in the horizon's units."
            )
    return times, unit


def times_and_horizon(cells: pd.Series, stated: Any) -> tuple[Floats, float, str]:
    """The times, the horizon, and the unit of both."""
    (times, own), (horizon, unit) = read_times(cells), _read_horizon(stated)
    if own and not unit:
        raise InputError(
            f"The time {cells.name!r} holds durations, so the horizon needs a unit too, as in "
            'horizon="90 days" (--horizon "90 days").'
        )
    if unit and not own:
        raise InputError(
            f"The horizon is a duration, but the time {cells.name!r} holds plain numbers, whose unit is unknown. Give "
            "horizon= (--horizon) as a number in that unit."
        )
    return _snapped_to_horizon(times, horizon, unit), horizon, unit


def _snapped_to_horizon(times: Floats, horizon: float, unit: str) -> Floats:
    """With the horizon in place of each time that differs from it by rounding alone.

    Where the times come from whole days, as years and months often do, the last whole day stands for it too.
    """
    if horizon % 1 == 0 and not (times % 1).any():
        return times
    same = np.abs(times - horizon) <= _ROUNDING * horizon
    for divisor in (1.0,) if unit else _DIVISORS:
        days = times * divisor
        if np.allclose(days, np.rint(days), rtol=_ROUNDING, atol=0):
            same |= np.rint(days) == np.floor(horizon * divisor)
    return np.where(same, horizon, times)
