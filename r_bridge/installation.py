"""What is installed, found without loading R into this process."""

import importlib.util
import os
import re
import shutil
import subprocess
from importlib import metadata
from pathlib import Path

from r_bridge.errors import RUnavailableError

INSTALL_SCRIPT = Path(__file__).with_name("install.R")


def find_r() -> str | None:
    """R's executable, looked for as rpy2 does: under ``R_HOME`` if that is set, else on the ``PATH``."""
    home = os.environ.get("R_HOME")
    return shutil.which("R", path=Path(home, "bin") if home else None)


def r_version() -> tuple[int, ...] | None:
    """Such as ``(4, 2, 2)``, or None if there is no R that answers."""
    executable = find_r()
    if executable is None:
        return None
    try:
        answer = subprocess.run(
            [executable, "--version"], stdin=subprocess.DEVNULL, capture_output=True, timeout=60, check=False
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.search(rb"R version (\d+)\.(\d+)\.(\d+)", answer.stdout + answer.stderr)
    return tuple(map(int, found.groups())) if found else None


def needs_legacy_rpy2(version: tuple[int, ...] | None) -> bool:
    """Whether this R needs rpy2 3.5. Newer rpy2 calls ``R_getVar``, which R has from 4.5."""
    return version is not None and version < (4, 5)


def check_installed() -> None:
    """Raise if R or rpy2 is plainly absent."""
    if find_r() is None:
        home = os.environ.get("R_HOME")
        raise RUnavailableError("no R", f"R_HOME is {home!r}, which has no bin/R" if home else "")
    if not _has_rpy2():
        raise RUnavailableError("no rpy2")


def _has_rpy2() -> bool:
    try:
        return importlib.util.find_spec("rpy2") is not None
    except ImportError:
        return False


def failure_to_start(detail: str) -> RUnavailableError:
    """Name the cause, given what a process that could not start R said."""
    too_new = needs_legacy_rpy2(r_version()) and ("R_getVar" in detail or _has_new_rpy2())
    return RUnavailableError("rpy2 too new" if too_new else "R does not start", detail)


def _has_new_rpy2() -> bool:
    """From 3.6 the core of rpy2 is a package of its own, which outlives a downgrade and hides the old one."""
    return any(metadata.distributions(name="rpy2-rinterface"))
