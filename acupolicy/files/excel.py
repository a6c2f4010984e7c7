"""Read a worksheet as the rows of text that its CSV form would have."""

import datetime
import io
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from acupolicy.common.cells import TextColumn
from acupolicy.common.notes import Note, notice
from acupolicy.common.text import listing
from acupolicy.common.times import duration_text
from acupolicy.errors import InputError, import_extra
from acupolicy.files import limits
from acupolicy.files.grid import SAMPLE_ROWS, Row, collect, filled, split_header
from acupolicy.files.options import ReadOptions

_ORIGINS = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}


def read_excel(data: bytes, name: str, options: ReadOptions, notes: list[Note]) -> dict[str, TextColumn]:
    """The columns of the chosen sheet, or of the only one that holds a table."""
    calamine = import_extra("python_calamine", "files", "Reading an Excel file")
    if data.startswith(b"PK"):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        limits.check_bytes(sum(member.file_size for member in members), name)
        if not any(member.filename.endswith(".xml") for member in members):
            raise InputError(f"{name} is a ZIP archive but not a workbook. Unpack it.")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    listed = [own for own in book.sheets_metadata if own.typ == calamine.SheetTypeEnum.WorkSheet]
    if options.sheet is None:
        listed = [own for own in listed if own.visible == calamine.SheetVisibleEnum.Visible]
    sheet = _chosen_sheet(book, [own.name for own in listed], name, options.sheet, notes)
    limits.check_shape(sheet.height, sheet.width, name)
    rows = _rows(sheet, options.decimal or ".")
    return collect(*split_header(rows, name, options.header_line, notes), name, notes)


def _chosen_sheet(
    book: Any, titles: list[str], name: str, wanted: str | int | None, notes: list[Note]
) -> Any:
    load = partial(book.get_sheet_by_name, load_merged_cells=False)
    if wanted is not None:
        known = {str(position): title for position, title in enumerate(titles, 1)}
        known |= {title: title for title in titles}
        if str(wanted) not in known:
            raise InputError(
                f"{name} has no sheet {wanted!r}. Give --sheet one of {listing(titles, 20)}, or a position from 1."
            )
        return load(known[str(wanted)])
    used = [sheet for sheet in map(load, titles) if sheet.height]
    if not used:
        raise InputError(f"{name} is empty. It needs a header and at least one row.")
    if len(used) == 1:
        return used[0]
    tables = [sheet for sheet in used if _holds_table(sheet)]
    if len(tables) != 1:
        found = listing((sheet.name for sheet in used), 20)
        raise InputError(f"{name} has several sheets: {found}. Choose one with --sheet.")
    said = f"Sheet {tables[0].name!r} was read, as the only one with a table."
    notes.append(notice(said, "For another, give `sheet=`."))
    return tables[0]


def _holds_table(sheet: Any) -> bool:
    return sum(filled(map(str, row)) > 1 for row in islice(sheet.iter_rows(), SAMPLE_ROWS)) > 1


def _rows(sheet: Any, decimal: str) -> Iterator[Row]:
    rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    timed = {at for row in rows for at, cell in enumerate(row) if isinstance(cell, datetime.time)}

    def text(cell: Any, at: int) -> str:
        if isinstance(cell, bool):
            return str(cell).upper()
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0").replace(".", decimal)
        if at in timed and isinstance(cell, datetime.date) and cell.year in _ORIGINS:
            # Among times of day, 30:00 comes as a time on the first days of the workbook's calendar.
            cell = datetime.datetime.fromisoformat(str(cell)) - _ORIGINS[cell.year]
        return duration_text(cell) if isinstance(cell, datetime.timedelta) else str(cell).replace("\0", "")

    return ((line, [text(cell, at) for at, cell in enumerate(row)]) for line, row in enumerate(rows, 1))
