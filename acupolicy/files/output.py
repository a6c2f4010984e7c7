"""Save JSON, figures, and CSV that a spreadsheet will not run."""

import io
import json
import os
import re
import stat
from collections.abc import Iterable
from typing import IO, Any

import numpy as np
import pandas as pd

from acupolicy.common.machine import on_windows
from acupolicy.errors import printable
from acupolicy.files.atomic import write_atomic

_SIGN = r"[=+\-@\uff1d\uff0b\uff0d\uff20]"
_FORMULA = re.compile(rf"[\t\r]|\s*{_SIGN}")
_HARMLESS = re.compile(r" *[+-](?:[.,]?[0-9][0-9.,'\u00a0\u202f ]*(?:[eE][+-]?[0-9]+)?%?|[iI]nf|[+-]*) *")
_ANY_FORMULA = re.compile(rf"\n(?=[^\S\n]*{_SIGN})(?!{_HARMLESS.pattern}\n)")
# A spreadsheet set to another separator would split "a;=b" and run the second half, unless it is quoted.
_NEEDS_QUOTES = re.compile(r'["\r\n,]|[;\t]\s*[=+\-@]')
_ROWS_AT_ONCE = 5_000
# Without this mark Excel reads UTF-8 in an old code page, on Windows and on macOS.
_UTF8_BOM = "\ufeff"


def write_csv(frame: pd.DataFrame, stream: IO[str]) -> None:
    """Write a frame without its index. Text that would run as a formula gets a leading apostrophe.

    Control characters are spelled out, except tabs and line breaks, which are a part of the data.
    """

    def field(text: str) -> str:
        if not text.isprintable():
            text = "".join(char if char in "\t\n\r" else printable(char) for char in text)
        if _FORMULA.match(text) and not _HARMLESS.fullmatch(text):
            text = "'" + text
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

    def fields(column: pd.Series) -> list[str]:
        if pd.api.types.is_float_dtype(column.dtype):
            numbers = column.to_numpy(dtype=np.float64, na_value=np.nan).tolist()
            return [repr(number) if number == number else "" for number in numbers]
        texts = column.astype(str).to_numpy(dtype=object, copy=True)
        texts[column.isna().to_numpy()] = ""
        lines = "\n" + "\n".join(texts) + "\n"
        plain = "".join(texts).isprintable() and not any(mark in lines for mark in '",;')
        if plain and not _ANY_FORMULA.search(lines):
            return list(texts)
        safe = {text: field(text) for text in set(texts)}
        return list(map(safe.__getitem__, texts))

    header = [field(str(name)) for name in frame.columns]
    if header and header[0].startswith("ID"):
        header[0] = f'"{header[0]}"'  # Excel takes a file that starts with ID for one in its SYLK format.
    if on_windows() and _starts_a_file(stream) and not _is_ascii(frame):
        stream.write(_UTF8_BOM)
    stream.write(",".join(header) + "\n")
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        columns = [fields(column) for _, column in frame.iloc[start : start + _ROWS_AT_ONCE].items()]
        # A lone empty cell is quoted so that its row is not taken for a blank line.
        stream.write("".join((",".join(row) or '""') + "\n" for row in zip(*columns, strict=True)))


def _starts_a_file(stream: IO[str]) -> bool:
    """Whether this is an empty file in UTF-8, as after ``> out.csv``, and no pipe or console."""
    try:
        stream.flush()
        status = os.fstat(stream.fileno())
    except (OSError, ValueError):
        return False
    return stat.S_ISREG(status.st_mode) and status.st_size == 0 and getattr(stream, "encoding", "") == "utf-8"


def _is_ascii(frame: pd.DataFrame) -> bool:
    texts = (
        column.unique() for _, column in frame.items() if not pd.api.types.is_numeric_dtype(column.dtype)
    )
    return all(str(cell).isascii() for cells in (frame.columns, *texts) for cell in cells)


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """The file gets a byte-order mark only if it needs one, since some programs take that for part of a name."""
    stream = io.StringIO()
    write_csv(frame, stream)
    text = stream.getvalue()
    return (text if text.isascii() else _UTF8_BOM + text).encode()


def save_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    write_atomic(path, csv_bytes(frame))


def save_json(document: object, path: str | os.PathLike[str]) -> None:
    """Accents stay as they are. Control characters are escaped, also those that JSON would let pass."""
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    controls = {ord(char): json.dumps(char)[1:-1] for char in set(text) - {"\n"} if printable(char) != char}
    write_atomic(path, text.translate(controls) + "\n")


def rule_file(comparator: str, loss: float, prices: Iterable[float] = ()) -> str:
    """The name under which a sweep saves one of its rules."""
    return f"{comparator}-loss-{loss:.10g}{''.join(f'-price-{price:.10g}' for price in prices)}.json"


def save_figure(figure: Any, path: str | os.PathLike[str]) -> None:
    """Write a Matplotlib figure as a PNG file."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    write_atomic(path, picture.getvalue())
