"""Several files change together or not at all, and no others change."""

import errno
import itertools
import os
from pathlib import Path

import pytest

import acupolicy as acu
from acupolicy.errors import InputError
from acupolicy.files.atomic import transaction, with_inputs, write_atomic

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
    for name in ("a", "b", "other"):
        (tmp_path / name).write_text(f"old {name}")
    return tmp_path


def change_all(folder):
    with transaction():
        write_atomic(folder / "a", "new")
        write_atomic(folder / "deep" / "er" / "c", "new")
        write_atomic(folder / "b", "new")


def test_all_changes_are_made(folder):
    change_all(folder)
    assert contents(folder) == {
        "a": "new",
        "b": "new",
        "other": "old other",
        "deep": False,
        "deep/er": False,
        "deep/er/c": "new",
    }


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
    with pytest.raises(InputError, match="could not be put back"):
        change_all(folder)
    assert {"old a", "old b", "old other"} <= set(contents(folder).values())


def test_two_contents_for_one_file_are_refused(folder):
    before = contents(folder)
    with pytest.raises(InputError, match="same file"), transaction():
        write_atomic(folder / "a", "one")
        write_atomic(folder / "new" / ".." / "a", "another")
    assert contents(folder) == before


@pytest.mark.parametrize("read_first", [True, False])
def test_a_table_that_was_read_is_never_replaced(folder, read_first):
    (study := folder / "study.csv").write_text("x,y\n1,2\n")
    before, steps = contents(folder), [lambda: acu.read_table(study), lambda: write_atomic(study, "new")]
    with pytest.raises(InputError, match="same file as the input"), with_inputs([]), transaction():
        write_atomic(folder / "a", "new")
        for step in steps if read_first else reversed(steps):
            step()
    assert contents(folder) == before
    write_atomic(study, "a later command may")
    assert study.read_text() == "a later command may"


def test_python_writes_over_no_table_that_it_has_read(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("report-study.csv").write_text("x,y\n1,2\n")
    acu.read_table("report-study.csv")
    monkeypatch.chdir(tmp_path.parent)
    with pytest.raises(InputError, match=r"same file as the input report-study\.csv"):
        model.policy_.save(tmp_path / "report-study.csv")
    with pytest.raises(InputError, match="same file as the input"):
        model.report(tmp_path / "report.html", assets=tmp_path)
    assert contents(tmp_path) == {"report-study.csv": "x,y\n1,2\n"}


def test_python_may_save_a_rule_where_it_came_from(model, tmp_path):
    model.policy_.save(path := tmp_path / "rule.json")
    acu.load_policy(path).save(path)
    assert str(acu.load_policy(path)) == str(model.policy_)
