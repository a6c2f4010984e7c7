"""Read a worksheet as the rows of text that its CSV form would have."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from acupolicy.errors import InputError, import_extra
from acupolicy.files import limits
from acupolicy.files.cells import examples
from acupolicy.files.grid import SAMPLE_ROWS, Row, TextColumn, collect, filled, split_header
from acupolicy.files.options import ReadOptions


def read_excel(data: bytes, name: str, options: ReadOptions, notes: list[str]) -> dict[str, TextColumn]:
    """The columns of the chosen sheet, or of the only one that holds a table."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{name} is a ZIP archive but not an .xlsx workbook. Unpack it, or save it as CSV."
            )
        limits.check_bytes(sum(member.file_size for member in archive.infolist()), name)
    openpyxl = import_extra("openpyxl", "files", "Reading an Excel file")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    try:
        rows = _rows(_choose_sheet(book, name, options.sheet, notes), options.decimal or ".")
        (line, titles), rows = split_header(rows, name, options.header_line, notes)
        first = list(islice(rows, SAMPLE_ROWS))
        width = max((len(cells) for _, cells in first), default=0)
        header = line, titles + [""] * (width - len(titles))
        return collect(header, chain(first, rows), name, notes, worksheet=True)
    finally:
        book.close()


def _choose_sheet(book: Any, name: str, wanted: str | int | None, notes: list[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        if str(wanted) in sheets:
            return sheets[str(wanted)]
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
            return book.worksheets[int(wanted) - 1]
        raise InputError(
            f"{name} has no sheet {wanted!r}. Give --sheet one of {examples(list(sheets), 20)}, "
            "or a position counted from 1."
        )
    used = [
        title
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible" and any(filled(cells) for _, cells in _rows(sheet, "."))
    ]
    tables = [title for title in used if _holds_table(sheets[title])]
    if len(used) > 1 and len(tables) == 1:
        notes.append(
            f"Sheet {tables[0]!r} was read, as the only one with a table. For another, give --sheet."
        )
        return sheets[tables[0]]
    if len(used) > 1:
        raise InputError(f"{name} has several sheets: {examples(used, 20)}. Choose one with --sheet.")
    return sheets[used[0]] if used else book.worksheets[0]


def _holds_table(sheet: Any) -> bool:
    return sum(filled(cells) > 1 for _, cells in islice(_rows(sheet, "."), SAMPLE_ROWS)) > 1


def _rows(sheet: Any, decimal: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    for line, row in enumerate(sheet.iter_rows(), 1):
        cells = [_text(cell, decimal) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        yield line, cells


def _text(cell: Any, decimal: str) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and value >= 0 and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
