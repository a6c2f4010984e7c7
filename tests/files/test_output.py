"""Safe CSV and atomic writes."""

import csv
import io
import json
import os

import numpy as np
import pandas as pd
import pytest

from acupolicy.errors import InputError
from acupolicy.files import check_outputs, save_json, write_atomic, write_csv
from acupolicy.files.atomic import with_inputs

posix = pytest.mark.skipif(os.name != "posix", reason="needs links and POSIX permissions")


def written(frame):
    stream = io.StringIO(newline="")
    write_csv(
        frame,
        stream,
    )
    stream.seek(0)
    return list(csv.reader(stream))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "\r=1"])
def test_formulas_are_neutralised(text):
    frame = pd.DataFrame({text: [text], "level": pd.Categorical([text])})
    assert written(frame) == [["'" + text, "level"], ["'" + text] * 2]


def test_other_text_is_unchanged():
    cells = ["-1.5", "-1,5", "-1.234,5", "-2e-05", "-", "00005", 'a "b"', "a\rb", "a\nb", "a;=b", ""]
    assert written(pd.DataFrame({"x": cells}))[1:] == [[cell] for cell in cells]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("\x1b[2J", r"\x1b[2J"),
        ("a\x9b31m\x07\x00\x7f", r"a\x9b31m\x07\x00\x7f"),
        ("a\u202eb", r"a\u202eb"),
        ("é\u00a0one\r\n\ttwo\x1b", "é\u00a0one\r\n\ttwo\\x1b"),
        ("=1\x1b", r"'=1\x1b"),
    ],
)
def test_control_characters_are_spelled_out_but_line_breaks_and_tabs_stay(text, shown):
    frame = pd.DataFrame({text: [text, "plain"], "level": pd.Categorical([text, "plain"])})
    assert written(frame) == [[shown, "level"], [shown, shown], ["plain", "plain"]]


def test_json_escapes_control_characters_and_loses_none(tmp_path):
    document = {"é\x1b": ["\x9b\x7f\u202e\n"]}
    save_json(document, tmp_path / "rule.json")
    text = (tmp_path / "rule.json").read_text(encoding="utf-8")
    assert json.loads(text) == document
    assert "é" in text and text.replace("\n", "").isprintable()


def test_numbers_keep_their_precision():
    frame = pd.DataFrame({"x": [-0.1 - 0.2, np.nan], "n": pd.array([None, -(2**60)], dtype="Int64")})
    assert written(frame)[1:] == [["-0.30000000000000004", ""], ["", str(-(2**60))]]


def test_write_creates_folders_with_ordinary_permissions(tmp_path):
    target, ordinary = tmp_path / "new" / "rule.json", tmp_path / "ordinary"
    ordinary.touch()
    write_atomic(target, "é\n")
    assert target.read_bytes() == b"\xc3\xa9\n"
    assert target.stat().st_mode == ordinary.stat().st_mode


@posix
def test_write_follows_a_link_and_keeps_permissions(tmp_path):
    target, link = tmp_path / "rule", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_atomic(link, b"new")
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"new", 0o600)


def test_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    target = tmp_path / "rule"
    target.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_atomic(target, "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@posix
def test_unusable_outputs_are_refused(tmp_path):
    data = tmp_path / "data.csv"
    data.touch()
    (tmp_path / "soft").symlink_to(data)
    (tmp_path / "hard").hardlink_to(data)
    causes = dict.fromkeys(["data.csv", "soft", "hard", "new/../data.csv"], "same file")
    with with_inputs([tmp_path / "soft"]):
        for name, cause in (causes | {".": "is a folder", "data.csv/rule": "not a folder"}).items():
            with pytest.raises(InputError, match=cause):
                check_outputs([tmp_path / name])
        check_outputs([tmp_path / "new" / "rule"])
    assert not (tmp_path / "new").exists()
    for pair in (("soft", "hard"), ("a", "new/../a"), ("a", "a/b"), ("a/b", "a")):
        with pytest.raises(InputError, match="Two outputs are the same file"):
            check_outputs(tmp_path / name for name in pair)
