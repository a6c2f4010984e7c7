"""Replace a file, or a set of files, whole or not at all, and never one that is an input."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path

from acupolicy.common.machine import on_windows
from acupolicy.errors import InputError

_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*\x00-\x1f]')
# On Windows a virus scanner or a sync client holds a file for a moment, and it cannot be replaced meanwhile.
_RETRY_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.8)
_IN_USE = "it is protected, or it is open in a program such as Excel and must be closed there"
# What network shares and memory sticks say of permissions, or of a flush to disk, when they have none.
_UNSUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL, errno.EPERM)

_Name = str | os.PathLike[str]
_pending: ContextVar[list[tuple[_Name, bytes]]] = ContextVar("pending")
# Each input's absolute path, with the name that the user gave. Outside a command they last as long as the process.
_inputs: ContextVar[dict[Path, _Name]] = ContextVar("inputs")
_inputs_of_process: dict[Path, _Name] = {}


def protect(path: _Name) -> None:
    """From now on this file is an input, which no output may replace."""
    _inputs.get(_inputs_of_process)[Path(os.path.realpath(os.path.expanduser(path)))] = path  # noqa: PTH111


@contextlib.contextmanager
def with_inputs(paths: Iterable[_Name]) -> Iterator[None]:
    """Within this, the inputs are these files and the tables that are read meanwhile."""
    token = _inputs.set({})
    try:
        for path in paths:
            protect(path)
        yield
    finally:
        _inputs.reset(token)


@contextlib.contextmanager
def transaction() -> Iterator[None]:
    """Hold back what this thread writes, and write all of it at the end, or none.

    A transaction inside another is part of it.
    """
    if _pending.get(None) is not None:
        yield
        return
    writes: list[tuple[_Name, bytes]] = []
    token = _pending.set(writes)
    try:
        yield
    finally:
        _pending.reset(token)
    _commit(writes)


def write_atomic(path: _Name, content: str | bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one intact. Text is saved as UTF-8."""
    with transaction(), _explained(path):
        _pending.get().append((path, content.encode() if isinstance(content, str) else content))


def check_outputs(paths: Iterable[_Name | None]) -> None:
    """Refuse outputs that cannot be written, or that are an input or each other. Nothing is created.

    Every write passes this check. Call it also before long work, with the names that are known by then.
    """
    inputs = {_identity(path): name for path, name in _inputs.get(_inputs_of_process).copy().items()}
    names = [name for name in paths if name is not None]
    targets = [_writable_target(name) for name in names]
    taken = {_identity(folder) for target in targets for folder in target.parents}
    for name, target in zip(names, targets, strict=True):
        if (identity := _identity(target)) in inputs and target.exists():
            raise InputError(
                f"The output {name} is the same file as the input {inputs[identity]}. Choose another output name."
            )
        if identity in taken:
            raise InputError(f"Two outputs are the same file, {name}. Give each a name of its own.")
        taken.add(identity)


def _identity(path: Path) -> object:
    """What all the names of a file share, hard links among them."""
    try:
        status = path.stat()
    except OSError:
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else path


def _commit(writes: list[tuple[_Name, bytes]]) -> None:
    """All that needs space on the disk comes first. Only then are the files renamed into place."""
    check_outputs(name for name, _ in writes)
    changes = {_target(name): (name, content) for name, content in writes}
    files = {target: name for target, (name, _) in changes.items() if not _is_device(target)}
    drafts, backups = ({target: _temporary_beside(target) for target in files} for _ in range(2))
    new_folders = {folder for target in files for folder in target.parents if not folder.exists()}
    try:
        for target, name in files.items():
            with _explained(name):
                _write_draft(target, drafts[target], changes[target][1])
                if target.exists():
                    _back_up(target, backups[target])
        for target, (name, content) in changes.items():
            if target not in files:
                with _explained(name):
                    target.write_bytes(content)
        _swap(files, drafts, backups)
    finally:
        for path in (*drafts.values(), *backups.values()):
            with contextlib.suppress(OSError):
                path.unlink()
        for folder in sorted(new_folders, reverse=True):
            with contextlib.suppress(OSError):
                folder.rmdir()  # It is empty only after a failure.


def _swap(files: dict[Path, _Name], drafts: dict[Path, Path], backups: dict[Path, Path]) -> None:
    """Put each draft in its file's place. After a failure or Ctrl-C, put the old files back."""
    try:
        for target, name in files.items():
            with _explained(name):
                _patiently(drafts[target].replace, target)
    except BaseException as error:
        stranded = []
        for target in (target for target in files if not drafts[target].exists()):
            try:
                if backups[target].exists():
                    _patiently(backups[target].replace, target)
                else:
                    target.unlink(missing_ok=True)
            except OSError:
                if (kept := backups.pop(target)).exists():
                    stranded.append(f"The earlier {target} could not be put back. It is in {kept}.")
        if stranded:
            raise InputError(str(error), *stranded) from error
        raise


def _target(path: _Name) -> Path:
    given = Path(path).expanduser()
    return given if _is_device(given) else given.resolve()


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


def _patiently(action: Callable[..., object], *arguments: object) -> None:
    for pause in _RETRY_SECONDS if on_windows() else ():
        with contextlib.suppress(PermissionError):
            action(*arguments)
            return
        time.sleep(pause)
    action(*arguments)


@contextlib.contextmanager
def _explained(path: _Name) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError, RuntimeError) as error:  # RuntimeError is a loop of links.
        held = isinstance(error, PermissionError) and on_windows()
        cause = _IN_USE if held else getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write {path}: {cause}. Choose another output path.") from error


@contextlib.contextmanager
def _where_supported() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def _writable_target(path: _Name) -> Path:
    with _explained(path):
        given = Path(path).expanduser()
        # A colon would put the data in a hidden stream of another file.
        if on_windows() and (found := _NOT_ON_WINDOWS.search("/".join(given.parts[bool(given.anchor) :]))):
            raise OSError(f"Windows allows no {found.group()!r} in a name")
        target = _target(path)
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise OSError("it is a folder, and a file name is needed")
        if given.exists() and not os.access(given, os.W_OK):
            raise OSError("the file is read-only")
        if _is_device(given):
            return target
        if on_windows() and given.exists():  # A locked file should not wait for a long fit.
            _patiently(lambda: given.open("r+b").close())
        folder = next((parent for parent in target.parents if parent.exists()), None)
        if folder is None:
            raise OSError(f"the drive {target.anchor} is not connected")
        if not folder.is_dir():
            raise OSError(f"{folder} is a file, not a folder")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise OSError(f"the folder {folder} is not writable")
        return target
