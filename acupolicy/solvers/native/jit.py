"""Compile kernels once, and keep the machine code between runs."""

import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from acupolicy.solvers.native.numba_internals import attach_cache, known_options

Function = TypeVar("Function", bound=Callable[..., Any])

# Every sum in a kernel is whole and below 2**53, so its order cannot change a result.
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy"}

# Wraps a constant argument, for which the function that takes it would otherwise be compiled once more.
non_literal: Any = np.int64


def kernel(function: Function) -> Function:
    """Compile on first use, unless the machine code is in the cache."""
    compiled = numba.njit(**_OPTIONS, **known_options(no_cfunc_wrapper=True))(function)
    attach_cache(compiled, function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """A function that only kernels call and that allocates nothing, so it can skip reference counting."""
    lean = known_options(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return cast(Function, numba.njit(**_OPTIONS, **lean)(function))


class _CompileFreeClock(event.Listener):  # type: ignore[misc]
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


clock = _CompileFreeClock()
event.register("numba:compiler_lock", clock)
