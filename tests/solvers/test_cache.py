"""The cache of machine code is used when it is sound, and is never a reason to fail."""

import errno
import importlib
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

from acupolicy.solvers.native import jit, numba_internals

HELPER = "from acupolicy.solvers.native.jit import helper\n@helper\ndef step(x):\n    return x + {}\n"
KERNEL = """
from acupolicy.solvers.native.jit import kernel
from cached_helper import step

@kernel
def twice(x):
    return step(step(x))
"""
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Imports the kernel as a new process would, and gives its result for 0 and whether it came from the cache."""
    (tmp_path / "cached_helper.py").write_text(HELPER.format(1))
    (tmp_path / "cached_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def run(x=0):
        numba_internals.sources_digest.cache_clear()
        twice = importlib.import_module("cached_kernel").twice
        result = twice(x)
        del sys.modules["cached_kernel"], sys.modules["cached_helper"]
        return result, bool(twice.stats.cache_hits)

    return run


def test_each_signature_is_compiled_once(fresh):
    assert [fresh(x) for x in (0, 0.5, 0, 0.5)] == [(2, False), (2.5, False), (2, True), (2.5, True)]


def test_a_change_in_another_file_is_noticed(fresh, tmp_path):
    fresh()
    (tmp_path / "cached_helper.py").write_text(HELPER.format(5))
    assert [fresh(), fresh()] == [(10, False), (10, True)]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda data: data[:-100], lambda data: data[:500] + bytes(500) + data[1000:]],
    ids=["empty", "cut short", "a block of zeros"],
)
def test_a_damaged_file_is_replaced(fresh, tmp_path, damage):
    fresh()
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert [fresh(), fresh()] == [(2, False), (2, True)]


def test_a_full_disk_leaves_no_part_of_a_file(fresh, tmp_path, monkeypatch):
    def full(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert fresh() == (2, False)
    assert not list(tmp_path.rglob("*.nbc"))


def test_no_folder_can_be_written(fresh, monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert [fresh(), fresh()] == [(2, False), (2, False)]
    assert numba.config.CACHE_DIR == ""


@pytest.mark.parametrize("part", ["__init__", "load_overload", "save_overload"])
def test_kernels_run_if_numba_changes_its_cache(fresh, monkeypatch, part):
    monkeypatch.setattr(caching.Cache, part, lambda self, *_, new_argument: None)
    assert [fresh(), fresh()] == [(2, False), (2, False)]


def test_undocumented_options_are_used_only_while_numba_has_them(fresh, monkeypatch):
    assert jit.helper(lambda: 0).targetoptions["_nrt"] is False
    monkeypatch.setattr(numba_internals, "CPUTargetOptions", object)
    assert "_nrt" not in jit.helper(lambda: 0).targetoptions
    assert fresh() == (2, False)
