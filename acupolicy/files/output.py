"""Write files whole or not at all, and CSV that a spreadsheet will not run."""

import contextlib
import io
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from acupolicy.errors import InputError

_SIGN = r"[=+\-@\uff1d\uff0b\uff0d\uff20]"
_FORMULA = re.compile(rf"[\t\r]|\s*{_SIGN}")
_HARMLESS = re.compile(r" *[+-](?:[.,]?[0-9][0-9.,'\u00a0\u202f ]*(?:[eE][+-]?[0-9]+)?%?|[iI]nf|[+-]*) *")
_ANY_FORMULA = re.compile(rf"\n(?=[^\S\n]*{_SIGN})(?!{_HARMLESS.pattern}\n)")
# A spreadsheet set to another separator would split "a;=b" and run the second half, unless it is quoted.
_NEEDS_QUOTES = re.compile(r'["\r\n,]|[;\t]\s*[=+\-@]')
_ROWS_AT_ONCE = 5_000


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

    stream.write(",".join(field(str(name)) for name in frame.columns) + "\n")
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        columns = [fields(column) for _, column in frame.iloc[start : start + _ROWS_AT_ONCE].items()]
        # A lone empty cell is quoted so that its row is not taken for a blank line.
        stream.write("".join((",".join(row) or '""') + "\n" for row in zip(*columns, strict=True)))


def save_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    text = io.StringIO()
    write_csv(frame, text)
    write_atomic(path, text.getvalue())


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
        raise _cannot_write(path, getattr(error, "strerror", None) or str(error)) from error


def _replace(target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".acupolicy-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def check_output(path: str | os.PathLike[str], *, inputs: Iterable[str | os.PathLike[str]]) -> None:
    """Refuse an output that is one of the inputs or cannot be written. Nothing is created."""
    try:
        given = Path(path).expanduser()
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
        folder = next(parent for parent in target.parents if parent.exists())
        if not folder.is_dir():
            raise _cannot_write(path, f"{folder} is a file, not a folder")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise _cannot_write(path, f"the folder {folder} is not writable")
    except (OSError, RuntimeError) as error:  # RuntimeError is a loop of links.
        raise _cannot_write(path, getattr(error, "strerror", None) or str(error)) from error


def _cannot_write(path: str | os.PathLike[str], cause: str) -> InputError:
    return InputError(f"Cannot write {path}: {cause}. Choose another output path.")
