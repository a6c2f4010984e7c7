import sys
import tempfile

import numba
import numpy as np
import pytest

import acupolicy as acu
import r_bridge
from acupolicy.solvers import Leaf, Solution, Split, policytree
from acupolicy.solvers.native import jit
from tree_truth import make_problem

X, REWARDS = [[0], [1], [2], [3]], [[0, 1], [0, 1], [1, 0], [1, 0]]


@pytest.fixture
def no_r(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setattr(r_bridge.installation, "_installed_homes", list)


def test_an_order_falls_back_and_says_why(no_r):
    with pytest.warns(acu.AcupolicyWarning, match="'econml', because 'policytree' is not usable.*needs R"):
        assert acu.policy_tree(X, REWARDS, solver=("policytree", "econml")).solver == "econml"


def test_a_single_name_never_falls_back(no_r):
    with pytest.raises(acu.MissingDependencyError, match="apt-get install r-base"):
        acu.policy_tree(X, REWARDS, solver="policytree")


def test_a_missing_extra_gives_its_install_command(monkeypatch, run):
    monkeypatch.setitem(sys.modules, "pystreed", None)
    line = next(line for line in run("solvers").stdout.splitlines() if line.startswith("streed"))
    assert "not usable" in line
    assert 'pip install ".[streed]"' in line


@pytest.mark.parametrize(("version", "extra"), [((4, 2, 2), ".[r-legacy]"), ((4, 5, 1), ".[r]")])
def test_the_fix_names_the_rpy2_that_suits_this_r(monkeypatch, version, extra):
    monkeypatch.setattr(r_bridge.installation, "r_version", lambda: version)
    assert extra in policytree._cause_and_fix(r_bridge.RUnavailableError("no rpy2"))


def test_an_rpy2_too_new_for_r_is_recognised(monkeypatch):
    monkeypatch.setattr(r_bridge.installation, "r_version", lambda: (4, 2, 2))
    error = r_bridge.installation.failure_to_start("error: symbol 'R_getVar' not found in library 'libR.so'")
    assert error.cause == "rpy2 too new"
    assert "pip uninstall -y rpy2" in policytree._cause_and_fix(error)


def test_a_clash_of_system_libraries_is_not_blamed_on_rpy2():
    said = "OSError: cannot load library 'libR.so': libstdc++.so.6: version `CXXABI_1.3.15' not found"
    advice = policytree._cause_and_fix(r_bridge.RUnavailableError("R does not start", said))
    assert "older system library" in advice
    assert "rpy2" not in advice


def test_only_a_hopeless_policytree_search_is_warned_of(recwarn):
    rng = np.random.default_rng(0)
    covariates, rewards = rng.normal(size=(5735, 10)), rng.normal(size=(5735, 2))
    policytree.warn_if_slow(make_problem(covariates, rewards, 2), 2)
    assert not recwarn
    with pytest.warns(acu.AcupolicyWarning, match="policytree will take.*max_bins"):
        policytree.warn_if_slow(make_problem(covariates, rewards, 3), 3)


class Fixed:
    def __init__(self, root):
        self.root = root

    def solve(self, problem):
        return Solution(self.root)


def test_a_solver_of_your_own():
    tree = acu.policy_tree(X, REWARDS, solver=Fixed(Split(0, 2, Leaf(1), Leaf(0))))
    assert (tree.solver, tree.optimal, tree.predict(X).tolist()) == ("Fixed", False, [1, 1, 1, 0])


def test_siblings_with_the_same_action_are_merged():
    root = Split(0, 1, Split(0, 0, Leaf(1), Leaf(1)), Leaf(0))
    assert acu.policy_tree(X, REWARDS, solver=Fixed(root)).rules()["rule"].tolist() == ["x0 <= 1", "x0 > 1"]


@pytest.mark.parametrize(
    "root", [Leaf(2), Split(1, 0, Leaf(0), Leaf(1)), Split(0, 9, Leaf(0), Leaf(1)), None]
)
def test_an_invalid_answer_is_caught(root):
    with pytest.raises(acu.SolverError, match="invalid answer"):
        acu.policy_tree(X, REWARDS, solver=Fixed(root))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "nativ"}, "Did you mean 'native'"),
        ({"solver": "native,typo"}, "Unknown solver 'typo'"),
        ({"solver": "econml", "leaf_penalty": 1}, "does not honour leaf_penalty"),
        ({"rewards": [[0, np.nan]] * 4}, "NaN"),
        ({"rewards": [[0, np.inf]] * 4}, "infinite"),
        ({"rewards": [1, 2, 3, 4]}, "a column for each action"),
        ({"rewards": REWARDS[:3]}, "unequal lengths"),
        ({"depth": -1}, "depth must be"),
        ({"max_bins": 1}, "max_bins must be"),
        ({"min_node_size": 0}, "min_node_size must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        acu.policy_tree(**{"X": X, "rewards": REWARDS} | options)


def test_kernels_are_cached_in_a_private_folder_when_nowhere_else_is_writable(monkeypatch, tmp_path):
    from numba.core import caching

    def refuse(self):
        if not self.get_cache_path().startswith(str(tmp_path)):
            raise PermissionError
        usual(self)

    usual = caching._CacheLocator.ensure_cache_path
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def double(x):
        return 2 * x

    assert jit.kernel(double)(2) == 4
    assert list(tmp_path.rglob("*.nbc"))
    assert next(tmp_path.iterdir()).stat().st_mode & 0o077 == 0
