"""Open an .xlsx or .xls workbook as sheets of raw cells, each with its number format."""

import io
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any
from xml.etree import ElementTree

from acupolicy.errors import InputError, import_extra
from acupolicy.files import limits

Cell = tuple[Any, str]
"""A value and its number format. A date is still its serial number."""

_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": _MAIN.encode(),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}
_MANIFEST, _STYLES, _FIRST_CUSTOM = "[Content_Types].xml", "xl/styles.xml", 164
# A file names these formats by number alone. From 27 to 36, and from 50, they are East Asian and Thai.
_BUILT_IN = {
    **dict.fromkeys(
        [*range(14, 18), 22, *range(27, 32), 36, *range(50, 59), *range(71, 75), 77, 81], "y-m-d"
    ),
    **dict.fromkeys([*range(18, 22), *range(32, 36), 45, 47, 75, 76, 78, 80], "h:mm"),
    **dict.fromkeys([46, 79], "[h]:mm"),
}


@dataclass(frozen=True)
class Sheet:
    """``from_1904`` says that its dates count from that year, as on early Macs."""

    title: str
    visible: bool
    from_1904: bool
    rows: Callable[[], Iterator[list[Cell]]]


def open_xlsx(data: bytes, name: str) -> list[Sheet]:
    """Only the cells are read, so that a style or a property which openpyxl dislikes does no harm."""
    package = io.BytesIO(data)
    with zipfile.ZipFile(package) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()), name)
        parts = _parts(archive, name)
    with zipfile.ZipFile(package, "a") as archive:
        styles = parts.get("styles+xml", _STYLES)
        formats = _number_formats(archive.read(styles)) if styles in archive.namelist() else [""]
        # Of two members with one name, the later is read.
        if any(strict in archive.read(parts["workbook"]) for strict in _STRICT):
            for member in [member for member in archive.namelist() if member.endswith((".xml", ".rels"))]:
                content = archive.read(member)
                for strict, usual in _STRICT.items():
                    content = content.replace(strict, usual)
                archive.writestr(member, content)
        archive.writestr(_STYLES, _numbered_styles(len(formats)))
    excel = import_extra("openpyxl.reader.excel", "files", "Reading an Excel file")
    reader = excel.ExcelReader(package, read_only=True, data_only=True, keep_links=False)
    reader.read_manifest()
    reader.read_strings()
    reader.read_workbook()
    excel.apply_stylesheet(reader.archive, reader.wb)
    reader.read_chartsheet = lambda sheet, relation: None
    reader.read_worksheets()
    by_number = {f'"{number}"': code for number, code in enumerate(formats)}
    return [
        Sheet(
            sheet.title,
            sheet.sheet_state == "visible",
            reader.wb.epoch.year == 1904,
            partial(_xlsx_rows, sheet, by_number),
        )
        for sheet in reader.wb.worksheets
    ]


def _parts(archive: zipfile.ZipFile, name: str) -> dict[str, str]:
    """Where each kind of part lies. The format fixes no folder."""
    members = archive.namelist()
    entries = list(ElementTree.fromstring(archive.read(_MANIFEST))) if _MANIFEST in members else []
    parts = {"workbook": "xl/workbook.xml"}
    for entry in entries:
        kind, path = entry.get("ContentType", ""), entry.get("PartName", "").lstrip("/")
        if path and ("spreadsheetml" in kind or "ms-excel" in kind):
            parts["workbook" if kind.endswith(".main+xml") else kind.rpartition(".")[2]] = path
    if parts["workbook"] not in members:
        raise InputError(
            f"{name} is a ZIP archive but not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV."
        )
    return parts


def _number_formats(styles: bytes) -> list[str]:
    """The number format of each style."""
    root = ElementTree.fromstring(styles)
    codes = _BUILT_IN | {
        int(entry.get("numFmtId", 0)): entry.get("formatCode", "")
        for entry in root.iterfind("{*}numFmts/{*}numFmt")
    }
    return [codes.get(int(entry.get("numFmtId", 0)), "") for entry in root.iterfind("{*}cellXfs/{*}xf")] or [
        ""
    ]


def _numbered_styles(count: int) -> str:
    """Styles whose formats are just their numbers. openpyxl then leaves dates alone, of which it misreads some."""
    ids = range(_FIRST_CUSTOM, _FIRST_CUSTOM + count)
    formats = "".join(f"""<numFmt numFmtId="{id}" formatCode='"{id - _FIRST_CUSTOM}"'/>""" for id in ids)
    styles = "".join(f'<xf numFmtId="{id}"/>' for id in ids)
    return f'<styleSheet xmlns="{_MAIN}"><numFmts>{formats}</numFmts><cellXfs>{styles}</cellXfs></styleSheet>'


def _xlsx_rows(sheet: Any, formats: dict[str, str]) -> Iterator[list[Cell]]:
    def code(cell: Any) -> str:
        try:
            return formats.get(cell.number_format, "") if isinstance(cell.value, int | float) else ""
        except IndexError:  # The cell names a style that the file lacks.
            return ""

    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    for row in sheet.iter_rows():
        yield [(cell.value, code(cell)) for cell in row]


def open_xls(data: bytes, name: str, encoding: str | None) -> list[Sheet]:
    xlrd = import_extra("xlrd", "files", "Reading an .xls file")
    try:
        book = xlrd.open_workbook(
            file_contents=data,
            formatting_info=True,
            ragged_rows=True,
            encoding_override=encoding,
            logfile=io.StringIO(),
        )
    except xlrd.XLRDError as error:
        # An .xlsx workbook with a password is wrapped in the container of .xls.
        if "encrypted" in str(error) or "EncryptedPackage".encode("utf-16-le") in data:
            raise InputError(f"{name} is protected by a password. Save a copy without one.") from None
        if "Can't find workbook" in str(error):
            raise InputError(
                f"{name} is an Office file but not a workbook. Save the table as CSV or .xlsx."
            ) from None
        raise
    codes = _BUILT_IN | {key: entry.format_str for key, entry in book.format_map.items() if entry.format_str}
    formats = {number: codes.get(style.format_key, "") for number, style in enumerate(book.xf_list)}

    def cell(raw: Any) -> Cell:
        if raw.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(raw.value, "#VALUE!"), ""
        return bool(raw.value) if raw.ctype == xlrd.XL_CELL_BOOLEAN else raw.value, formats.get(
            raw.xf_index, ""
        )

    def rows(sheet: Any) -> Iterator[list[Cell]]:
        return (list(map(cell, row)) for row in sheet.get_rows())

    return [
        Sheet(sheet.name, not sheet.visibility, bool(book.datemode), partial(rows, sheet))
        for sheet in book.sheets()
    ]
