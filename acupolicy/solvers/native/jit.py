"""Compile kernels once, and keep the machine code between runs."""

import getpass
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Every number in a kernel is whole and far below 2**53, so no reordering of sums can change a result.
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}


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


def _instruction(name: str) -> Callable[[float, float], float]:
    def typed(_context: Any, a: Any, b: Any) -> tuple[Any, Any]:
        def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            double = arguments[0].type
            prototype = ir.FunctionType(double, [double, double])
            return builder.call(
                builder.module.declare_intrinsic(name, [double], prototype), arguments, fastmath=("fast",)
            )

        return numba.float64(numba.float64, numba.float64), emit

    return cast(Callable[[float, float], float], intrinsic(typed))


# Loops that use the built-in max and min are not vectorised. With these they run six times as fast.
higher = _instruction("llvm.maxnum")
lower = _instruction("llvm.minnum")
