"""Read Parquet, Stata, SPSS and SAS files."""

import io
from pathlib import Path
from typing import Any

import pandas as pd

from acupolicy.errors import import_extra
from acupolicy.files import limits
from acupolicy.files.grid import column_names
from acupolicy.files.stored import StoredColumn, as_saved_decimals

PRODUCTS = {"dta": "Stata", "sav": "SPSS", "sas7bdat": "SAS", "xport": "SAS transport"}


def read_parquet(data: bytes, name: str) -> dict[str, StoredColumn]:
    """The columns, with a stored pandas index among them."""
    parquet = import_extra("pyarrow.parquet", "files", "Reading a Parquet file")
    arrow = import_extra("pyarrow", "files", "Reading a Parquet file")
    file = parquet.ParquetFile(arrow.BufferReader(data))
    limits.check_shape(file.metadata.num_rows, file.metadata.num_columns, name)
    table = file.read()
    columns = []
    for stored in table.columns:
        nullable = arrow.types.is_integer(stored.type) or arrow.types.is_boolean(stored.type)
        values = stored.to_pandas(date_as_object=False, types_mapper=pd.ArrowDtype if nullable else None)
        columns.append(StoredColumn(as_saved_decimals(values) if values.dtype == "float32" else values))
    titles = ["" if title == "__index_level_0__" else title for title in table.column_names]
    return dict(zip(column_names(titles, name), columns, strict=True))


def read_statistical(
    data: bytes, path: Path, kind: str, encoding: str | None, notes: list[str]
) -> dict[str, StoredColumn]:
    """The columns of a Stata, SPSS or SAS file, with their value labels and variable labels."""
    pyreadstat = import_extra("pyreadstat", "files", f"Reading a {PRODUCTS[kind]} file")
    read = getattr(pyreadstat, f"read_{kind}")
    if kind == "xport" and len(data) % 80:
        raise ValueError("its last record is incomplete")
    _, meta = read(io.BytesIO(data), metadataonly=True, encoding=encoding)
    limits.check_shape(meta.number_rows or 0, meta.number_columns, path.name)
    frame, meta = read(io.BytesIO(data), encoding=encoding)
    labels = meta.variable_value_labels
    if kind in ("sas7bdat", "xport"):
        labels = _catalog_labels(pyreadstat, path, meta.original_variable_types, encoding, notes)
    columns = []
    for title, values in frame.items():
        if meta.readstat_variable_types[title] == "float":
            values = as_saved_decimals(values)
        elif meta.readstat_variable_types[title] != "string" and values.dtype == object:
            values = values.infer_objects()
        ordered = meta.variable_measure.get(title) == "ordinal"
        meaning = meta.column_names_to_labels.get(title) or ""
        columns.append(StoredColumn(values, labels.get(title, {}), ordered, meaning.strip()))
    return dict(zip(column_names(frame.columns, path.name), columns, strict=True))


def _catalog_labels(
    pyreadstat: Any, path: Path, formats: dict[str, str | None], encoding: str | None, notes: list[str]
) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a catalog beside the data."""
    for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalog.is_file():
            _, meta = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)
            notes.append(f"Value labels were taken from {catalog.name}.")
            labels = {_format_name(used): values for used, values in meta.value_labels.items()}
            return {title: labels.get(_format_name(used), {}) for title, used in formats.items() if used}
    return {}


def _format_name(used: str) -> str:
    """A SAS format without its width.

    >>> _format_name("$sex8."), _format_name("$SEX.")
    ('$SEX', '$SEX')
    """
    return used.rstrip("0123456789.").upper()
