"""The errors and the warning that acupolicy raises."""

import importlib
import sys
from types import ModuleType


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the fix."""


class MissingDependencyError(ImportError):
    """A solver or an optional package is not usable. The message says how to install it."""


class SolverError(RuntimeError):
    """A solver failed on a valid problem."""


class AcupolicyWarning(UserWarning):
    """Something that the analyst should know before trusting the result."""

    note: object = None


def install_command(extra: str) -> str:
    """The command that installs one of our extras."""
    return f'pip install ".[{extra}]" (in your clone of acupolicy)'


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra brings it."""
    try:
        importlib.import_module(
            module.partition(".")[0]
        )  # A part that is loaded already would hide its absence.
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        raise MissingDependencyError(
            f"{purpose} needs the package {module.partition('.')[0]}, which cannot be imported ({error}). "
            + (missing_runtime(error) or f"Install it with: {install_command(extra)}")
        ) from error


def missing_runtime(error: BaseException) -> str | None:
    """How to install the system's library that a compiled package could not load, if that is what went wrong."""
    said = str(error)
    if "libomp" in said:
        return "It needs OpenMP, which macOS lacks. Run: brew install libomp (or: conda install llvm-openmp)"
    if "libgomp" in said:
        return "It needs OpenMP. On Debian or Ubuntu, run: sudo apt-get install libgomp1"
    if sys.platform == "win32" and "dll" in said.lower():
        return "Install the Microsoft Visual C++ Redistributable, which it needs."
    return None


def import_lightgbm() -> ModuleType:
    """Its wheels leave OpenMP to the system, and raise OSError where that has none."""
    try:
        return importlib.import_module("lightgbm")
    except (ImportError, OSError) as error:
        fix = (
            missing_runtime(error)
            or "Install it again with: pip install --force-reinstall --no-deps lightgbm"
        )
        said = str(error).strip().partition("\n")[0]
        raise MissingDependencyError(
            f"LightGBM, which fits our models, cannot be loaded ({said}). {fix}"
        ) from error
