"""What macOS and Windows do differently, mocked."""

import codecs
import errno
import io
import os
import shlex
import shutil
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np
import pandas as pd
import psutil
import pytest
from packaging.requirements import Requirement

import acupolicy as acu
from acupolicy import errors
from acupolicy.cli import main
from acupolicy.common import machine
from acupolicy.files import atomic, check_outputs, save_csv, write_atomic, write_csv

ROOT = Path(__file__).parents[2]
ACCENTS = pd.DataFrame({"ID": [1, 2], "ville": ["Orléans", "Łódź"]})


@pytest.fixture
def windows(monkeypatch):
    for module in (machine, errors):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(atomic, "_RETRY_SECONDS", (0, 0, 0))


def unloadable(monkeypatch, folder, package, message):
    (folder / f"{package}.py").write_text(f"raise OSError({message!r})")
    monkeypatch.syspath_prepend(folder)
    for name in [name for name in sys.modules if name.partition(".")[0] == package]:
        monkeypatch.delitem(sys.modules, name)


@pytest.mark.parametrize(
    ("message", "fix"),
    [
        ("dlopen(lib_lightgbm.dylib): Library not loaded: @rpath/libomp.dylib", "brew install libomp"),
        ("libgomp.so.1: cannot open shared object file", "install libgomp1"),
        ("Could not find module 'lib_lightgbm.dll' (or one of its dependencies)", "Redistributable"),
    ],
)
def test_a_missing_system_library_gives_its_fix(windows, monkeypatch, tmp_path, message, fix):

    for package in ("lightgbm", "econml"):
        unloadable(monkeypatch, tmp_path, package, message)
    rng = np.random.default_rng(0)
    X, (t, y) = rng.normal(size=(100, 2)), rng.integers(0, 2, (2, 100))
    for options in ({}, {"outcome_learner": "stumps"}):
        with pytest.raises(acu.MissingDependencyError, match=fix):
            acu.double_robust_scores(X, t, y, propensity=0.5, n_jobs=1, **options)
    with pytest.raises(acu.MissingDependencyError, match=fix):
        acu.policy_tree(X, X, solver="econml")


def test_memory_is_known_without_sysconf(monkeypatch, tmp_path):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=8e9))
    monkeypatch.setattr(machine, "_CONTAINER_LIMITS", [tmp_path / "limit"])
    assert machine.memory_limit() == 8e9
    for written, limit in {"max\n": 8e9, "1000\n": 1000}.items():
        (tmp_path / "limit").write_text(written)
        assert machine.memory_limit() == limit


def test_commands_are_quoted_for_the_command_prompt(windows, monkeypatch):
    quoted = {
        r"C:\data\a.csv": r"C:\data\a.csv",
        "C:\\my data\\": '"C:\\my data\\\\"',
        "a,b": '"a,b"',
        "R&D": '"R&D"',
        "it's": '"it\'s"',
        'a"&b': '"a""&b"',
        "": '""',
    }
    assert machine.shell_command(quoted) == " ".join(quoted.values())
    monkeypatch.setattr(machine, "sys", SimpleNamespace(platform="darwin"))
    assert shlex.split(machine.shell_command(quoted)) == list(quoted)


def test_arguments_are_not_expanded_and_output_is_utf8(monkeypatch, tmp_path):
    @click.command()
    @click.argument("words", nargs=-1)
    def echo(words):
        sys.stdout.write(" ".join(words))
        sys.stderr.write("Łódź")

    monkeypatch.chdir(tmp_path)
    Path("a").touch()
    words = ["?", "*", "~", "$HOME", "Łódź\r\n"]
    streams = [io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n", write_through=True) for _ in range(2)]
    monkeypatch.setitem(main.commands, "echo", echo)
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    for name, value in zip(
        ("argv", "stdout", "stderr"), (["acupolicy", "echo", *words], *streams), strict=True
    ):
        monkeypatch.setattr(sys, name, value)
    main(standalone_mode=False)
    assert [stream.buffer.getvalue().decode() for stream in streams] == [" ".join(words), "Łódź"]


def test_csv_files_tell_excel_their_encoding(tmp_path):
    path = tmp_path / "out.csv"
    save_csv(ACCENTS, path)
    assert path.read_bytes().startswith(codecs.BOM_UTF8)
    for read in (pd.read_csv, acu.read_table):
        assert read(path).to_dict("list") == ACCENTS.to_dict("list")
    save_csv(ACCENTS[["ID"]], path := tmp_path / "plain.csv")
    assert path.read_bytes() == b'"ID"\n1\n2\n'


def test_output_redirected_to_a_file_is_marked_once_on_windows(windows, tmp_path):
    path, pipe = tmp_path / "out.csv", io.StringIO()
    for _ in range(2):
        with path.open("a", encoding="utf-8") as stream:
            write_csv(ACCENTS, stream)
    write_csv(ACCENTS, pipe)
    assert path.read_text("utf-8") == "\ufeff" + 2 * pipe.getvalue()


def refusing(monkeypatch, method, times):
    usual, left = getattr(Path, method), iter(range(times))

    def refuse(*arguments, **options):
        if next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return usual(*arguments, **options)

    monkeypatch.setattr(Path, method, refuse)


def test_a_file_that_windows_holds_open(windows, monkeypatch, tmp_path):
    path = tmp_path / "out.csv"
    refusing(monkeypatch, "replace", 2)
    write_atomic(path, "old")
    refusing(monkeypatch, "replace", 99)
    with pytest.raises(acu.InputError, match="Excel"):
        write_atomic(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    refusing(monkeypatch, "open", 99)
    with pytest.raises(acu.InputError, match="Excel"):
        check_outputs([path])


def test_names_and_drives_that_windows_lacks(windows, monkeypatch, tmp_path):
    with pytest.raises(acu.InputError, match="allows no ':'"):
        check_outputs([tmp_path / "report 12:30.html"])
    with monkeypatch.context() as patch, pytest.raises(acu.InputError, match="not connected"):
        patch.setattr(Path, "exists", lambda _: False)
        check_outputs([tmp_path / "report.html"])


def test_a_share_without_permissions_or_flushing(monkeypatch, tmp_path):
    def unsupported(*_):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    path = tmp_path / "rule"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", unsupported)
    monkeypatch.setattr(shutil, "copymode", unsupported)
    write_atomic(path, "new")
    assert path.read_text() == "new"


@pytest.mark.parametrize(
    ("python", "system", "processor", "has_wheel"),
    [
        ("3.11", "linux", "x86_64", True),
        ("3.12", "darwin", "arm64", True),
        ("3.12", "win32", "AMD64", True),
        ("3.13", "linux", "x86_64", False),
        ("3.12", "linux", "aarch64", False),
        ("3.12", "win32", "ARM64", False),
    ],
)
def test_the_tests_ask_for_streed_only_where_it_has_a_wheel(python, system, processor, has_wheel):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"][
        "dev"
    ]
    (streed,) = [Requirement(line) for line in listed if "streed" in line]
    here = {"python_version": python, "sys_platform": system, "platform_machine": processor}
    assert streed.marker.evaluate(here) == has_wheel
