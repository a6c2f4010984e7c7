"""Read Stata, SPSS and SAS files."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from acupolicy.common.notes import Note
from acupolicy.errors import InputError, import_extra
from acupolicy.files import limits
from acupolicy.files.atomic import protect
from acupolicy.files.cells import examples
from acupolicy.files.date_formats import (
    format_name,
    sas_time_encoding,
    spss_time_encoding,
    stata_time_encoding,
)
from acupolicy.files.decoding import GUESSED, decoded
from acupolicy.files.epochs import decode_times
from acupolicy.files.options import ReadOptions
from acupolicy.files.stored import StoredColumn, as_saved_decimals, by_name

PRODUCTS = {
    "dta": "Stata",
    "sav": "SPSS",
    "por": "SPSS portable",
    "sas7bdat": "SAS",
    "xport": "SAS transport",
}
_TIME_ENCODINGS = {
    "dta": stata_time_encoding,
    "sav": spss_time_encoding,
    "por": spss_time_encoding,
    "sas7bdat": sas_time_encoding,
    "xport": sas_time_encoding,
}
_RECORD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


def read_stata_spss_sas(
    data: bytes, path: Path, kind: str, options: ReadOptions, notes: list[Note]
) -> dict[str, StoredColumn]:
    """The columns, with their value labels and variable labels."""
    pyreadstat = import_extra("pyreadstat", "files", f"Reading a {PRODUCTS[kind]} file")
    if kind == "xport":
        data = _one_member(data, path.name, options.sheet)

    def read(encoding: str | None) -> list[tuple[str, StoredColumn]]:
        return _columns(pyreadstat, data, path, kind, encoding, notes)

    try:
        return by_name(read(options.encoding), path.name)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, pyreadstat.ReadstatError) and not re.search(
            "encoding|character set", str(error)
        ):
            raise
    # Latin-1 keeps every byte, so that one bad string need not cost the others.
    encoding = options.encoding or _declared_encoding(pyreadstat, data, kind)
    return by_name([_decoded_anew(*pair, encoding) for pair in read("LATIN1")], path.name)


def _declared_encoding(pyreadstat: Any, data: bytes, kind: str) -> str | None:
    try:
        declared: str | None = getattr(pyreadstat, f"read_{kind}")(io.BytesIO(data), metadataonly=True)[
            1
        ].file_encoding
    except (UnicodeError, pyreadstat.ReadstatError):
        return None
    return declared


def _columns(
    pyreadstat: Any, data: bytes, path: Path, kind: str, encoding: str | None, notes: list[Note]
) -> list[tuple[str, StoredColumn]]:
    read = getattr(pyreadstat, f"read_{kind}")
    # pyreadstat's own dates miss many formats, wrap durations round at a day, and fail on an odd value.
    flags = {"disable_datetime_conversion": True} | ({} if kind == "por" else {"encoding": encoding})
    _, header = read(
        io.BytesIO(data), metadataonly=True, **flags, **({"user_missing": True} if kind == "sav" else {})
    )
    limits.check_shape(header.number_rows or 0, header.number_columns, path.name)
    frame, meta = read(io.BytesIO(data), **flags)
    labels = meta.variable_value_labels
    if kind in ("sas7bdat", "xport"):
        labels = _catalog_labels(pyreadstat, path, meta.original_variable_types, encoding, notes)
    columns = []
    for title, values in frame.items():
        stored, display = meta.readstat_variable_types[title], meta.original_variable_types[title] or ""
        if stored != "string" and values.dtype == object:
            values = values.astype("float64")
        column = StoredColumn(
            values,
            _valid_labels(labels.get(title, {}), stored == "string", header.missing_ranges.get(title, [])),
            meta.variable_measure.get(title) == "ordinal",
            (meta.column_names_to_labels.get(title) or "").strip(),
        )
        if stored != "string" and (time_encoding := _TIME_ENCODINGS[kind](display)):
            column = replace(decode_times(column, time_encoding), counts=values)
        elif stored == "float":
            column = replace(column, values=as_saved_decimals(values))
        if re.match("%-?tb", display):
            column = replace(
                column, notes=("counts the days of a business calendar, and was read as numbers.",)
            )
        columns.append((title or "", column))
    return columns


def _valid_labels(labels: dict[Any, str], of_text: bool, missing: list[dict[str, Any]]) -> dict[Any, str]:
    """Without the labels of missing codes: SPSS's declared ones, and the letters of Stata and SAS."""
    return {
        code: label
        for code, label in labels.items()
        if isinstance(code, str) == of_text
        and not pd.isna(code)
        and not any(span["lo"] <= code <= span["hi"] for span in missing)
    }


def _decoded_anew(title: str, column: StoredColumn, encoding: str | None) -> tuple[str, StoredColumn]:
    guesses = set()

    def anew(value: Any) -> Any:
        if not isinstance(value, str) or value.isascii():
            return value
        text, guessed = decoded(value.encode("latin-1"), encoding)
        guesses.add(guessed)
        return text

    values = column.values.map(anew) if column.values.dtype.kind == "O" else column.values
    labels = {anew(code): anew(label) for code, label in column.labels.items()}
    title, meaning = anew(title), anew(column.meaning)
    notes = column.notes + (GUESSED,) * any(guesses)
    return title, replace(column, values=values, labels=labels, meaning=meaning, notes=notes)


def _one_member(data: bytes, name: str, wanted: str | int | None) -> bytes:
    """A transport file may hold several data sets, and ReadStat would take the later ones for rows of the first."""
    if len(data) % _RECORD:
        raise ValueError("its last record is incomplete")
    heads = [found for found in _MEMBER.finditer(data) if found.start() % _RECORD == 0]
    if len(heads) < 2:
        return data
    members = {}
    for head, end in zip(heads, [*(later.start() for later in heads[1:]), len(data)], strict=True):
        title = data[head.start() + 2 * _RECORD + 8 :][: 32 if head[1] == b"V8" else 8]
        members[title.decode("latin-1").strip().upper()] = slice(head.start(), end)
    if str(wanted).upper() not in members:
        raise InputError(
            f"{name} holds the data sets {examples(list(members), 20)}. Choose one with --sheet."
        )
    return data[: heads[0].start()] + data[members[str(wanted).upper()]]


def _catalog_labels(
    pyreadstat: Any, path: Path, formats: dict[str, str | None], encoding: str | None, notes: list[Note]
) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a catalog beside the data."""
    for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalog.is_file():
            protect(catalog)
            try:
                _, meta = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)
            except (UnicodeError, pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
                notes.append(
                    Note(
                        "reading",
                        f"The value labels in {catalog.name} cannot be read ({error}), so codes are used.",
                    )
                )
                return {}
            notes.append(Note("reading", f"Value labels were taken from {catalog.name}."))
            labels = {format_name(used): values for used, values in meta.value_labels.items()}
            return {title: labels.get(format_name(used), {}) for title, used in formats.items() if used}
    return {}
