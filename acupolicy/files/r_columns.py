"""Find the data frame in an R file, and read its columns by their classes."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from acupolicy.common.cells import Unreadable
from acupolicy.common.notes import Note
from acupolicy.common.text import listing
from acupolicy.common.times import in_utc, is_midnight
from acupolicy.errors import InputError
from acupolicy.files import limits
from acupolicy.files.calendars import DAY, SECOND, as_times, month_starts, with_zone
from acupolicy.files.options import ReadOptions
from acupolicy.files.r_objects import RValue, read_object
from acupolicy.files.stored import StoredColumn, by_name, of_objects

Named = Iterator[tuple[str, StoredColumn]]

# R shows a time that has no zone of its own in that of the computer.
_THIS_COMPUTER = "tzlocal()"
# The seconds in each part of a lubridate period, as its period_to_seconds counts them.
_PERIOD_PARTS = {"minute": 60, "hour": 3_600, "day": 86_400, "month": 2_629_800, "year": 31_557_600}


def read_r(data: bytes, name: str, options: ReadOptions, notes: list[Note]) -> dict[str, StoredColumn]:
    """The columns, after the row names if those are text."""
    frame = _chosen_frame(read_object(data, name, options.encoding, notes), name, options.sheet)
    names = pd.Series(frame["row.names"].values)
    # Automatic row names are saved as NA and their count, which may be negated.
    rows = abs(int(names[1])) if len(names) == 2 and pd.isna(names[0]) else len(names)
    limits.check_shape(rows, len(frame.values), name)
    columns = [("", StoredColumn(names))] if any(frame["row.names"].texts()) else []
    columns += _frame_columns(frame, rows)
    limits.check_shape(rows, len(columns), name)
    return by_name(columns, name)


def _chosen_frame(content: RValue, name: str, wanted: str | int | None) -> RValue:
    """The file's only data frame, or the ``wanted`` one."""
    if _is_frame(content):
        return content
    items: list[RValue] = content.values if isinstance(content.values, list) else []
    titles = content["names"].texts()
    frames = {(titles and titles[at]) or str(at + 1): own for at, own in enumerate(items) if _is_frame(own)}
    if not frames:
        raise InputError(f"{name} holds no data frame. In R, save one with saveRDS(as.data.frame(x), file).")
    title = next(iter(frames)) if wanted is None and len(frames) == 1 else str(wanted)
    if title not in frames:
        raise InputError(f"{name} holds the data frames {listing(frames, 20)}. Choose one with --sheet.")
    return frames[title]


def _is_frame(value: RValue) -> bool:
    return value.inherits("data.frame") and isinstance(value.values, list)


def _frame_columns(frame: RValue, rows: int) -> Named:
    """A column that is a matrix or a data frame gives several, named as R's write.csv names them."""
    titles = frame["names"].texts() or [""] * len(frame.values)
    # foreign keeps variable labels on the frame. Those without names line up only until columns are added or dropped.
    kept = frame["variable.labels" if "variable.labels" in frame.attributes else "var.labels"]
    owners = kept["names"].texts() or (titles if len(kept.values) == len(titles) else [])
    meanings = dict(zip(owners, kept.texts(), strict=False))
    for title, value in zip(titles, frame.values, strict=True):
        try:
            parts = list(_parts(value, rows))
        except (ValueError, TypeError, LookupError, ZeroDivisionError):
            parts = []
        if not parts or any(len(column.values) != rows for _, column in parts):
            parts = [("", of_objects([Unreadable("R objects of a class that cannot be read")] * rows))]
        if len(parts) == 1:
            meaning = "".join(value["label"].texts()[:1]) or meanings.get(title) or parts[0][1].meaning
            yield title, replace(parts[0][1], meaning=meaning)
        else:
            yield from ((f"{title}.{suffix}", column) for suffix, column in parts)


def _parts(value: RValue, rows: int) -> Named:
    if value.inherits("data.frame"):
        yield from _frame_columns(value, rows)
    elif value.inherits("POSIXlt"):
        yield "", _from_posixlt(value, rows)
    elif isinstance(value.values, list):
        yield "", _from_list(value.values)
    elif len(value.values) == rows:
        yield "", _vector(value)
    elif value["dim"].values[0] == rows:
        columns = list(_from_matrix(value, rows))
        yield from _from_surv(value, dict(columns)) if value.inherits("Surv") else columns


def _from_matrix(value: RValue, rows: int) -> Named:
    names = value["dimnames"].values[1].texts() if len(value["dimnames"].values) == 2 else []
    for at in range(len(value.values) // rows):
        part = replace(value, build=pd.Series(value.values.array[at * rows : (at + 1) * rows]).copy)
        yield (names and names[at]) or str(at + 1), _vector(part)


def _from_surv(value: RValue, parts: dict[str, StoredColumn]) -> Named:
    """The states of a multi-state status become its labels, and times that are not right-censored are marked."""
    kind, status, censoring = "".join(value["type"].texts()), parts.pop("status"), ""
    if states := value["states"].texts():
        status = replace(status, labels=dict(enumerate(["censored", *states])))
    if "start" in parts and (parts["start"].values.dropna() != 0).any():
        censoring = "start-stop times, with late entry or several rows for a person"
    elif status.values.isin({"left": [0], "interval": [2, 3]}.get(kind, [])).any():
        censoring = f"{kind}-censored times"
    if censoring:
        status = status.noted(f"comes from a Surv of {censoring}, which cannot be an outcome.")
    yield from ((name, replace(part, censoring=censoring)) for name, part in parts.items())
    yield "status", status


def _vector(value: RValue) -> StoredColumn:
    values = value.values
    if value.inherits("factor"):
        positions, levels = pd.factorize(np.array(value["levels"].texts(), dtype=object))
        codes = np.append(-1, positions)[values.fillna(0).to_numpy(dtype=np.int64)]
        factor = pd.Categorical.from_codes(codes, levels, ordered=value.inherits("ordered"))
        return StoredColumn(pd.Series(factor))
    if value.inherits("integer64"):  # bit64 keeps long integers in the bits of doubles.
        whole = values.to_numpy().view(np.int64)
        values = pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
    if len(value["na_values"].values):  # haven keeps the values that SPSS declares missing.
        values = values.mask(values.isin(value["na_values"].values))
    if len(value["na_range"].values):
        values = values.mask(values.between(*value["na_range"].values).fillna(False))
    if values.dtype != object and (times := _times(value, values)) is not None:
        return times
    labels = value["labels" if "labels" in value.attributes else "value.labels"]  # haven's, or foreign's.
    codes = pd.Series(labels.values if labels["names"].texts() else [])
    if values.dtype != object:
        codes = pd.to_numeric(codes, errors="coerce")
    elif len(codes):  # foreign pads text with spaces, and its codes to another width.
        values, codes = values.str.rstrip(), codes.astype(str).str.rstrip()
    pairs = zip(codes.tolist(), labels["names"].texts(), strict=True)
    return StoredColumn(values, {code: label for code, label in pairs if not pd.isna(code)})


def _times(value: RValue, counts: pd.Series) -> StoredColumn | None:
    """Dates and times of base R, hms, data.table, lubridate or zoo. None for other numbers."""
    if value.inherits("Date"):
        return as_times(counts, DAY)
    if value.inherits("POSIXct"):
        return _in_own_zone(as_times(counts, SECOND), value)
    if value.inherits("hms", "ITime", "Duration", "Interval"):
        return as_times(counts, SECOND, None)
    if value.inherits("Period"):
        larger = sum(value[part].values * seconds for part, seconds in _PERIOD_PARTS.items())
        return as_times(counts + larger, SECOND, None)
    if value.inherits("yearmon", "yearqtr"):
        return as_times(month_starts(((counts - 1970) * 12).round()), DAY)
    if value.inherits("nanotime", "dates", "times"):
        raise TypeError("As numbers, the times of nanotime and chron would be misread.")
    if value.inherits("difftime"):
        unit = "".join(value["units"].texts())
        return StoredColumn(counts).noted(f"is a difftime, and was read as a number of {unit}.")
    return None


def _in_own_zone(times: StoredColumn, value: RValue) -> StoredColumn:
    zone = "".join(value["tzone"].texts()[:1])
    column, utc = with_zone(times, zone or _THIS_COMPUTER), times.values
    if zone or utc.dtype.kind != "M" or is_midnight(utc).all():
        return column
    if column.zone:
        return column.noted("has midnights in this computer's time zone, which were read as dates.")
    # Summer time gives the midnights of one place two hours in UTC.
    hours = (utc - utc.dt.normalize()).dropna().unique()
    if len(hours) <= 2 <= utc.nunique() and hours.max() - hours.min() in pd.to_timedelta([0, 1, 23], "h"):
        return times.noted(
            "looks like dates at midnight in a zone that the file does not record. They were read in UTC, which "
            "may be the day before. In R, convert them with as.Date(format(x))."
        )
    return times


def _from_posixlt(value: RValue, rows: int) -> StoredColumn:
    """The reading of a clock, in fields that R recycles. Its offset from UTC is as recorded, or that of its zone."""
    fields = {
        name: pd.Series(np.resize(own.values.to_numpy(np.float64, na_value=np.nan), rows))
        for name, own in zip(value["names"].texts(), value.values, strict=True)
        if name != "zone"
    }
    days = month_starts((fields["year"] - 70) * 12 + fields["mon"]) + fields["mday"] - 1
    clocks = as_times(((days * 24 + fields["hour"]) * 60 + fields["min"]) * 60 + fields["sec"], SECOND)
    utc, zone = clocks.values, "".join(value["tzone"].texts()[:1])
    if utc.dtype.kind != "M" or (not zone and is_midnight(utc).all()):
        return clocks
    with contextlib.suppress(KeyError, ValueError, OverflowError, OSError):
        utc = in_utc(utc, zone, fields["isdst"].fillna(1) > 0) if zone else utc
    if "gmtoff" in fields:  # R leaves 0 there when it has not worked the offset out.
        offset = pd.to_timedelta(fields["gmtoff"].fillna(0), "s").dt.as_unit("us")
        utc = utc.where(fields["gmtoff"].fillna(0) == 0, clocks.values - offset)
    return _in_own_zone(replace(clocks, values=utc), value)


def _from_list(items: list[RValue]) -> StoredColumn:
    """A list with one plain value, or none, in each row is an ordinary column."""
    cells: list[list[object]] = [_vector(item).values.tolist() if len(item.values) else [] for item in items]
    if any(len(cell) > 1 for cell in cells):
        return of_objects(cells)
    return StoredColumn(pd.Series([cell[0] if cell and not pd.isna(cell[0]) else None for cell in cells]))
