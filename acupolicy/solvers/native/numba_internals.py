"""All that we use of Numba beyond its documented interface. Where any of it is gone, kernels only get slower.

Numba has no public way to choose what a cache depends on, or to go on when reading or writing it fails.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from acupolicy.solvers.native.cache import private_temporary_folder, read_entry, sources_digest, write_entry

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
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(private_temporary_folder())
        try:
            return _Cache(function)
        finally:
            numba.config.CACHE_DIR = usual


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
    """A file for each of Numba's keys, which hold the types of the arguments, the processor and hashes of the code."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename)
        self._folder = folder
        self._name = f"{source.stem}.{function.__name__}.{sys.implementation.cache_tag}"
        self._stamp = sources_digest(source.parent) + numba.__version__.encode()

    def _path(self, key: Any) -> Path:
        # The hashes are left out, so that new code takes the place of the old.
        return self._folder / f"{self._name}.{hashlib.sha256(repr(key[:2]).encode()).hexdigest()[:16]}.nbc"

    def load(self, key: Any) -> Any:
        content = read_entry(self._path(key), self._stamp)
        saved_key, code = (None, None) if content is None else pickle.loads(content)
        return code if saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        write_entry(self._path(key), self._stamp, dumps((key, code)))
