"""Read a worksheet as the rows of text that its CSV form would have."""

import datetime
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from acupolicy.common.cells import TextColumn
from acupolicy.common.notes import Note, notice
from acupolicy.common.text import listing
from acupolicy.common.times import duration_text
from acupolicy.errors import InputError
from acupolicy.files.grid import SAMPLE_ROWS, Row, collect, filled, split_header
from acupolicy.files.options import ReadOptions
from acupolicy.files.workbooks import Sheet, xls_sheets, xlsx_sheets

_ORIGINS = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}


def read_excel(data: bytes, name: str, options: ReadOptions, notes: list[Note]) -> dict[str, TextColumn]:
    """The columns of the chosen sheet, or of the only one that holds a table. The first rows set the width."""
    sheets = xlsx_sheets(data, name) if data.startswith(b"PK") else xls_sheets(data)
    rows = _rows(_chosen_sheet(sheets, name, options.sheet, notes), options.decimal or ".")
    header, rows = split_header(rows, name, options.header_line, notes)
    first = [header, *islice(rows, SAMPLE_ROWS)]
    width = max(len(cells) for _, cells in first)
    rows = chain(first, rows)
    if width > 1:  # With one column, a padded row below the table would be a missing value.
        rows = ((line, cells + [""] * (width - len(cells))) for line, cells in rows)
    return collect(next(rows), rows, name, notes)


def _chosen_sheet(sheets: list[Sheet], name: str, wanted: str | int | None, notes: list[Note]) -> Sheet:
    if wanted is not None:
        titled = {sheet.title: sheet for sheet in sheets}
        known = {str(position): sheet for position, sheet in enumerate(sheets, 1)} | titled
        if str(wanted) not in known:
            raise InputError(
                f"{name} has no sheet {wanted!r}. Give --sheet one of {listing(titled, 20)}, or a position from 1."
            )
        return known[str(wanted)]
    used = [sheet for sheet in sheets if sheet.visible and any(filled(map(str, row)) for row in sheet.rows())]
    if not used:
        raise InputError(f"{name} is empty. It needs a header and at least one row.")
    if len(used) == 1:
        return used[0]
    tables = [sheet for sheet in used if _holds_table(sheet)]
    if len(tables) != 1:
        found = listing((sheet.title for sheet in used), 20)
        raise InputError(f"{name} has several sheets: {found}. Choose one with --sheet.")
    said = f"Sheet {tables[0].title!r} was read, as the only one with a table."
    notes.append(notice(said, "For another, give `sheet=`."))
    return tables[0]


def _holds_table(sheet: Sheet) -> bool:
    return sum(filled(map(str, row)) > 1 for row in sheet.rows()[:SAMPLE_ROWS]) > 1


def _rows(sheet: Sheet, decimal: str) -> Iterator[Row]:
    rows = sheet.rows()
    timed = {at for row in rows for at, cell in enumerate(row) if isinstance(cell, datetime.time)}

    def text(cell: Any, at: int) -> str:
        if isinstance(cell, str):
            return cell.replace("\0", "")
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0").replace(".", decimal)
        if at in timed and isinstance(cell, datetime.date) and cell.year in _ORIGINS:
            # Among times of day, calamine gives 30:00 as a time on the first days of the workbook's calendar.
            cell = datetime.datetime.fromisoformat(str(cell)) - _ORIGINS[cell.year]
        if isinstance(cell, datetime.timedelta):
            return duration_text(cell)
        return str(cell).upper().removesuffix(" 00:00:00")

    for line, row in enumerate(rows, 1):
        cells = [text(cell, at) for at, cell in enumerate(row)]
        while cells and not cells[-1]:
            cells.pop()
        yield line, cells
