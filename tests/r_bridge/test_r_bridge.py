"""The bridge in real R. recorded/ holds what policytree 1.2.5 returned, written by `record` in probes.R."""

import importlib.util
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import acupolicy as acu
import r_bridge
from acupolicy.solvers.policytree import nest
from acupolicy.solvers.protocol import actions_of
from tree_truth import load_cases

HERE = Path(__file__).parent


@pytest.fixture(autouse=True)
def _needs_r(absent):
    if shutil.which("R") is None or importlib.util.find_spec("rpy2") is None:
        absent("needs R and rpy2 (see docs/running.md)")


def call(function, poll=None, **arguments):
    return r_bridge.call(HERE / "probes.R", function, arguments, poll=poll)


@pytest.mark.parametrize("order", ["C", "F"])
def test_matrices_keep_their_layout_and_every_bit(order):
    X = np.asarray(np.random.default_rng(0).normal(size=(5, 3)), order=order)
    assert call("echo", value=X) == X.ravel(order="F").tolist()
    assert call("row_sums", X=X) == pytest.approx(X.sum(axis=1))


def test_r_starts_and_answers_without_numpy(tmp_path, monkeypatch):
    """NumPy would load the system's C++ library, which is too old for an R from conda-forge."""
    (tmp_path / "numpy.py").write_text("raise SystemExit('NumPy was imported')\n")
    monkeypatch.syspath_prepend(tmp_path)
    r_bridge.shut_down()
    try:
        assert call("echo", value=np.eye(2)) == [1, 0, 0, 1]
        assert call("echo", value=np.str_("text")) == "text"
        assert call("echo", value=[]) == []
        np.testing.assert_array_equal(call("echo", value=[np.nan, 1]), [np.nan, 1])
    finally:
        r_bridge.shut_down()


def test_text_is_never_run(tmp_path):
    text = f"'); file.create(\"{tmp_path / 'made'}\"); ('é"
    assert call("echo", value=text) == text
    with pytest.raises(r_bridge.RError, match="not found"):
        call("file.create", path=str(tmp_path / "made"))
    assert not list(tmp_path.iterdir())


def test_errors_and_warnings_arrive_as_python_ones():
    with pytest.raises(r_bridge.RError, match="no good"):
        call("fail", message="no good")
    with pytest.warns(r_bridge.RWarning, match="careful"):
        assert call("caution", message="careful") == 1


def test_worker_threads():
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(lambda i: call("echo", value=i), range(12))) == list(range(12))


@pytest.mark.slow
def test_an_interrupt_or_a_crash_leaves_the_bridge_usable():
    polls = iter(range(30))

    def interrupt():
        if next(polls, None) is None:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        call("nap", poll=interrupt)
    with pytest.raises(r_bridge.RError, match="status 3"):
        call("crash")
    assert call("echo", value=2) == 2


@pytest.mark.parametrize("path", sorted((HERE / "recorded").glob("*.R")), ids=lambda path: path.stem)
def test_recorded_trees_decode_to_the_predictions_that_r_made(path):
    case, recorded = load_cases()[int(path.stem.removeprefix("case-"))], call("recorded", path=str(path))
    actions = actions_of(nest(recorded["nodes"]), case.X)
    assert (actions + 1 == recorded["actions"]).all()
    assert case.rewards[np.arange(len(actions)), actions].sum() == pytest.approx(case.optimum)


@pytest.mark.slow
def test_predict_equals_r_on_old_and_new_rows(policytree):
    rng = np.random.default_rng(0)
    for case in load_cases():
        # New rows mix the values seen, so that many lie exactly on a threshold.
        rows = np.vstack([case.X, rng.permuted(case.X, axis=0), case.X + rng.normal(size=case.X.shape)])
        options = {"rewards": case.rewards, "depth": case.depth, "min_node_size": case.min_node_size}
        theirs = call("predictions", X=case.X, newdata=rows, **options)["actions"]
        tree = acu.policy_tree(case.X, solver=policytree, **options)
        assert (tree.predict(rows, accept="range") + 1 == theirs).all()


def test_split_step_is_not_called_exact(policytree):
    case = max(load_cases(), key=lambda case: len(case.X))
    tree = acu.policy_tree(case.X, case.rewards, 2, solver=policytree, split_step=5)
    assert "split_step 5, not proven" in str(tree)
