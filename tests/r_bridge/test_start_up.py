"""Which R is started, and what it reads as it starts. Windows and macOS are mocked."""

import contextlib
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import r_bridge
from r_bridge import install, installation, process

PROBES = Path(__file__).with_name("probes.R")


@pytest.fixture
def project(tmp_path, monkeypatch, absent):
    """A working folder whose start-up files leave marks, and a home with the user's own settings."""
    if shutil.which("R") is None or importlib.util.find_spec("rpy2") is None:
        absent("needs R and rpy2 (see docs/running.md)")
    folder, home, marks = (tmp_path / name for name in ("project", "home", "marks"))
    for made in (folder, home, marks):
        made.mkdir()
    first = f".First <- function() file.create('{marks.as_posix()}/data'); save.image()"
    subprocess.run(["Rscript", "-e", first], cwd=folder, check=True)
    (folder / ".Rprofile").write_text(f"file.create('{marks.as_posix()}/profile')\n")
    (folder / ".Renviron").write_text("WHOSE=project\n")
    (home / ".Renviron").write_text("WHOSE=user\n")
    monkeypatch.chdir(folder)
    for name in ("HOME", "R_USER"):
        monkeypatch.setenv(name, str(home))
    r_bridge.shut_down()
    yield marks
    r_bridge.shut_down()


def test_r_reads_the_users_settings_and_nothing_of_the_working_folder(project):
    shutil.copy(PROBES, "probes.R")
    assert r_bridge.call(Path("probes.R"), "variable", {"name": "WHOSE"}) == "user"
    assert installation.r_version()
    assert not list(project.iterdir())
    subprocess.run(["R", "--no-save", "-e", "1"], check=True, capture_output=True)
    assert {mark.name for mark in project.iterdir()} == {"data", "profile"}


def test_the_installer_starts_r_in_the_same_way(project, tmp_path, monkeypatch):
    script = tmp_path / "status.R"
    script.write_text('quit(status = if (Sys.getenv("WHOSE") == "user") 7 else 1)\n')
    monkeypatch.setattr(install, "INSTALL_SCRIPT", script)
    assert install.main() == 7
    assert not list(project.iterdir())


def program(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(mode=0o755)
    return str(path)


@pytest.fixture
def platform(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", os.pathsep.join([".", "", str(tmp_path / "tools")]))
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setitem(sys.modules, "winreg", None)
    return lambda name: monkeypatch.setattr(installation, "sys", SimpleNamespace(platform=name))


def registry(keys):
    """winreg, for ``{(root, key): InstallPath}``."""

    def children(key):
        return [name.rpartition("\\")[2] for root, name in keys if (root, name.rpartition("\\")[0]) == key]

    def existing(key):
        if key not in keys and not children(key):
            raise FileNotFoundError(2, "The system cannot find the file specified")
        return contextlib.nullcontext(key)

    def value(key, name):
        if key not in keys or name != "InstallPath":
            raise FileNotFoundError(2, "The system cannot find the file specified")
        return str(keys[key]), 1

    return SimpleNamespace(
        HKEY_CURRENT_USER="user",
        HKEY_LOCAL_MACHINE="machine",
        OpenKey=lambda *key: existing(key),
        QueryInfoKey=lambda key: (len(children(key)), 0, 0),
        EnumKey=lambda key, i: children(key)[i],
        QueryValueEx=value,
    )


def test_windows_finds_the_newest_r_in_the_registry(platform, tmp_path, monkeypatch):
    platform("win32")
    keys = {
        ("machine", rf"Software\R-core\R\{v}"): tmp_path / v for v in ("4.9.1", "4.10.0", "4.11.0 removed")
    }
    monkeypatch.setitem(sys.modules, "winreg", registry(keys))
    program(tmp_path / "R.exe")
    assert installation.find_r() is None
    program(tmp_path / "4.9.1/bin/R.exe")
    newest = program(tmp_path / "4.10.0/bin/x64/R.exe")
    assert installation.find_r() == newest
    variables = installation.environment()
    assert variables["R_HOME"] == str(tmp_path / "4.10.0")
    assert variables["PATH"].startswith(str(Path(newest).parent))
    keys["user", r"Software\R-core\R"] = tmp_path / "4.9.1"
    assert installation.environment()["R_HOME"] == str(tmp_path / "4.9.1")
    on_path = program(tmp_path / "tools/R.exe")
    assert installation.find_r() == on_path


def test_macos_finds_the_framework(platform, tmp_path, monkeypatch):
    platform("darwin")
    monkeypatch.setattr(installation, "_MAC_HOME", str(tmp_path / "Resources"))
    program(tmp_path / "R")
    assert installation.find_r() is None
    program(tmp_path / "Resources/bin/R")
    assert installation.environment()["R_HOME"] == str(tmp_path / "Resources")


def test_windows_keeps_r_from_the_consoles_ctrl_c(monkeypatch, tmp_path):
    def start(_, **options):
        raise InterruptedError(options["creationflags"])

    monkeypatch.setattr(process.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(process, "sys", SimpleNamespace(platform="win32", path=[], executable="python"))
    monkeypatch.setattr(process.subprocess, "Popen", start)
    with pytest.raises(InterruptedError) as caught:
        process.RProcess()
    assert caught.value.args[0] & 0x200
