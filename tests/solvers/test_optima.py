"""Every exact solver against recorded optima and each other."""

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from tree_truth import brute_force, load_cases, make_problem


def earned(tree, X, rewards):
    return rewards[np.arange(len(rewards)), tree.predict(X)].sum()


@pytest.mark.slow
def test_recorded_cases(exact_solver):
    for case in load_cases():
        tree = acu.policy_tree(
            case.X, case.rewards, case.depth, solver=exact_solver, min_node_size=case.min_node_size
        )
        assert earned(tree, case.X, case.rewards) == pytest.approx(case.optimum, abs=1e-8)
        assert tree.optimal
        assert tree.solver == exact_solver


@pytest.mark.parametrize("solver", ["streed", "policytree"])
@pytest.mark.parametrize("seed", range(6))
def test_native_agrees_with_referee_beyond_brute_force(solver, seed, request):
    if solver == "policytree":
        request.getfixturevalue(solver)
    rng = np.random.default_rng(seed)
    X, rewards = rng.normal(size=(300, 4)), rng.normal(size=(300, 2 + seed % 2))
    options = {"depth": 3, "max_bins": 7, "min_node_size": (1, 1, 20)[seed % 3]}
    ours, theirs = (acu.policy_tree(X, rewards, solver=name, **options) for name in ("native", solver))
    assert earned(ours, X, rewards) == pytest.approx(earned(theirs, X, rewards), abs=1e-8)


@pytest.mark.parametrize("seed", range(40))
def test_streed_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    X, rewards = rng.integers(0, 4, (24, 3)), rng.normal(size=(24, 2)) * 10.0 ** rng.integers(-8, 8)
    depth, least = 2 + seed % 2, 1 + seed % 5
    tree = acu.policy_tree(X, rewards, depth, solver="streed", min_node_size=least)
    best = brute_force(make_problem(X, rewards, depth, min_node_size=least))
    assert earned(tree, X, rewards) == pytest.approx(best, rel=1e-9)


@pytest.mark.slow
@pytest.mark.shared("rhc_tree_problem.csv")
@pytest.mark.parametrize(
    ("depth", "max_bins", "optimum"),
    [(2, None, 72.349844), (3, 32, 157.156069), (3, None, 163.657629), (4, 16, 252.982476)],
)
def test_rhc_optima(shared, depth, max_bins, optimum):
    X = pd.read_csv(shared / "rhc_tree_problem.csv")
    gain = X.pop("gain").to_numpy()
    rewards = np.column_stack([0 * gain, gain])
    assert earned(acu.policy_tree(X, rewards, depth, max_bins=max_bins), X, rewards) == pytest.approx(
        optimum, abs=1e-6
    )


def test_planted_tree_comes_back(any_solver):
    X = np.random.default_rng(0).integers(0, 10, (400, 3))
    planted = np.where(X[:, 0] <= 4, np.where(X[:, 1] <= 2, 0, 1), 2)
    tree = acu.policy_tree(X, np.eye(3)[planted], 2, solver=any_solver)
    assert (tree.predict(X) == planted).all()
    # Either question can come first. Only the built-in solver promises the smaller of two equal trees.
    assert {part for rule in tree.rules()["rule"] for part in rule.split(" and ")} == {
        "x0 <= 4",
        "x0 > 4",
        "x1 <= 2",
        "x1 > 2",
    }


def test_econml_is_greedy_and_says_so_everywhere():
    # No single split helps with a chequerboard, so a weak third column lures a greedy search away.
    X = np.array([[a, b, c] for a in (0, 1) for b in (0, 1) for c in (0, 1)] * 5)
    rewards = np.column_stack([np.zeros(40), np.where(X[:, 0] == X[:, 1], 1, -1) + 0.2 * X[:, 2] - 0.1])
    greedy, exact = (acu.policy_tree(X, rewards, 2, solver=name) for name in ("econml", "native"))
    assert earned(greedy, X, rewards) == pytest.approx(2)
    assert earned(exact, X, rewards) == pytest.approx(20)
    assert not greedy.optimal
    picture = " ".join(text.get_text() for text in greedy.plot().texts)
    assert all(
        "greedy" in form
        for form in (str(greedy), greedy._repr_html_(), greedy.to_sql(), greedy.to_dot(), picture)
    )


def test_econml_finds_the_best_single_split_on_all_rows():
    rng = np.random.default_rng(3)
    X, rewards = rng.normal(size=(30, 3)), rng.normal(size=(30, 2))
    rewards[X[:, 1].argmax(), 1] = 50
    tree = acu.policy_tree(X, rewards, 1, solver="econml")
    assert earned(tree, X, rewards) == pytest.approx(brute_force(make_problem(X, rewards, 1)))


def test_look_ahead_lies_between_the_shallow_and_the_deep_optimum(exact_solver):
    rng = np.random.default_rng(0)
    X, rewards = rng.normal(size=(200, 3)), rng.normal(size=(200, 2))
    tree = acu.hybrid_policy_tree(X, rewards, depth=4, search_depth=2, solver=exact_solver, max_bins=8)
    shallow, deep = (earned(acu.policy_tree(X, rewards, depth, max_bins=8), X, rewards) for depth in (2, 4))
    assert shallow < earned(tree, X, rewards) <= deep + 1e-9
    assert not tree.optimal
    assert "look-ahead 2, not proven" in str(tree)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_native_agrees_with_contree_on_every_cut(seed):
    contree = pytest.importorskip("pycontree", reason="ConTree is not installed: pip install pycontree")
    rng = np.random.default_rng(seed)
    depth, classes = 3 + seed % 2, (2, 3, 5, 2)[seed // 2]
    # ConTree holds thresholds as float32, so both solvers get whole numbers.
    X = rng.integers(0, 1000, (600 if depth == 3 else 120, 3)).astype(float)
    labels = ((X[:, 0] + X[:, 1]) // 400 + (X[:, 2] > 700) + (rng.random(len(X)) < 0.15)).astype(
        int
    ) % classes
    ours = acu.policy_tree(X, np.eye(classes)[labels], depth, max_bins=None)
    theirs = contree.ConTree(max_depth=depth).fit(X, labels)
    assert (ours.predict(X) != labels).sum() == (theirs.predict(X) != labels).sum() > 0
