"""Read Parquet files, a column at a time, so that one that cannot be decoded costs no other."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.cells import Unreadable
from acupolicy.common.notes import Note
from acupolicy.errors import import_extra
from acupolicy.files import limits
from acupolicy.files.calendars import DAY, MILLISECOND, SECOND, as_times, with_zone
from acupolicy.files.stored import StoredColumn, as_saved_decimals, by_name, decoded, of_objects

_UNITS = {"day": DAY, "s": SECOND, "ms": MILLISECOND, "us": 1, "ns": 1}


def read_parquet(data: bytes, name: str, notes: list[Note]) -> dict[str, StoredColumn]:
    """The columns, with a pandas index among them, and one for each field of a struct."""
    arrow = import_extra("pyarrow", "files", "Reading a Parquet file")
    parquet = import_extra("pyarrow.parquet", "files", "Reading a Parquet file")
    # Arrow's own threads must never hold Python's bytes: one that lets go of them as Python exits aborts it.
    # INT96 timestamps would wrap round in nanoseconds, which end in 2262.
    file, in_nanoseconds = (
        parquet.ParquetFile(arrow.BufferReader(data), pre_buffer=False, coerce_int96_timestamp_unit=unit)
        for unit in ("us", "ns")
    )
    int96 = {leaf.path for leaf in file.schema if leaf.physical_type == "INT96"}
    rows, schema = file.metadata.num_rows, file.schema_arrow
    limits.check_shape(rows, file.metadata.num_columns, name)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    limits.check_bytes(sum(group.total_byte_size for group in groups), name)
    from_pandas = schema.pandas_metadata or {}
    declared = {own.get("field_name"): own for own in from_pandas.get("columns", [])}
    attrs = json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", b"{}"))  # As `read_table` made them.
    meanings, codes = (own if isinstance(own := attrs.get(key), dict) else {} for key in ("labels", "codes"))
    columns = []
    for position, field in enumerate(schema.names):
        title = "" if field == "__index_level_0__" else field
        try:
            # A name also selects the other columns that have it.
            table, repeat = file.read([field], use_threads=False), schema.names[:position].count(field)
            stored = table.column(table.schema.get_all_field_indices(field)[repeat])
            if field in int96:
                stored = _mended_int96(arrow, stored, in_nanoseconds.read([field], use_threads=False)[repeat])
            parts = list(_parts(arrow, title, stored, declared.get(field, {}), notes))
        except (arrow.ArrowNotImplementedError, OSError, ValueError, OverflowError):
            parts = [(title, of_objects([Unreadable("data that cannot be decoded")] * rows))]
        for own, part in parts:
            columns.append((own, replace(part, meaning=str(meanings.get(own, "")), codes=codes.get(own, {}))))
    # pandas keeps an index of evenly spaced whole numbers, such as ids, in the metadata alone.
    for index in (own for own in from_pandas.get("index_columns", []) if isinstance(own, dict)):
        ids = range(index["start"], index["stop"], index["step"])
        if len(ids) == rows and (index["name"] or ids != range(rows)) and index["name"] not in schema.names:
            columns.append((str(index["name"] or ""), StoredColumn(pd.Series(ids))))
    return by_name(columns, name)


def _mended_int96(arrow: Any, stored: Any, in_nanoseconds: Any) -> Any:
    """Times before 1970 that older Arrow wrote come out 2**64 nanoseconds late, which is no whole microsecond."""
    micros, nanos = (own.cast(arrow.int64()).fill_null(0).to_numpy() for own in (stored, in_nanoseconds))
    late = (micros > 2**63 // 1_000) & (micros <= 2**64 // 1_000) & (micros * 1_000 != nanos)
    return arrow.array(np.where(late, nanos // 1_000, micros), stored.type, mask=stored.is_null().to_numpy())


def _parts(
    arrow: Any, title: str, stored: Any, declared: dict[str, Any], notes: list[Note]
) -> Iterator[tuple[str, StoredColumn]]:
    """``declared`` is what pandas recorded of the column, and Arrow does not restore."""
    if isinstance(stored.type, arrow.BaseExtensionType) and stored.type.extension_name != "arrow.uuid":
        stored = arrow.chunked_array([chunk.storage for chunk in stored.chunks], stored.type.storage_type)
    if arrow.types.is_struct(stored.type):
        for inner, values in zip(stored.type, stored.flatten(), strict=True):
            yield from _parts(arrow, f"{title}.{inner.name}", values, {}, notes)
    elif (dtype := declared.get("numpy_type", "")).startswith("period["):
        periods = pd.PeriodIndex.from_ordinals(stored.fill_null(pd.NaT.value).to_numpy(), freq=dtype[7:-1])
        yield title, StoredColumn(pd.Series(periods.to_timestamp().as_unit("us")))
    elif declared.get("pandas_type") == "categorical" and not arrow.types.is_dictionary(stored.type):
        codes, levels = pd.factorize(_column(arrow, stored, notes).values, sort=True)
        values = pd.Categorical.from_codes(codes, levels.tolist(), ordered=declared["metadata"]["ordered"])
        said = "was ordered by value, because Parquet keeps the order of levels only if they are text."
        yield title, StoredColumn(pd.Series(values), notes=(said,) if values.ordered else ())
    else:
        yield title, _column(arrow, stored, notes)


def _column(arrow: Any, stored: Any, notes: list[Note]) -> StoredColumn:
    kind, types = stored.type, arrow.types
    if types.is_temporal(kind):
        counts = stored.cast(arrow.int32() if kind.bit_width == 32 else arrow.int64())
        values = counts.to_pandas(types_mapper={counts.type: pd.Int64Dtype()}.get)
        unit = "day" if types.is_date32(kind) else getattr(kind, "unit", "ms")
        origin = "1970-01-01" if types.is_date(kind) or types.is_timestamp(kind) else None
        times = as_times(values // 1_000 if unit == "ns" else values, _UNITS[unit], origin)
        return with_zone(times, getattr(kind, "tz", None))
    if types.is_nested(kind) or isinstance(kind, arrow.BaseExtensionType):
        return of_objects(stored.to_pylist())
    if "binary" in str(kind):
        return of_objects([cell and decoded(cell, None, notes) for cell in stored.to_pylist()])
    nullable = types.is_integer(kind) or types.is_boolean(kind)
    values = stored.to_pandas(types_mapper=pd.ArrowDtype if nullable else None)
    if types.is_decimal(kind) and kind.scale > 0:  # Whole ones may be long ids, which are judged as text.
        values = values.astype("float64")
    elif values.dtype in ("float16", "float32"):
        values = as_saved_decimals(values, values.dtype)
    return StoredColumn(values)
