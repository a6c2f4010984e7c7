"""Several files change together or not at all, and only an earlier run's files are cleared away."""

import errno
import itertools
import os
from pathlib import Path

import pytest

from acupolicy.errors import AcupolicyWarning, InputError
from acupolicy.files.atomic import remove, transaction, write_atomic
from acupolicy.files.manifest import remove_stale

pytestmark = pytest.mark.filterwarnings("error")


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_text() for path in folder.rglob("*")
    }


def fail_at(monkeypatch, owner, name, calls, error):
    usual, counter = getattr(owner, name), itertools.count()

    def failing(*arguments, **options):
        if next(counter) in calls:
            raise error
        return usual(*arguments, **options)

    monkeypatch.setattr(owner, name, failing)


@pytest.fixture
def folder(tmp_path):
    for name in ("a", "b", "stale"):
        (tmp_path / name).write_text(f"old {name}")
    return tmp_path


def change_all(folder):
    with transaction():
        write_atomic(folder / "a", "new")
        remove(folder / "stale")
        write_atomic(folder / "deep" / "er" / "c", "new")
        write_atomic(folder / "b", "new")


def test_all_changes_are_made(folder):
    change_all(folder)
    assert contents(folder) == {"a": "new", "b": "new", "deep": False, "deep/er": False, "deep/er/c": "new"}


@pytest.mark.parametrize("hard_links", [True, False])
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
@pytest.mark.parametrize(("owner", "name"), [(os, "fsync"), (Path, "replace")])
@pytest.mark.parametrize("call", range(3))
def test_a_failure_at_any_step_changes_nothing(folder, monkeypatch, call, owner, name, error, hard_links):
    before = contents(folder)
    if not hard_links:
        fail_at(monkeypatch, os, "link", range(9), OSError(errno.EPERM, "Not permitted"))
    fail_at(monkeypatch, owner, name, [call], error)
    with pytest.raises(InputError if isinstance(error, OSError) else KeyboardInterrupt):
        change_all(folder)
    assert contents(folder) == before


def test_a_file_that_cannot_be_put_back_is_kept(folder, monkeypatch):
    fail_at(monkeypatch, Path, "replace", range(1, 99), OSError(errno.EIO, "Input/output error"))
    with pytest.warns(AcupolicyWarning, match="could not be put back"), pytest.raises(InputError):
        change_all(folder)
    assert {"old a", "old b", "old stale"} <= set(contents(folder).values())


def test_two_contents_for_one_file_are_refused(folder):
    before = contents(folder)
    with pytest.raises(InputError, match="same file"), transaction():
        write_atomic(folder / "a", "one")
        write_atomic(folder / "new" / ".." / "a", "another")
    assert contents(folder) == before


def sweep(folder, *numbers, command="sweep"):
    with transaction():
        for number in numbers:
            write_atomic(folder / f"rule-{number}", f"rule {number}")
        remove_stale(folder, command, "rule-*")
    return {path.name for path in folder.iterdir() if not path.name.startswith(".")}


def test_only_unchanged_outputs_of_the_same_command_are_removed(tmp_path):
    sweep(tmp_path, 1, 2, 3)
    (tmp_path / "rule-2").write_text("edited")
    for copy in ("rule-9", "chosen"):
        (tmp_path / copy).write_text("rule 3")
    with pytest.warns(AcupolicyWarning, match="'rule-2', 'rule-9'"):
        assert sweep(tmp_path, 1, 4) == {"rule-1", "rule-2", "rule-4", "rule-9", "chosen"}
    with pytest.warns(AcupolicyWarning):
        assert {"rule-1", "rule-4"} < sweep(tmp_path, 5, command="other")


def test_a_damaged_manifest_proves_nothing(tmp_path):
    sweep(tmp_path, 1)
    (tmp_path / ".acupolicy-sweep.sha256").write_bytes(b"\xff\x00 rule-1")
    with pytest.warns(AcupolicyWarning, match="rule-1"):
        assert sweep(tmp_path, 2) == {"rule-1", "rule-2"}


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_a_linked_folder_is_cleared_but_a_linked_file_is_not(tmp_path):
    (tmp_path / "real").mkdir()
    (link := tmp_path / "link").symlink_to(tmp_path / "real")
    sweep(link, 1, 2)
    (link / "rule-1").symlink_to((link / "rule-1").rename(tmp_path / "chosen"))
    with pytest.warns(AcupolicyWarning, match="rule-1"):
        assert sweep(link, 3) == {"rule-1", "rule-3"}
    assert (tmp_path / "chosen").read_text() == "rule 1"
