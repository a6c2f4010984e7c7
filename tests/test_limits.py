"""What is past a limit is refused before any work, and in little memory."""

import bz2
import gzip
import lzma
import os
import threading
import tracemalloc

import numpy as np
import pytest

import acupolicy as acu
from acupolicy.files import limits, source
from acupolicy.nuisance.crossfit import CrossFitter

LIMITS = {"depth": 20, "max_depth": 20, "search_depth": 20, "repeats": 100, "folds": 100, "heldout": 100}
ROLES = [
    "--treatment",
    "treatment",
    "--outcome",
    "outcome",
    "--good",
    1,
    "--adjust",
    "all",
    "--propensity",
    0.5,
]
STUDY = acu.simulate_study(300)[["x", "treatment", "outcome"]]
MEGABYTE = b"1,0,54.3,ab\n" * 83_334


@pytest.fixture
def _no_work(monkeypatch):
    monkeypatch.delattr(CrossFitter, "__init__")


@pytest.mark.usefixtures("_no_work")
@pytest.mark.parametrize(("name", "most"), LIMITS.items())
def test_a_fit_refuses_a_count_past_its_limit(run, tmp_path, name, most):
    said = f"{name} must be at most {most}, not {most + 1}"
    with pytest.raises(acu.InputError, match=said):
        acu.MinimaxPolicy(**{name: np.int64(most + 1)}).fit(STUDY, "treatment", "outcome", good=1)
    STUDY.to_csv(file := tmp_path / "study.csv", index=False)
    for command in ("fit", "frontier"):
        assert said in run(command, file, *ROLES, f"--{name.replace('_', '-')}", most + 1, status=2).stderr


@pytest.mark.usefixtures("_no_work")
@pytest.mark.parametrize("name", ["repeats", "folds"])
def test_scoring_has_the_same_limits(run, model, tmp_path, name):
    said = f"{name} must be at most 100, not 1,000,000"
    with pytest.raises(acu.InputError, match=said):
        acu.double_robust_scores(STUDY, "treatment", "outcome", good=1, **{name: 10**6})
    with pytest.raises(acu.InputError, match=said):
        model.refit(**{name: 10**6})
    STUDY.assign(decided=1).to_csv(file := tmp_path / "study.csv", index=False)
    assert (
        said in run("evaluate", file, "--decisions", "decided", *ROLES, f"--{name}", 10**6, status=2).stderr
    )


def test_trees_may_be_as_deep_as_the_limit_and_no_deeper():
    X, rewards = {"age": [30, 40, 70, 80]}, [[0, 1], [0, 2], [0, -1], [0, -3]]
    assert acu.hybrid_policy_tree(X, rewards, 20, 20).predict(X).tolist() == [1, 1, 0, 0]
    for too_deep in (
        lambda: acu.policy_tree(X, rewards, 21),
        lambda: acu.hybrid_policy_tree(X, rewards, 21),
        lambda: acu.hybrid_policy_tree(X, rewards, 3, 21),
        lambda: acu.Trees(depth=21),
    ):
        with pytest.raises(acu.InputError, match="depth must be at most 20"):
            too_deep()


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("simulate --runs 100001", "2<=x<=100000"),
        ("simulate --sizes 100,1000001", "at most 1,000,000"),
        ("rhc --threshold-seeds 101", "1<=x<=100"),
    ],
)
def test_the_studies_refuse_a_count_past_its_limit(run, tmp_path, line, said):
    assert said in run(*line.split(), "--out", tmp_path, status=2).stderr


@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
def test_a_packed_file_past_the_limit_is_not_kept_in_memory(tmp_path, monkeypatch, packing):
    monkeypatch.setattr(limits, "MAX_BYTES", 200_000_000)
    (file := tmp_path / "study").write_bytes(packing.compress(b"1" * 10**6) * 201)
    tracemalloc.start()
    try:
        with pytest.raises(acu.InputError, match="study holds more than the limit"):
            acu.read_table(file)
        assert tracemalloc.get_traced_memory()[1] < 100_000_000
    finally:
        tracemalloc.stop()


def test_a_gzip_file_is_refused_by_the_size_that_it_states(tmp_path):
    """Unpacked to its end, this one would be called damaged."""
    stated = (limits.MAX_BYTES + 1).to_bytes(4, "little")
    (file := tmp_path / "study").write_bytes(gzip.compress(MEGABYTE * 3, 0)[:-4] + stated)
    with pytest.raises(acu.InputError, match="more than the limit"):
        acu.read_table(file)


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
def test_a_packed_file_at_the_limit_is_read_whole(tmp_path, monkeypatch, packing, piped):
    if piped and os.name != "posix":
        pytest.skip("needs a named pipe")
    monkeypatch.setattr(limits, "MAX_BYTES", len(MEGABYTE) * 40)
    file = tmp_path / "study"
    writer = threading.Thread(target=file.write_bytes, args=[packing.compress(MEGABYTE) * 40], daemon=True)
    if piped:
        os.mkfifo(file)
        writer.start()
    else:
        writer.run()
    with source.opened(file) as stream:
        assert stream.read() == MEGABYTE * 40


def test_parquet_is_judged_by_its_size_once_unpacked(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    STUDY.assign(note=[f"{row:01000}" for row in STUDY.index]).to_parquet(file := tmp_path / "study")
    assert file.stat().st_size < limits.MAX_BYTES
    with pytest.raises(acu.InputError, match="more than the limit"):
        acu.read_table(file)
