"""The columns of an R data frame, by their classes."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.files.decoding import GUESSED
from acupolicy.files.epochs import DAY, SECOND, TimeEncoding, decode_times
from acupolicy.files.r_serialization import NA_INTEGER, RValue
from acupolicy.files.stored import StoredColumn, of_objects, unreadable
from acupolicy.files.zones import THIS_COMPUTER, in_utc, is_midnight, with_zone

Named = Iterator[tuple[str, StoredColumn]]

_PLAIN = ("logical", "integer", "double", "character", "raw")
_TIME_ENCODINGS = {
    "Date": TimeEncoding("datetime", DAY),
    "POSIXct": TimeEncoding("datetime"),
    "hms": TimeEncoding("duration"),
    "ITime": TimeEncoding("duration"),
    "Duration": TimeEncoding("duration"),
    "Interval": TimeEncoding("duration"),
}
_PERIODS = {"yearmon": 12, "yearqtr": 4}
# The seconds in each part of a lubridate period, as its period_to_seconds counts them.
_PERIOD_PARTS = {"minute": 60, "hour": 3_600, "day": 86_400, "month": 2_629_800, "year": 31_557_600}
_MAX_NESTING = 20


def row_count(frame: RValue) -> int:
    """Automatic row names are saved as NA and their count, which may be negated."""
    names = frame["row.names"]
    if names.kind == "integer" and len(names.values) == 2 and names.values[0] == NA_INTEGER:
        return abs(int(names.values[1]))
    return len(names.values) or (len(frame.values[0].values) if frame.values else 0)


def frame_columns(frame: RValue, rows: int) -> Named:
    """A column that is a matrix or a data frame gives several, named as R's write.csv names them."""
    titles = frame["names"].texts() or [""] * len(frame.values)
    for title, value, meaning in zip(titles, frame.values, _variable_labels(frame, titles), strict=True):
        try:
            parts = list(_parts(value, rows))
        except (ValueError, TypeError, IndexError, OverflowError):
            parts = []
        if not parts or any(len(column.values) != rows for _, column in parts):
            what = (value["class"].texts() or [value.kind])[0]
            parts = [
                ("", unreadable(f"R objects of class {what!r}" if what != "other" else "R objects", rows))
            ]
        for suffix, column in parts:
            if len(parts) == 1:
                yield title, replace(column, meaning=meaning or column.meaning)
            else:
                yield f"{title}.{suffix}", column


def _variable_labels(frame: RValue, titles: list[str]) -> list[str]:
    """Each column's own `label` (haven, Hmisc), or else the one that foreign keeps on the data frame."""
    found = ["".join(value["label"].texts()[:1]) for value in frame.values]
    for key in ("variable.labels", "var.labels"):
        labels = frame[key].texts()
        if names := frame[key]["names"].texts():
            by_name = dict(zip(names, labels, strict=False))
            labels = [by_name.get(title, "") for title in titles]
        # Labels without names no longer line up once columns have been added or dropped.
        if len(labels) == len(titles):
            found = [first.strip() or label for first, label in zip(found, labels, strict=True)]
    return [label.strip() for label in found]


def _parts(value: RValue, rows: int) -> Named:
    if value.inherits("data.frame"):
        yield from frame_columns(value, rows)
    elif value.inherits("POSIXlt"):
        yield "", _from_posixlt(value)
    elif value.inherits("Surv"):
        yield from _surv_parts(value, dict(_matrix_parts(value, rows)))
    elif value.kind == "list":
        yield "", _of_list(value)
    elif value.kind in _PLAIN and (len(value.values) == rows or value["dim"].values[0] == rows):
        yield from _matrix_parts(value, rows)


def _matrix_parts(value: RValue, rows: int) -> Named:
    names = value["dimnames"].values[1].texts() if len(value["dimnames"].values) == 2 else []
    for at in range(len(value.values) // max(rows, 1)):
        part = replace(value, values=value.values[at * rows : (at + 1) * rows])
        yield (names and names[at]) or str(at + 1), _vector(part)


def _surv_parts(value: RValue, parts: dict[str, StoredColumn]) -> Named:
    """The states of a multi-state status become its labels, and times that are not right-censored are marked."""
    kind, status = "".join(value["type"].texts()), parts["status"]
    if states := value["states"].texts():
        parts["status"] = replace(status, labels=dict(enumerate(["censored", *states])))
    censoring = ""
    if "start" in parts and (parts["start"].values.dropna() != 0).any():
        censoring = "start-stop times, with late entry or several rows for a person"
    elif kind == "left" and (status.values == 0).any():
        censoring = "left-censored times"
    elif kind == "interval" and (status.values > 1).any():
        censoring = "interval-censored times"
    for name, part in parts.items():
        if censoring and name == "status":
            part = replace(part, notes=(f"comes from a Surv of {censoring}, which cannot be an outcome.",))
        yield name, part if name == "status" else replace(part, censoring=censoring)


def _series(value: RValue) -> pd.Series:
    if value.kind == "character":
        return pd.Series(value.values, dtype=object)
    if value.kind == "double":
        return pd.Series(np.asarray(value.values, dtype=np.float64))
    numbers = np.asarray(value.values, dtype=np.int64)
    gaps = numbers == NA_INTEGER
    logical = value.kind == "logical"
    return pd.Series(
        pd.arrays.BooleanArray(numbers != 0, gaps) if logical else pd.arrays.IntegerArray(numbers, gaps)
    )


def _vector(value: RValue) -> StoredColumn:
    values = _series(value)
    notes: tuple[str, ...] = (GUESSED,) * any(
        part.guessed for part in (value, value["levels"], value["labels"]["names"])
    )
    if value.inherits("factor"):
        positions, levels = pd.factorize(np.array(value["levels"].texts(), dtype=object))
        codes = np.append(-1, positions)[values.fillna(0).to_numpy(dtype=np.int64)]
        values = pd.Series(pd.Categorical.from_codes(codes, levels, ordered=value.inherits("ordered")))
        return StoredColumn(values, notes=notes)
    if value.inherits("integer64", "nanotime"):  # bit64 keeps long integers in the bits of doubles.
        whole = values.to_numpy().view(np.int64)
        values = pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
    # haven keeps the values that SPSS declares missing.
    if len(value["na_values"].values):
        values = values.mask(values.isin(_series(value["na_values"])))
    if len(value["na_range"].values):
        values = values.mask(values.between(*value["na_range"].values).fillna(False))
    values, encoding = _time_counts(value, values)
    if encoding is not None:
        times = decode_times(StoredColumn(values), encoding)
        return with_zone(times, _zone(value)) if value.inherits("POSIXct") else times
    if value.inherits("difftime"):
        notes += (f"is a difftime, and was read as a number of {''.join(value['units'].texts())}.",)
    labels = _value_labels(value)
    if labels and value.kind == "character":  # foreign pads text with spaces, and its codes to another width.
        values, labels = values.str.rstrip(), {str(code).rstrip(): label for code, label in labels.items()}
    return StoredColumn(values, labels, notes=notes)


def _zone(value: RValue) -> str:
    return "".join(value["tzone"].texts()[:1]) or THIS_COMPUTER


def _time_counts(value: RValue, values: pd.Series) -> tuple[pd.Series, TimeEncoding | None]:
    """What a vector of dates or times counts, in base R, hms, data.table, lubridate, zoo, chron or nanotime."""
    if value.kind == "character":
        return values, None
    for name in value["class"].texts():
        if name in _TIME_ENCODINGS:
            return values, _TIME_ENCODINGS[name]
        if name in _PERIODS:
            return ((values - 1970) * _PERIODS[name]).round(), TimeEncoding("date", per_year=_PERIODS[name])
        if name == "Period":
            rest = sum(_series(value[part]) * seconds for part, seconds in _PERIOD_PARTS.items())
            return values + rest, TimeEncoding("duration")
        if name == "nanotime":
            return values // 1_000, TimeEncoding("datetime", 1)
        if name in ("dates", "times"):
            month, day, year = map(
                int, value["origin"].values if len(value["origin"].values) else (1, 1, 1970)
            )
            seconds = (values * 86_400).round(3)
            return seconds, TimeEncoding(
                "datetime" if name == "dates" else "duration", SECOND, f"{year:04}-{month:02}-{day:02}"
            )
    return values, None


def _value_labels(value: RValue) -> dict[Any, str]:
    """haven's `labels`, or foreign's `value.labels`, less those of missing codes."""
    labels = value["labels"] if "labels" in value.attributes else value["value.labels"]
    if labels.kind not in _PLAIN or not labels["names"].texts():
        return {}
    codes = _series(labels)
    if labels.kind == "character" and value.kind != "character":
        codes = pd.to_numeric(codes, errors="coerce")
    pairs = zip(codes.tolist(), labels["names"].texts(), strict=True)
    return {code: label for code, label in pairs if not pd.isna(code)}


def _from_posixlt(value: RValue) -> StoredColumn:
    """A POSIXlt has the reading of a clock. Its offset from UTC is as R recorded it, or else that of its zone."""
    parts = dict(zip(value["names"].texts(), value.values, strict=True))
    second, minute, hour, day, month, year = (_series(part).astype("float64") for part in value.values[:6])
    starts = decode_times(StoredColumn((year - 70) * 12 + month), TimeEncoding("date", per_year=12)).values
    seconds = (starts - pd.Timestamp(0).as_unit("us")).dt.total_seconds() + ((day - 1) * 24 + hour) * 3_600
    clocks = decode_times(StoredColumn(seconds + minute * 60 + second), TimeEncoding("datetime"))
    if clocks.values.dtype.kind != "M":
        return clocks
    utc, zone = clocks.values, _zone(value)
    if zone != THIS_COMPUTER:
        with contextlib.suppress(KeyError, ValueError, OverflowError, OSError):
            utc = in_utc(utc, zone, (_series(parts["isdst"]) > 0).fillna(True))
    if "gmtoff" in parts:
        # R leaves 0 there when it has not worked the offset out.
        offset = _series(parts["gmtoff"]).astype("float64").reindex(utc.index).fillna(0)
        utc = utc.where(offset == 0, clocks.values - pd.to_timedelta(offset, "s").dt.as_unit("us"))
    if zone == THIS_COMPUTER and is_midnight(clocks.values).all():
        return clocks
    return with_zone(replace(clocks, values=utc), zone)


def _of_list(value: RValue) -> StoredColumn:
    """A list with one plain value, or none, in each row is an ordinary column."""
    filled = [item for item in value.values if item.kind == "other" or len(item.values)]
    single = all(item.kind in _PLAIN and len(item.values) == 1 for item in filled)
    classes = {(*item["class"].texts(), *item["levels"].texts(), *item["units"].texts()) for item in filled}
    if not (filled and single and len({item.kind for item in filled}) == len(classes) == 1):
        cells = [_plain(item, 0) for item in value.values]
        return of_objects([cell[0] if cell else None for cell in cells] if single else cells)
    gap = {"character": None, "double": np.nan}.get(filled[0].kind, NA_INTEGER)
    return _vector(
        replace(filled[0], values=[item.values[0] if len(item.values) else gap for item in value.values])
    )


def _plain(value: RValue, depth: int) -> list[Any]:
    if value.kind in _PLAIN:
        values = _vector(value).values
        return list(values.astype(object).where(values.notna(), None))
    if value.kind not in ("list", "NULL") or depth > _MAX_NESTING:
        raise TypeError("it is not data")
    return [_plain(item, depth + 1) for item in value.values]
