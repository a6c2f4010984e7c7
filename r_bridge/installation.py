"""What is installed, found without loading R into this process, and the errors of the bridge."""

import importlib.util
import os
import re
import subprocess
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Literal

INSTALL_SCRIPT = Path(__file__).with_name("install.R")

# CRAN's R on macOS. A program that was started from the Dock does not have its link on the PATH.
_MAC_HOME = "/Library/Frameworks/R.framework/Resources"
_REGISTRY_KEY = r"Software\R-core\R"


Cause = Literal["no R", "no rpy2", "rpy2 too new", "R does not start", "no policytree"]


class RError(RuntimeError):
    """R signalled an error, or its process died."""


class RUnavailableError(RError):
    """The first thing that is missing from the set-up, with what R or rpy2 said of it."""

    def __init__(self, cause: Cause, detail: str = "") -> None:
        super().__init__(cause, detail)
        self.cause, self.detail = cause, detail

    def __str__(self) -> str:
        return f"{self.cause}: {self.detail}" if self.detail else self.cause


class RWarning(UserWarning):
    """R signalled a warning."""


def find_r() -> str | None:
    """R's executable: under ``R_HOME`` if that is set, else on the ``PATH``, else where its installer put it."""
    if home := os.environ.get("R_HOME"):
        return _executable_in([Path(home, "bin").absolute()])
    return _on_path() or _executable_in([Path(home, "bin") for home in _installed_homes()])


def _on_path() -> str | None:
    """Never from the working folder, where ``shutil.which`` looks first on Windows."""
    return _executable_in([folder for folder in map(Path, os.get_exec_path()) if folder.is_absolute()])


def _executable_in(folders: list[Path]) -> str | None:
    names = ("R.exe", "x64/R.exe", "R.bat") if sys.platform == "win32" else ("R",)
    files = (folder / name for folder in folders for name in names)
    return next((str(file) for file in files if os.access(file, os.X_OK) and file.is_file()), None)


def _installed_homes() -> list[str]:
    """On Windows, R is in the registry and not on the PATH. The user's own and the newest come first."""
    try:
        registry = importlib.import_module("winreg")
    except ImportError:
        return [_MAC_HOME] if sys.platform == "darwin" else []
    homes = []
    for root in (registry.HKEY_CURRENT_USER, registry.HKEY_LOCAL_MACHINE):
        versions = []
        with suppress(OSError), registry.OpenKey(root, _REGISTRY_KEY) as key:
            versions = [registry.EnumKey(key, i) for i in range(registry.QueryInfoKey(key)[0])]
        versions.sort(key=lambda name: [int(part) for part in re.findall(r"\d+", name)], reverse=True)
        for name in (*(rf"{_REGISTRY_KEY}\{version}" for version in versions), _REGISTRY_KEY):
            with suppress(OSError), registry.OpenKey(root, name) as key:
                homes.append(registry.QueryValueEx(key, "InstallPath")[0])
    return homes


def environment() -> dict[str, str]:
    """Variables with which a process in another folder finds the same R, and on Windows its libraries."""
    variables = dict(os.environ)
    if (executable := find_r()) is None:
        return variables
    folder = Path(executable).parent
    if variables.get("R_HOME") or _on_path() is None:
        variables["R_HOME"] = str(folder.parents[folder.name == "x64"])
    if sys.platform == "win32":
        libraries = [folder / "x64"] if (folder / "x64").is_dir() else []
        variables["PATH"] = os.pathsep.join([*map(str, [*libraries, folder]), *os.get_exec_path()])
    return variables


def r_version() -> tuple[int, ...] | None:
    """Such as ``(4, 2, 2)``, or None if there is no R that answers."""
    if (executable := find_r()) is None:
        return None
    try:
        answer = subprocess.run(
            [executable, "--version"], input=b"", capture_output=True, timeout=60, check=False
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
    if importlib.util.find_spec("rpy2") is None:
        raise RUnavailableError("no rpy2")


def failure_to_start(detail: str) -> RUnavailableError:
    """Name the cause, given what a process that could not start R said."""
    # From 3.6 the core of rpy2 is a package of its own, which outlives a downgrade and hides the old one.
    is_new = "R_getVar" in detail or any(metadata.distributions(name="rpy2-rinterface"))
    too_new = is_new and needs_legacy_rpy2(r_version())
    return RUnavailableError("rpy2 too new" if too_new else "R does not start", detail)
