"""Read a worksheet as the rows of text that its CSV form would have."""

import contextlib
import datetime
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import Any

import pandas as pd

from acupolicy.common.notes import Note
from acupolicy.errors import InputError
from acupolicy.files.cells import Style, distinct, examples
from acupolicy.files.date_formats import excel_time_kind
from acupolicy.files.epochs import DAY, LONGEST_TIME, MILLISECOND
from acupolicy.files.grid import SAMPLE_ROWS, Row, TextColumn, collect, filled, split_header
from acupolicy.files.options import ReadOptions
from acupolicy.files.stored import StoredColumn
from acupolicy.files.times import duration_text, read_times, time_text
from acupolicy.files.workbooks import Sheet

_time_kind = lru_cache(maxsize=1024)(excel_time_kind)
_ONLY_TIMES = re.compile(r"(?:\0|-?[0-9]{2,}:[0-9]{2}:[0-9]{2}(?:\.[0-9]{6})?(?![^\0]))*+")


def read_excel(
    sheets: list[Sheet], name: str, options: ReadOptions, notes: list[Note]
) -> dict[str, TextColumn | StoredColumn]:
    """The columns of the chosen sheet, or of the only one that holds a table."""
    if not sheets:
        raise InputError(f"{name} has no worksheet. Put the table on one, or save it as CSV.")
    rows = _rows(_choose_sheet(sheets, name, options.sheet, notes), options.decimal or ".")
    (line, titles), rows = split_header(rows, name, options.header_line, notes)
    first = list(islice(rows, SAMPLE_ROWS))
    width = max((len(cells) for _, cells in first), default=0)
    header = line, titles + [""] * (width - len(titles))
    columns = collect(header, chain(first, rows), name, notes, worksheet=True)
    return {title: _with_times(column) for title, column in columns.items()}


def _with_times(column: TextColumn) -> TextColumn | StoredColumn:
    """A column of times has the type that it has in the other typed formats."""
    if not all(map(_ONLY_TIMES.fullmatch, column.blocks)):
        return column
    times = read_times(*distinct(column.cells(), Style()))
    return column if times is None else StoredColumn(pd.Series(times))


def _choose_sheet(book: list[Sheet], name: str, wanted: str | int | None, notes: list[Note]) -> Sheet:
    sheets = {sheet.title: sheet for sheet in book}
    if wanted is not None:
        if str(wanted) in sheets:
            return sheets[str(wanted)]
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
            return book[int(wanted) - 1]
        raise InputError(
            f"{name} has no sheet {wanted!r}. Give --sheet one of {examples(list(sheets), 20)}, "
            "or a position counted from 1."
        )
    used = [
        title
        for title, sheet in sheets.items()
        if sheet.visible and any(filled(cells) for _, cells in _rows(sheet, "."))
    ]
    tables = [title for title in used if _holds_table(sheets[title])]
    if len(used) > 1 and len(tables) == 1:
        notes.append(
            Note(
                "reading",
                f"Sheet {tables[0]!r} was read, as the only one with a table.",
                advice="For another, give `sheet=`.",
            )
        )
        return sheets[tables[0]]
    if len(used) > 1:
        raise InputError(f"{name} has several sheets: {examples(used, 20)}. Choose one with --sheet.")
    return sheets[used[0]] if used else book[0]


def _holds_table(sheet: Sheet) -> bool:
    return sum(filled(cells) > 1 for _, cells in islice(_rows(sheet, "."), SAMPLE_ROWS)) > 1


def _rows(sheet: Sheet, decimal: str) -> Iterator[Row]:
    for line, row in enumerate(sheet.rows(), 1):
        cells = [_text(value, display, sheet.from_1904, decimal) for value, display in row]
        while cells and not cells[-1]:
            cells.pop()
        yield line, cells


def _text(value: Any, display: str, from_1904: bool, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if display and (kind := _time_kind(display)):
            with contextlib.suppress(OverflowError, ValueError):  # What is no date stays a number.
                return _serial_text(value, kind, from_1904)
        text = repr(value).removesuffix(".0")
        padded = text.isdigit() and re.fullmatch("00+", display)
        return text.zfill(len(display)) if padded else text.replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return (
        duration_text(value) if isinstance(value, datetime.timedelta) else str(value).replace("_x000D_", "\r")
    )


def _serial_text(days: float, kind: str, from_1904: bool) -> str:
    micros = round(days * (DAY // MILLISECOND)) * MILLISECOND
    dayless = 0 <= micros < DAY and not from_1904
    if kind == "duration" or (kind == "time" and abs(micros) < LONGEST_TIME) or dayless:
        return time_text(micros)
    # Excel counts a 29 February 1900, which never was.
    origin = datetime.datetime(1904, 1, 1) if from_1904 else datetime.datetime(1899, 12, 30 + (0 < days < 60))
    return (origin + datetime.timedelta(microseconds=micros)).isoformat(" ").removesuffix(" 00:00:00")
