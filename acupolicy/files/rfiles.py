"""Read a data frame that R saved with saveRDS or save."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.errors import InputError, import_extra
from acupolicy.files import limits
from acupolicy.files.cells import examples
from acupolicy.files.grid import column_names
from acupolicy.files.options import ReadOptions
from acupolicy.files.rlabels import expose_labels, variable_labels
from acupolicy.files.stored import StoredColumn


@dataclass(frozen=True)
class _Frame:
    columns: dict[str, Any]
    titles: list[str]
    row_names: Any
    meanings: list[str]


def read_r(data: bytes, name: str, kind: str, options: ReadOptions) -> dict[str, StoredColumn]:
    """The columns, after the row names if those are text."""
    rdata = import_extra("rdata", "files", "Reading an R file")
    parsed = rdata.parser.parse_file(io.BytesIO(data), extension=".rds" if kind == "rds" else ".rda")
    expose_labels(rdata, parsed.object)
    constructors = {
        "data.frame": _frame,
        "factor": _factor,
        "Date": lambda values, attrs: _moments(values, 86_400),
        "POSIXct": lambda values, attrs: _moments(values, 1),
        "integer64": _integer64,
        "haven_labelled": _labelled,
    }
    content = rdata.conversion.convert(parsed, constructors, default_encoding=options.encoding)
    frame = _choose_frame(content, name, options.sheet)
    names = column_names(map(str, frame.titles), name)
    columns = {}
    for title, values, meaning in zip(names, frame.columns.values(), frame.meanings, strict=True):
        if isinstance(values, _Frame | dict) or getattr(values, "ndim", 1) != 1:
            raise InputError(f"Column {title!r} of {name} is itself a table. Unnest or drop it in R.")
        stored = values if isinstance(values, StoredColumn) else StoredColumn(_series(values))
        columns[title] = replace(stored, meaning=meaning)
    if np.asarray(frame.row_names).dtype.kind == "U":
        columns = {column_names(["", *names], name)[0]: StoredColumn(_series(frame.row_names)), **columns}
    limits.check_shape(
        max((len(column.values) for column in columns.values()), default=0), len(columns), name
    )
    return columns


def _frame(columns: dict[str, Any], attrs: Mapping[str, Any]) -> _Frame:
    titles = list(attrs["names"])
    return _Frame(columns, titles, attrs["row.names"], variable_labels(titles, attrs))


def _choose_frame(content: Any, name: str, wanted: str | int | None) -> _Frame:
    if isinstance(content, _Frame):
        return content
    items = content.items() if isinstance(content, dict) else ()
    frames = {str(title): item for title, item in items if isinstance(item, _Frame)}
    if not frames:
        raise InputError(f"{name} holds no data frame. In R, save one with saveRDS(as.data.frame(x), file).")
    if wanted is None and len(frames) == 1:
        return next(iter(frames.values()))
    if str(wanted) not in frames:
        raise InputError(
            f"{name} holds the data frames {examples(list(frames), 20)}. Choose one with --sheet."
        )
    return frames[str(wanted)]


def _series(values: Any) -> pd.Series:
    if isinstance(values, np.ma.MaskedArray):
        kind = {"b": "boolean", "i": "Int64"}.get(values.dtype.kind, "float64")
        return pd.Series(values.data).astype(kind).mask(np.ma.getmaskarray(values))
    return pd.Series(values)


def _factor(codes: Any, attrs: Mapping[str, Any]) -> pd.Categorical:
    levels = ["" if level is None else str(level) for level in attrs["levels"]]
    return pd.Categorical.from_codes(np.ma.filled(codes, 0) - 1, levels, ordered="ordered" in attrs["class"])


def _labelled(values: Any, attrs: Mapping[str, Any]) -> StoredColumn:
    """A column that the haven package imported from Stata, SPSS or SAS."""
    series = _series(values)
    if "na_values" in attrs:
        series = series.mask(series.isin(attrs["na_values"]))
    if "na_range" in attrs:
        series = series.mask(series.between(*attrs["na_range"]))
    return StoredColumn(series, {code.item(): str(label) for label, code in attrs.get("labels", {}).items()})


def _moments(values: Any, seconds: int) -> Any:
    micros = np.round(_series(values).to_numpy(dtype=np.float64, na_value=np.nan) * seconds * 1e6)
    known = np.isfinite(micros)
    moments = np.where(known, micros, 0).astype(np.int64).astype("datetime64[us]")
    return np.where(known, moments, np.datetime64("NaT", "us"))


def _integer64(values: Any, attrs: Mapping[str, Any]) -> Any:
    """The bit64 package, which data.table uses for long ids, keeps integers in the bits of doubles."""
    return np.ma.masked_equal(np.asarray(values, dtype=np.float64).view(np.int64), np.iinfo(np.int64).min)
