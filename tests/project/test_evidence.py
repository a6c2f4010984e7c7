"""The manual's figures are those in benchmarks/results, and a stopped measurement resumes."""

import importlib
import types
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def evidence(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("evidence")


def test_the_tables_are_made_from_the_results(evidence):
    for path in evidence.PAGES:
        page = path.read_text("utf-8")
        assert "<!-- evidence:" in page
        assert evidence.written(page) == page, "Run `make evidence ARGS=--no-measure`."
        assert evidence.written(page.replace("\n<!-- end -->", "1\n<!-- end -->")) == page


@pytest.mark.parametrize(
    "part", ["intervals", "rules", "adjustment", "caps", "decisions", "planning", "paper", "speed"]
)
def test_every_task_has_its_result(evidence, part):
    assert not evidence.pending(part, evidence.results_of(part))


def test_a_stopped_part_resumes_where_it_was(evidence, tmp_path, monkeypatch):
    ran, part = [], types.ModuleType("made")

    def run(seed):
        if seed == 2 and ran == [0, 1]:
            ran.append("stopped")
            raise KeyboardInterrupt
        ran.append(seed)
        return [{"covered": seed > 0}]

    part.tasks, part.run = lambda: [{"seed": seed} for seed in range(4)], run
    monkeypatch.setitem(evidence.PARTS, "made", part)
    monkeypatch.setattr("stored.FOLDER", tmp_path)
    with pytest.raises(KeyboardInterrupt):
        evidence.measure("made", 1, fresh=False)
    evidence.measure("made", 1, fresh=False)
    assert ran == [0, 1, "stopped", 2, 3]
    assert list(pd.read_csv(tmp_path / "made.csv")["covered"]) == [0, 1, 1, 1]
