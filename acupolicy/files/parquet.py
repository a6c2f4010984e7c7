"""Read Parquet files, a column at a time."""

import base64
import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.errors import import_extra
from acupolicy.files import limits
from acupolicy.files.epochs import DAY, MILLISECOND, SECOND, TimeEncoding, decode_times
from acupolicy.files.stored import StoredColumn, as_saved_decimals, by_name, of_objects, unreadable
from acupolicy.files.zones import with_zone

_UNITS = {"s": SECOND, "ms": MILLISECOND, "us": 1, "ns": 1}
_BY_VALUE = "was ordered by value, because Parquet keeps the order of levels only if they are text."


def read_parquet(data: bytes, name: str) -> dict[str, StoredColumn]:
    """The columns, with a stored pandas index among them, and one for each field of a struct."""
    parquet = import_extra("pyarrow.parquet", "files", "Reading a Parquet file")
    arrow = import_extra("pyarrow", "files", "Reading a Parquet file")
    # Spark's and Impala's INT96 timestamps would wrap round in nanoseconds, which end in 2262.
    file = _open(parquet, arrow, data, int96_unit="us")
    rows, schema = file.metadata.num_rows, file.schema_arrow
    limits.check_shape(rows, file.metadata.num_columns, name)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    limits.check_bytes(sum(group.total_byte_size for group in groups), name)
    columns: list[tuple[str, StoredColumn]] = []
    errors = []
    int96 = {leaf.path for leaf in file.schema if leaf.physical_type == "INT96"}
    declared = _declared_types(arrow, file)
    for position, field in enumerate(schema):
        title = "" if field.name == "__index_level_0__" else field.name
        repeat = schema.get_all_field_indices(field.name).index(position)
        try:
            stored = _read_column(file, field.name, repeat)
            if field.name in int96:
                in_nanoseconds = _read_column(_open(parquet, arrow, data, "ns"), field.name, repeat)
                stored = _corrected_int96(arrow, stored, in_nanoseconds)
            columns += list(_columns(arrow, title, field, stored, declared.get(position, field.type)))
        except MemoryError:
            raise
        except (arrow.ArrowException, OSError, ValueError, OverflowError) as error:
            errors.append(error)
            columns.append(
                (title, unreadable(f"data that cannot be decoded ({str(error)[:100].strip()})", rows))
            )
    if errors and len(errors) == len(schema):
        raise errors[0]
    attrs = _pandas_attrs(schema.metadata or {})
    return by_name([(title, _described(column, title, attrs)) for title, column in columns], name)


def _open(parquet: Any, arrow: Any, data: bytes, int96_unit: str) -> Any:
    """Arrow's own threads must never hold Python's bytes: one that lets go of them as Python exits aborts it."""
    return parquet.ParquetFile(
        arrow.BufferReader(data), pre_buffer=False, coerce_int96_timestamp_unit=int96_unit
    )


def _declared_types(arrow: Any, file: Any) -> dict[int, Any]:
    """Each column's type when it was saved. Arrow itself restores a category only if its levels are text."""
    try:
        saved = base64.b64decode((file.metadata.metadata or {})[b"ARROW:schema"])
        return dict(enumerate(arrow.ipc.read_schema(arrow.py_buffer(saved)).types))
    except (KeyError, ValueError, OSError, arrow.ArrowException):
        return {}


def _read_column(file: Any, name: str, repeat: int) -> Any:
    """A name also selects the other columns that have it, and a struct's field if it has a full stop."""
    table = file.read(columns=[name], use_threads=False)
    return table.column(table.schema.get_all_field_indices(name)[repeat])


def _corrected_int96(arrow: Any, in_microseconds: Any, in_nanoseconds: Any) -> Any:
    """Older Arrow wrote timestamps before 1970 with a negative time of day, which only nanoseconds read rightly.

    In microseconds they come out 2**64 nanoseconds late, and that is no whole number of microseconds.
    """
    micros, nanos = (
        part.cast(arrow.int64()).fill_null(0).to_numpy() for part in (in_microseconds, in_nanoseconds)
    )
    late = (micros > 2**63 // 1_000) & (micros <= 2**64 // 1_000) & (micros * 1_000 != nanos)
    gaps = in_microseconds.is_null().to_numpy()
    return arrow.chunked_array(
        [arrow.array(np.where(late, nanos // 1_000, micros), arrow.timestamp("us"), mask=gaps)]
    )


def _columns(
    arrow: Any, title: str, field: Any, stored: Any, declared: Any
) -> Iterator[tuple[str, StoredColumn]]:
    if (frequency := _period_frequency(field)) is not None:
        ordinals = _bare(arrow, stored).fill_null(pd.NaT.value).to_numpy()
        yield (
            title,
            StoredColumn(pd.Series(pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).to_timestamp())),
        )
    elif getattr(field.type, "extension_name", "") == "arrow.uuid":
        yield title, of_objects([value and str(value) for value in stored.to_pylist()])
    elif arrow.types.is_struct((stored := _bare(arrow, stored)).type):
        for inner, values in zip(stored.type, stored.flatten(), strict=True):
            yield from _columns(arrow, f"{title}.{inner.name}", inner, values, inner.type)
    elif arrow.types.is_dictionary(declared) and not arrow.types.is_dictionary(stored.type):
        column = _column(arrow, stored)
        codes, levels = pd.factorize(column.values, sort=True)
        values = pd.Categorical.from_codes(codes, levels.tolist(), ordered=declared.ordered)
        yield (
            title,
            StoredColumn(
                pd.Series(values),
                notes=(*column.notes, *[_BY_VALUE] * (declared.ordered and len(levels) > 2)),
            ),
        )
    else:
        yield title, _column(arrow, stored)


def _bare(arrow: Any, stored: Any) -> Any:
    if not isinstance(stored.type, arrow.BaseExtensionType):
        return stored
    return arrow.chunked_array([chunk.storage for chunk in stored.chunks], stored.type.storage_type)


def _period_frequency(field: Any) -> str | None:
    """pandas saves periods as integers. Arrow knows their type only once pandas has registered it."""
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return field.type.freq if getattr(field.type, "extension_name", "") == "pandas.period" else None


def _column(arrow: Any, stored: Any) -> StoredColumn:
    kind, types = stored.type, arrow.types
    if types.is_nested(kind):
        return of_objects(stored.to_pylist())
    if types.is_temporal(kind):
        counts = stored.cast(arrow.int32() if kind.bit_width == 32 else arrow.int64())
        values = counts.to_pandas(types_mapper={counts.type: pd.Int64Dtype()}.get)
        if types.is_date(kind):
            return decode_times(
                StoredColumn(values), TimeEncoding("date", DAY if kind.bit_width == 32 else MILLISECOND)
            )
        encoding = TimeEncoding("datetime" if types.is_timestamp(kind) else "duration", _UNITS[kind.unit])
        times = decode_times(StoredColumn(values // 1_000 if kind.unit == "ns" else values), encoding)
        return with_zone(times, getattr(kind, "tz", None))
    if types.is_decimal(kind) and kind.scale > 0:  # Whole ones may be long ids, which are judged as text.
        numbers = [None if value is None else float(value) for value in stored.to_pylist()]
        return StoredColumn(pd.Series(numbers, dtype="float64"))
    nullable = types.is_integer(kind) or types.is_boolean(kind)
    values = stored.to_pandas(types_mapper=pd.ArrowDtype if nullable else None)
    return StoredColumn(as_saved_decimals(values) if values.dtype in ("float16", "float32") else values)


def _pandas_attrs(metadata: dict[bytes, bytes]) -> dict[str, dict[str, Any]]:
    """The variable labels and the codes of a frame that `read_table` made, and pandas then saved."""
    try:
        attrs = json.loads(metadata.get(b"PANDAS_ATTRS", b"{}"))
        return {key: dict(attrs.get(key, {})) for key in ("labels", "codes")}
    except (ValueError, TypeError, AttributeError):
        return {"labels": {}, "codes": {}}


def _described(column: StoredColumn, title: str, attrs: dict[str, dict[str, Any]]) -> StoredColumn:
    meaning, codes = attrs["labels"].get(title), attrs["codes"].get(title)
    return replace(
        column,
        meaning=meaning.strip() if isinstance(meaning, str) else "",
        codes=codes if isinstance(codes, dict) else {},
    )
