"""Replace a file, or a set of files, whole or not at all."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from acupolicy.common.machine import on_windows
from acupolicy.common.notes import Note, warn
from acupolicy.errors import InputError

_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*\x00-\x1f]')
# On Windows a virus scanner or a sync client holds a file for a moment, and it cannot be replaced meanwhile.
_RETRY_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.8)
_IN_USE = "it is protected, or it is open in a program such as Excel and must be closed there"
# What network shares and memory sticks say of permissions, or of a flush to disk, when they have none.
_UNSUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL, errno.EPERM)


@dataclass(frozen=True)
class _Change:
    """The new content of a file, or None to remove it. ``name`` is the path as the user gave it."""

    name: str | os.PathLike[str]
    content: bytes | None


_pending: ContextVar[dict[Path, _Change] | None] = ContextVar("pending", default=None)


@contextlib.contextmanager
def transaction() -> Iterator[dict[Path, _Change]]:
    """Hold back what this thread writes and removes, and make all those changes at the end, or none of them.

    A transaction inside another is part of it.
    """
    if (outer := _pending.get()) is not None:
        yield outer
        return
    changes: dict[Path, _Change] = {}
    token = _pending.set(changes)
    try:
        yield changes
    finally:
        _pending.reset(token)
    _commit(changes)


def write_atomic(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one intact. Text is saved as UTF-8."""
    check_output(path, inputs=())
    with transaction() as changes, _explained(path):
        data = content.encode() if isinstance(content, str) else content
        given = Path(path).expanduser()
        target = given if _is_device(given) else given.resolve()
        if changes.setdefault(target, _Change(path, data)).content != data:
            raise InputError(f"Two outputs are the same file, {path}. Give each a name of its own.")


def remove(path: Path) -> None:
    """Remove a file, when the transaction ends."""
    with transaction() as changes:
        changes.setdefault(path.resolve(), _Change(path, None))


def pending_writes() -> dict[Path, bytes]:
    """What the present transaction will write, by resolved path."""
    changes = _pending.get() or {}
    return {target: change.content for target, change in changes.items() if change.content is not None}


def _commit(changes: dict[Path, _Change]) -> None:
    """All that needs space on the disk comes first. Only then are the files renamed into place."""
    files = {target: change for target, change in changes.items() if not _is_device(target)}
    drafts, backups = ({target: _temporary_beside(target) for target in files} for _ in range(2))
    new_folders = {folder for target in files for folder in target.parents if not folder.exists()}
    try:
        for target, change in files.items():
            with _explained(change.name):
                if change.content is not None:
                    _write_draft(target, drafts[target], change.content)
                if target.exists():
                    _back_up(target, backups[target])
        for target, change in changes.items():
            if target not in files:
                with _explained(change.name):
                    target.write_bytes(change.content or b"")
        _swap(files, drafts, backups)
    finally:
        for path in (*drafts.values(), *backups.values()):
            with contextlib.suppress(OSError):
                path.unlink()
        for folder in sorted(new_folders, reverse=True):
            with contextlib.suppress(OSError):
                folder.rmdir()  # It is empty only after a failure.


def _swap(files: dict[Path, _Change], drafts: dict[Path, Path], backups: dict[Path, Path]) -> None:
    """Put each draft in its file's place. After a failure or Ctrl-C, put the old files back."""
    try:
        for target, change in files.items():
            with _explained(change.name):
                if change.content is None:
                    target.unlink(missing_ok=True)
                else:
                    _rename(drafts[target], target)
    except BaseException:
        for target in (target for target in files if not drafts[target].exists()):
            try:
                if backups[target].exists():
                    _rename(backups[target], target)
                else:
                    target.unlink(missing_ok=True)
            except OSError:
                if (kept := backups.pop(target)).exists():
                    warn(Note("output", f"The earlier {target} could not be put back. It is in {kept}."))
        raise


def _is_device(path: Path) -> bool:
    """A pipe or a device must be written to, not replaced."""
    return path.exists() and not path.is_file()


def _temporary_beside(target: Path) -> Path:
    return target.with_name(f".acupolicy-{secrets.token_hex(8)}.tmp")


def _write_draft(target: Path, draft: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with draft.open("xb") as stream:
        if target.exists():
            with _where_supported():
                shutil.copymode(target, draft)
        stream.write(data)
        stream.flush()
        with _where_supported():
            os.fsync(stream.fileno())


def _back_up(target: Path, backup: Path) -> None:
    try:
        os.link(target, backup)
    except OSError:  # Memory sticks and some network shares have no hard links.
        _write_draft(target, backup, target.read_bytes())


def _rename(source: Path, target: Path) -> None:
    for pause in _RETRY_SECONDS if on_windows() else ():
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


@contextlib.contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError) as error:
        if isinstance(error, PermissionError) and on_windows():
            raise _cannot_write(path, _IN_USE) from error
        raise _cannot_write(path, getattr(error, "strerror", None) or str(error)) from error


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
        for pause in _RETRY_SECONDS:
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
        if _is_device(given):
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
