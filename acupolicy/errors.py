"""The errors and the warning that acupolicy raises. Their messages are safe to print."""

import importlib
import sys
import unicodedata
from types import ModuleType


def printable(text: object) -> str:
    """Spell out control characters, so that a label cannot restyle a terminal or break a line."""
    return "".join(
        char.encode("unicode_escape").decode() if _is_control(char) else char for char in str(text)
    )


def _is_control(char: str) -> bool:
    reorders_text = "\u202a" <= char <= "\u202e" or "\u2066" <= char <= "\u2069"
    return reorders_text or unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp")


class _OneLine(Exception):
    """A message that may quote the user's names and labels. Each argument is one line."""

    def __str__(self) -> str:
        return "\n".join(map(printable, self.args))


class _Lines(Exception):
    """A message that may quote another program, whose lines stay apart."""

    def __str__(self) -> str:
        return "\n".join(map(printable, super().__str__().split("\n")))


class InputError(_OneLine, ValueError):
    """The data or an argument cannot be used. The message names the cause and the fix."""


class MissingDependencyError(_Lines, ImportError):
    """A solver or an optional package is not usable. The message says how to install it."""


class SolverError(_Lines, RuntimeError):
    """A solver failed on a valid problem."""


class AcupolicyWarning(_OneLine, UserWarning):
    """Something that the analyst should know before trusting the result."""

    note: object = None


def install_command(extra: str) -> str:
    """The command that installs one of our extras."""
    return f'pip install ".[{extra}]" (in your clone of acupolicy)'


def import_extra(module: str, extra: str | None, purpose: str) -> ModuleType:
    """Import a package, or say how to get it. With no ``extra`` it came with acupolicy, and is broken."""
    package = module.partition(".")[0]
    try:
        importlib.import_module(package)  # A part that is loaded already would hide its absence.
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        install = install_command(extra) if extra else f"pip install --force-reinstall --no-deps {package}"
        said = str(error).strip().partition("\n")[0]
        raise MissingDependencyError(
            f"{purpose} needs the package {package}, which cannot be imported ({said}). "
            + (_missing_runtime(str(error)) or f"Install it with: {install}")
        ) from error


def _missing_runtime(said: str) -> str | None:
    """How to install the system's library that a compiled package could not load, if that is what went wrong."""
    if "libomp" in said:
        return "It needs OpenMP, which macOS lacks. Run: brew install libomp (or: conda install llvm-openmp)"
    if "libgomp" in said:
        return "It needs OpenMP. On Debian or Ubuntu, run: sudo apt-get install libgomp1"
    if sys.platform == "win32" and "dll" in said.lower():
        return "Install the Microsoft Visual C++ Redistributable, which it needs."
    return None


def import_lightgbm() -> ModuleType:
    """Its wheels leave OpenMP to the system, and raise OSError where that has none."""
    return import_extra("lightgbm", None, "Fitting the models")
