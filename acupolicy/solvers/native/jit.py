"""Compile kernels once, and keep the machine code between runs."""

import getpass
import os
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Every sum in a kernel is whole and below 2**53, so its order cannot change a result.
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# Wraps a constant argument, for which the function that takes it would otherwise be compiled once more.
variable: Any = np.int64


def kernel(function: Function) -> Function:
    """Compile on first use. The cache is beside the source, else in the user's cache, else in a temporary folder."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        folder = _private_temporary_folder()
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return cast(Function, numba.njit(cache=folder is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


def helper(function: Function) -> Function:
    """A function that only kernels call and that allocates nothing, so it can skip reference counting."""
    return cast(Function, numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def _private_temporary_folder() -> Path | None:
    """Cached code gets executed, so a folder that anyone else can write to will not do."""
    try:
        owner = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        folder = Path(tempfile.gettempdir()) / f"acupolicy-kernels-{owner}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    private = isinstance(owner, str) or (status.st_uid == owner and not status.st_mode & 0o077)
    return folder if private else None


class _Stopwatch(event.Listener):  # type: ignore[misc]
    """Runs except while some thread compiles or loads a kernel."""

    def __init__(self) -> None:
        self._lock, self._inside, self._paused_at, self._lost = threading.Lock(), 0, 0.0, 0.0

    def on_start(self, _: object) -> None:
        with self._lock:
            if self._inside == 0:
                self._paused_at = time.monotonic()
            self._inside += 1

    def on_end(self, _: object) -> None:
        with self._lock:
            if self._inside == 1:
                self._lost += time.monotonic() - self._paused_at
            self._inside = max(0, self._inside - 1)

    def __call__(self) -> float:
        with self._lock:
            return (self._paused_at if self._inside else time.monotonic()) - self._lost


clock = _Stopwatch()
event.register("numba:compiler_lock", clock)
