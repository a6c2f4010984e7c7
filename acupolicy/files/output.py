"""Write files whole or not at all, and CSV that a spreadsheet will not run."""

import contextlib
import errno
import io
import json
import os
import re
import secrets
import shutil
import stat
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from acupolicy.common.machine import on_windows
from acupolicy.errors import InputError

_SIGN = r"[=+\-@\uff1d\uff0b\uff0d\uff20]"
_FORMULA = re.compile(rf"[\t\r]|\s*{_SIGN}")
_HARMLESS = re.compile(r" *[+-](?:[.,]?[0-9][0-9.,'\u00a0\u202f ]*(?:[eE][+-]?[0-9]+)?%?|[iI]nf|[+-]*) *")
_ANY_FORMULA = re.compile(rf"\n(?=[^\S\n]*{_SIGN})(?!{_HARMLESS.pattern}\n)")
# A spreadsheet set to another separator would split "a;=b" and run the second half, unless it is quoted.
_NEEDS_QUOTES = re.compile(r'["\r\n,]|[;\t]\s*[=+\-@]')
_ROWS_AT_ONCE = 5_000
# Without this mark Excel reads UTF-8 in an old code page, on Windows and on macOS.
_UTF8_MARK = "\ufeff"
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*\x00-\x1f]')
# On Windows a virus scanner or a sync client holds a file for a moment, and it cannot be replaced meanwhile.
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)
_IN_USE = "it is protected, or it is open in a program such as Excel and must be closed there"
# What network shares and memory sticks say of permissions, or of a flush to disk, when they have none.
_UNSUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL, errno.EPERM)


def write_csv(frame: pd.DataFrame, stream: IO[str]) -> None:
    """Write a frame without its index. Text that would run as a formula gets a leading apostrophe."""

    def field(text: str) -> str:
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
        plain = lines.count("\n") == len(texts) + 1 and not any(mark in lines for mark in '"\r,;\t')
        if plain and not _ANY_FORMULA.search(lines):
            return list(texts)
        safe = {text: field(text) for text in set(texts)}
        return list(map(safe.__getitem__, texts))

    header = [field(str(name)) for name in frame.columns]
    if header and header[0].startswith("ID"):
        header[0] = f'"{header[0]}"'  # Excel takes a file that starts with ID for one in its SYLK format.
    if on_windows() and _starts_a_file(stream) and not _is_ascii(frame):
        stream.write(_UTF8_MARK)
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


def save_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """The file gets a byte-order mark only if it needs one, since some programs take that for part of a name."""
    stream = io.StringIO()
    write_csv(frame, stream)
    text = stream.getvalue()
    write_atomic(path, text if text.isascii() else _UTF8_MARK + text)


def save_json(document: object, path: str | os.PathLike[str]) -> None:
    write_atomic(path, json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def save_figure(figure: Any, path: str | os.PathLike[str]) -> None:
    """Write a Matplotlib figure as a PNG file."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    write_atomic(path, picture.getvalue())


def write_atomic(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one intact. Text is saved as UTF-8."""
    check_output(path, inputs=())
    try:
        data = content.encode() if isinstance(content, str) else content
        target = Path(path).expanduser()
        if target.exists() and not target.is_file():
            target.write_bytes(data)  # A pipe or a device must be written to, not replaced.
        else:
            _replace(target.resolve(), data)
    except (OSError, UnicodeError) as error:
        if isinstance(error, PermissionError) and on_windows():
            raise _cannot_write(path, _IN_USE) from error
        raise _cannot_write(path, getattr(error, "strerror", None) or str(error)) from error


def _replace(target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".acupolicy-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as stream:
            if target.exists():
                with _where_supported():
                    shutil.copymode(target, draft)
            stream.write(data)
            stream.flush()
            with _where_supported():
                os.fsync(stream.fileno())
        for pause in _PAUSES if on_windows() else ():
            with contextlib.suppress(PermissionError):
                draft.replace(target)
                return
            time.sleep(pause)
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def _where_supported() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def _check_on_windows(path: str | os.PathLike[str], given: Path) -> None:
    """A colon would put the data in a hidden stream of another file. A locked file should not wait for a long fit."""
    if found := _NOT_ON_WINDOWS.search("/".join(given.parts[bool(given.anchor) :])):
        raise _cannot_write(path, f"Windows allows no {found.group()!r} in a name")
    if given.is_file() and os.access(given, os.W_OK):
        for pause in _PAUSES:
            with contextlib.suppress(PermissionError), given.open("r+b"):
                return
            time.sleep(pause)
        raise _cannot_write(path, _IN_USE)


def check_output(path: str | os.PathLike[str], *, inputs: Iterable[str | os.PathLike[str]]) -> None:
    """Refuse an output that is one of the inputs or cannot be written. Nothing is created."""
    try:
        given = Path(path).expanduser()
        if on_windows():
            _check_on_windows(path, given)
        target = given.resolve()
        for source in (Path(name).expanduser() for name in inputs):
            if target == source.resolve() or (
                target.exists() and source.exists() and target.samefile(source)
            ):
                raise InputError(
                    f"The output {path} is the same file as the input {source}. Choose another output name."
                )
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise _cannot_write(path, "it is a folder, and a file name is needed")
        if given.exists() and not os.access(given, os.W_OK):
            raise _cannot_write(path, "the file is read-only")
        if given.exists() and not given.is_file():
            return
        folder = next((parent for parent in target.parents if parent.exists()), None)
        if folder is None:
            raise _cannot_write(path, f"the drive {target.anchor} is not connected")
        if not folder.is_dir():
            raise _cannot_write(path, f"{folder} is a file, not a folder")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise _cannot_write(path, f"the folder {folder} is not writable")
    except (OSError, RuntimeError) as error:  # RuntimeError is a loop of links.
        raise _cannot_write(path, getattr(error, "strerror", None) or str(error)) from error


def _cannot_write(path: str | os.PathLike[str], cause: str) -> InputError:
    return InputError(f"Cannot write {path}: {cause}. Choose another output path.")
