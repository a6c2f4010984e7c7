"""Get a file's bytes, unpack them, and find their format and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from acupolicy.common.notes import Note, notice
from acupolicy.errors import InputError
from acupolicy.files import limits

_BLOCK = 1 << 22
_UNPACKED_ON_TRUST = 1 << 25
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_SIGNATURES = {
    rb"PK\x03\x04": "xlsx",
    rb"\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08][\x04\x06\x08\x10]\x00": "xls",
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "dta",
    rb"\$FL[23]": "sav",
    rb"(?s).{0,200}ASCII SPSS PORT FILE.{200,}SPSSPORT": "por",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"X\n\x00\x00\x00|B\n[\x02\x03]\x00\x00\x00|A\r?\n[23]\r?\n[0-9]{6}\r?\n": "r",
    rb"RD[XAB][23]\r?\n": "r",
}
_UNSUPPORTED_SIGNATURES = {
    rb"\x1c\x00{7}ENCRYPTED|PARE[\x00-\x1f]": "an encrypted file",
    rb"\*\*COMPRESSED\*\* ": "a SAS file made by PROC CPORT",
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalog of formats",
    rb"ARROW1\x00\x00|FEA1\x00": "a Feather file",
    rb"\x28\xb5\x2f\xfd": "a file compressed with Zstandard",
    rb"%PDF-": "a PDF document",
    rb"(?i)\s*<(!doctype|html|\?xml|table)": "HTML or XML",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
}
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def load(path: Path) -> bytes:
    """The content of a file or pipe, unpacked if it is compressed."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a data file.")
        limits.check_bytes(path.stat().st_size, path.name)
        with path.open("rb") as stream:
            data = _unpacked(stream if stream.seekable() else _drained(stream, path.name), path.name)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check the path and its permissions."
        ) from error
    if not data:
        raise InputError(f"{path.name} is empty. It needs a header and at least one row.")
    return data


def _unpacked(file: IO[bytes], name: str) -> bytes:
    """Large content is measured before any more of it is kept, so that refusing it takes little memory."""
    head = file.read(8)
    file.seek(0)
    unpack = next((own for signature, own in _DECOMPRESSORS.items() if re.match(signature, head)), None)
    if unpack is None:
        return _drained(file, name).getvalue()
    try:
        with unpack(file) as stream:
            if len(data := stream.read(_UNPACKED_ON_TRUST)) < _UNPACKED_ON_TRUST:
                limits.check_bytes(len(data), name)
                return bytes(data)
        if unpack is gzip.open:  # Its last bytes give the size of its last part, less any multiple of 4 GB.
            file.seek(-4, os.SEEK_END)
            limits.check_bytes(int.from_bytes(file.read(), "little"), f"{name} is cut short, or")
        file.seek(0)
        with unpack(file) as stream:
            while stream.read(_BLOCK):
                limits.check_bytes(stream.tell(), name)
            size = stream.tell()
            stream.seek(0)
            return bytes(stream.read(size))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Copy or compress it again.") from error


def _drained(stream: IO[bytes], name: str) -> io.BytesIO:
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        content.write(block)
        limits.check_bytes(content.tell(), name)
    content.seek(0)
    return content


def format_of(data: bytes, name: str) -> str:
    """The format by the first bytes, since extensions are often wrong."""
    head = data[:512]
    for signature, what in _UNSUPPORTED_SIGNATURES.items():
        if re.match(signature, head):
            raise InputError(f"{name} is {what}, which cannot be read. Save the table as CSV or .xlsx.")
    return next((kind for signature, kind in _SIGNATURES.items() if re.match(signature, head)), "text")


def encoding_of(data: bytes, name: str, stated: str | None, notes: list[Note]) -> str:
    """An encoding in which the whole file is valid text."""
    known = stated or next(
        (codec for mark, codec in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None
    )
    known = known or _unmarked_utf16(data[:4096])
    wide = known is not None and len("aa".encode(known)) - len("a".encode(known)) > 1
    if not wide and 0 < data.count(0) <= 8 and (above := data.count(b"\n", 0, data.find(0))):
        raise InputError(
            f"Line {above + 1:,} of {name} has a binary zero (NUL) in its text. Remove it, or save the file again."
        )
    if not wide and (b"\0" in data or len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > 8):
        raise InputError(
            f"{name} is not a text table: it has binary content or is damaged. Save it as CSV, "
            "or give --encoding utf-16 if it is in that encoding."
        )
    line = _first_bad_line(data, known or "utf-8")
    if line is None:
        return known or "utf-8"
    if known:
        raise InputError(
            f"Line {line:,} of {name} is not valid {known}. Save the file again as UTF-8, "
            "or name its encoding with --encoding."
        )
    return _code_page(data, name, line, notes)


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) * 8 > len(head) and min(even, odd) * 10 < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_bad_line(data: bytes, encoding: str) -> int | None:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    for start in range(0, len(data), _BLOCK):
        try:
            text = decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
        except UnicodeDecodeError as error:
            return line + error.object[: error.start].count(b"\n")
        except UnicodeError:
            return line
        if "\0" in text:
            return line + text.count("\n", 0, text.index("\0"))
        line += text.count("\n")
    return None


def _code_page(data: bytes, name: str, line: int, notes: list[Note]) -> str:
    """Accept Windows-1252 only where it gives Western words: an accent here and there among plain letters."""
    first = re.search(rb"[\x80-\xff]", data)
    start = max(0, first.start() - 40) if first else 0
    sample = data[start : start + 200_000]
    text = sample.decode("cp1252", errors="replace")
    foreign = re.search(r"[^\x00-\x7f\xa0]{4}|[a-z][³¹¿¥£‡ˆŽŸ][a-z]|[a-z][ŽŸƒ]", text)
    partly_utf8 = re.search(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x90-\xbf]", sample)
    if foreign or partly_utf8 or _first_bad_line(data, "cp1252"):
        raise InputError(
            f"Line {line:,} of {name} is not UTF-8, and the encoding is unclear or mixed. Save the file as "
            "UTF-8, or name the encoding, such as --encoding cp1252 (Western), cp1250 (Central European), "
            "cp1251 (Cyrillic), cp932 (Japanese) or mac_roman."
        )
    # A whole word could be somebody's name, and the notice goes into the report.
    letters = "".join(dict.fromkeys(re.findall(r"[^\x00-\x7f]", text)))[:10]
    said = f"{name} is not UTF-8 and was read as Windows-1252, with the characters {letters!r} in it."
    notes.append(notice(said, "If that looks wrong, give `encoding=`."))
    return "cp1252"
