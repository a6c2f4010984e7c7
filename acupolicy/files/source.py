"""Open a file or a pipe, unpack it, and find its format."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from acupolicy.errors import InputError
from acupolicy.files import limits

_BLOCK = 1 << 22
_BEST_GZIP_RATIO = 1_032
_PACKINGS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY": bz2, rb"\xfd7zXZ": lzma}
_SIGNATURES = {
    rb"PK\x03\x04": "xlsx",
    rb"\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08][\x04\x06\x08\x10]\x00": "xls",
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "dta",
    rb"\$FL[23]": "sav",
    rb"(?s).{0,200}ASCII SPSS PORT FILE.{200,}SPSSPORT": "por",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00|B\n[\x02\x03]\x00\x00\x00|A\r?\n[23]\r?\n[0-9]{6}\r?\n": "r",
}
# Text, but no table.
_MARKUP = re.compile(rb'(?i)%PDF-|\s*<(!doctype|html|\?xml|table)|\s*(\[\s*)?\{\s*"')


@contextlib.contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """The content, unpacked if it is compressed, as a stream that can be read again."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a data file.")
        limits.check_bytes(path.stat().st_size, path.name)
        with path.open("rb") as stream:
            yield _unpacked(stream if stream.seekable() else _drained(stream, path.name), path.name)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check the path and its permissions."
        ) from error


def _head(stream: IO[bytes]) -> bytes:
    head = stream.read(512)
    stream.seek(0)
    return head


def _unpacked(file: IO[bytes], name: str) -> IO[bytes]:
    """The content is measured before it is kept, so that refusing it takes little memory."""
    packing = next((own for signature, own in _PACKINGS.items() if re.match(signature, _head(file))), None)
    if packing is None:
        return file
    try:
        if packing is gzip and file.seek(-4, os.SEEK_END) > limits.MAX_BYTES / _BEST_GZIP_RATIO:
            # Its last bytes give the size of its last part, less any multiple of 4 GB.
            limits.check_bytes(int.from_bytes(file.read(), "little"), f"{name} is cut short, or")
        file.seek(0)
        with packing.open(file) as stream:
            while stream.read(_BLOCK):
                limits.check_bytes(stream.tell(), name)
            stream.seek(0)
            return _drained(stream, name)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Copy or compress it again.") from error


def _drained(stream: IO[bytes], name: str) -> io.BytesIO:
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        content.write(block)
        limits.check_bytes(content.tell(), name)
    content.seek(0)
    return content


def format_of(stream: IO[bytes], name: str) -> str:
    """The format by the first bytes, since extensions are often wrong."""
    head = _head(stream)
    if _MARKUP.match(head):
        raise InputError(
            f"{name} is HTML, XML, JSON or PDF, which cannot be read. Save the table as CSV or .xlsx."
        )
    return next((kind for signature, kind in _SIGNATURES.items() if re.match(signature, head)), "text")
