"""All that we use of Numba beyond its documented interface. Where any of it is gone, kernels only get slower.

Numba's own cache looks only at a kernel's own file, and so misses a change in a function that the kernel calls. It
also trusts what it reads, and damaged machine code would crash the process. It has no public way to mend either.
"""

import contextlib
import functools
import getpass
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

try:
    from numba.core.caching import FunctionCache
    from numba.core.cpu import CPUTargetOptions
    from numba.core.serialize import dumps
except ImportError:
    FunctionCache = CPUTargetOptions = dumps = object


def known_options(**options: bool) -> dict[str, bool]:
    """Those of these undocumented options of ``njit`` that this Numba has."""
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def attach_cache(compiled: Any, function: Callable[..., Any]) -> None:
    """Cache in ``NUMBA_CACHE_DIR``, else beside the source, else in the user's cache, else in a temporary folder."""
    with contextlib.suppress(Exception):
        if "_cache" in vars(compiled):
            vars(compiled)["_cache"] = _located_cache(function)


def _located_cache(function: Callable[..., Any]) -> "_Cache":
    try:
        return _Cache(function)
    except RuntimeError:  # None of Numba's own places can be written.
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_private_temporary_folder())
        try:
            return _Cache(function)
        finally:
            numba.config.CACHE_DIR = usual


def _private_temporary_folder() -> Path:
    """Cached code gets executed, so a folder that anyone else can write to will not do."""
    owner = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"acupolicy-kernels-{owner}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not isinstance(owner, str) and (status.st_uid != owner or status.st_mode & 0o077):
        raise PermissionError(f"Others can write to {folder}.")
    return folder


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache of one function, kept in our files. Whatever goes wrong, the function is compiled instead."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if not hasattr(self, "_cache_file"):
            raise NotImplementedError("This Numba would use its own files, which can be stale.")
        self._cache_file = _Entries(Path(self.cache_path), function)

    def load_overload(self, *arguments: Any) -> Any:
        with contextlib.suppress(Exception):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)


class _Entries:
    """A file for each of Numba's keys, which hold the types of the arguments, the processor and hashes of the code.

    Each starts with a checksum that ties it to the sources. No lock is needed: a half-written file fails that too.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename)
        self._folder = folder
        self._name = f"{source.stem}.{function.__name__}.{sys.implementation.cache_tag}"
        self._stamp = sources_digest(source.parent) + numba.__version__.encode()

    def _path(self, key: Any) -> Path:
        # The hashes are left out, so that new code takes the place of the old.
        return self._folder / f"{self._name}.{hashlib.sha256(repr(key[:2]).encode()).hexdigest()[:16]}.nbc"

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stamp + content).hexdigest().encode()

    def load(self, key: Any) -> Any:
        checksum, _, content = self._path(key).read_bytes().partition(b"\n")
        saved_key, code = pickle.loads(content) if checksum == self._checksum(content) else (None, None)
        return code if saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        path, content = self._path(key), dumps((key, code))
        path.unlink(missing_ok=True)
        try:
            path.write_bytes(self._checksum(content) + b"\n" + content)
        except OSError:
            path.unlink()


@functools.cache
def sources_digest(folder: Path) -> bytes:
    """A hash of all the Python files in a folder."""
    digest = hashlib.sha256()
    for path in sorted(folder.glob("[!.]*.py")):
        digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.digest()
