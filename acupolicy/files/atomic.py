"""Write files whole or not at all."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from acupolicy.common.machine import on_windows
from acupolicy.errors import InputError

_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*\x00-\x1f]')
# On Windows a virus scanner or a sync client holds a file for a moment, and it cannot be replaced meanwhile.
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)
_IN_USE = "it is protected, or it is open in a program such as Excel and must be closed there"
# What network shares and memory sticks say of permissions, or of a flush to disk, when they have none.
_UNSUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL, errno.EPERM)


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
