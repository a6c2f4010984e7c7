"""Open a workbook as sheets of Python values.

calamine reads .xlsx. It gives no number formats, and it takes memory for the whole rectangle that a sheet spans,
aborting the process if there is none. For .xlsx we see to both beforehand, and xlrd reads .xls with neither fault.
"""

import contextlib
import datetime
import io
import re
import zipfile
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple
from xml.etree import ElementTree

from acupolicy.errors import InputError, import_extra
from acupolicy.files import limits

# calamine takes 32 bytes a cell, so this span costs 160 MB. A larger one must have a table's share of values.
_FREE_SPAN, _LEAST_FILLED = 5_000_000, 0.05
_ZEROS = re.compile("00+")
_ROOT = re.compile(rb"<(?:\w+:)?(\w+)")
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!\s*</)')
# A cell's start tag, its style, and what lies between that tag and the whole number that it holds.
_WHOLE_CELL = re.compile(
    rb'(?s)(<(?:\w+:)?c\s[^>]*?\bs="(\d+)"[^>]*)(?<!/)(>(?:(?!</(?:\w+:)?c>).)*?v>)(\d+)(?:\.0)?(?=</)'
)


class Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], list[list[Any]]]


def xlsx_sheets(data: bytes, name: str) -> list[Sheet]:
    calamine = import_extra("python_calamine", "files", "Reading an Excel file")
    copy, strays = _prepared(zipfile.ZipFile(io.BytesIO(data)), name)
    book = calamine.CalamineWorkbook.from_filelike(copy)

    @cache
    def rows(title: str) -> Any:
        try:
            sheet = book.get_sheet_by_name(title, load_merged_cells=False)
        except calamine.WorksheetNotFound:
            if not strays:
                raise
            raise InputError(
                f"Sheet {title!r} of {name} has stray cells far from its table, out to {' or '.join(strays)}. "
                "Delete them, or choose another sheet with --sheet."
            ) from None
        limits.check_shape(sheet.height, sheet.width, name)
        return sheet.to_python(skip_empty_area=False, preserve_errors=True)

    return [
        Sheet(own.name, own.visible == calamine.SheetVisibleEnum.Visible, partial(rows, own.name))
        for own in book.sheets_metadata
        if own.typ == calamine.SheetTypeEnum.WorkSheet
    ]


def _prepared(archive: zipfile.ZipFile, name: str) -> tuple[io.BytesIO, list[str]]:
    """A copy without the sheets that have stray cells, and the far corners of those.

    Copying also mends the slips in some programs' ZIP headers, which calamine refuses.
    """
    limits.check_bytes(sum(member.file_size for member in archive.infolist()), name)
    parts = {own: archive.read(own) for own in archive.namelist() if own.lower().endswith((".xml", ".rels"))}
    roots = {own: found[1] for own, xml in parts.items() if (found := _ROOT.search(xml))}
    if b"workbook" not in roots.values():
        raise InputError(
            f"{name} is a ZIP archive but not an .xlsx workbook. Unpack it, or save it as .xlsx."
        )
    widths = next((_padded_styles(parts[own]) for own in roots if roots[own] == b"styleSheet"), {})
    copy, strays = io.BytesIO(), []
    with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for own, xml in parts.items():
            if roots.get(own) != b"worksheet":
                new.writestr(own, xml)
            elif corner := _far_corner(xml):
                strays.append(corner)
            else:
                new.writestr(own, _WHOLE_CELL.sub(partial(_with_zeros, widths), xml) if widths else xml)
    copy.seek(0)
    return copy, strays


def _far_corner(sheet: bytes) -> str | None:
    """The last cell of the rectangle that the values span, if that is vast and nearly empty."""
    columns, height, filled = {b"A"}, 0, 0
    for cell in _FILLED_CELL.finditer(sheet):
        columns.add(cell[1])
        height, filled = max(height, int(cell[2])), filled + 1
    last = max(columns, key=lambda letters: (len(letters), letters))
    width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(last)))
    return f"{last.decode()}{height}" if height * width > max(_FREE_SPAN, filled / _LEAST_FILLED) else None


def _padded_styles(styles: bytes) -> dict[int, int]:
    """The number of digits in each style that shows leading zeros, as the format 00000 does."""
    root = ElementTree.fromstring(styles)
    codes = {own.get("numFmtId"): own.get("formatCode", "") for own in root.iterfind("{*}numFmts/{*}numFmt")}
    shown = (codes.get(style.get("numFmtId"), "") for style in root.iterfind("{*}cellXfs/{*}xf"))
    return {at: len(code) for at, code in enumerate(shown) if _ZEROS.fullmatch(code)}


def _with_zeros(widths: dict[int, int], cell: re.Match[bytes]) -> bytes:
    """A number that is shown with leading zeros becomes that text."""
    tag, style, between, digits = cell.groups()
    tag = tag.replace(b' t="n"', b"")
    if int(style) not in widths or re.search(rb"\st=", tag):
        return cell[0]
    return b'%s t="str"%s%s' % (tag, between, digits.zfill(widths[int(style)]))


def xls_sheets(data: bytes) -> list[Sheet]:
    xlrd = import_extra("xlrd", "files", "Reading an .xls file")
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    codes = {key: own.format_str or "" for key, own in book.format_map.items()}
    formats = {at: codes.get(style.format_key, "").lower() for at, style in enumerate(book.xf_list)}

    def value(cell: Any) -> Any:
        own, shown = cell.value, formats.get(cell.xf_index, "")
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(own, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_DATE:
            time_only = re.search("[hs]", shown) and not re.search("[dy]", shown)
            with contextlib.suppress(OverflowError, ValueError):  # What is no date stays a number.
                if (
                    re.search(r"\[[hms]+\]", shown)
                    or (time_only and own < 366)
                    or 0 <= own < 1 - book.datemode
                ):
                    return datetime.timedelta(milliseconds=round(own * 86_400_000))
                return xlrd.xldate_as_datetime(own, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and _ZEROS.fullmatch(shown) and own >= 0 and own.is_integer():
            return f"{own:0{len(shown)}.0f}"
        return bool(own) if cell.ctype == xlrd.XL_CELL_BOOLEAN else own

    @cache
    def rows(sheet: Any) -> list[list[Any]]:
        return [list(map(value, row)) for row in sheet.get_rows()]

    return [Sheet(own.name, not own.visibility, partial(rows, own)) for own in book.sheets()]
