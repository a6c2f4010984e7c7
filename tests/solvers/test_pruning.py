"""Splits that change nobody's action are dropped, from any solver's tree."""

from types import SimpleNamespace

import numpy as np
import pytest

import acupolicy as acu
from acupolicy.solvers import Leaf, Solution, Split
from acupolicy.solvers.protocol import actions_of, count_leaves

GRID = np.array([[a, b] for a in range(8) for b in range(2)])
NO, YES = Leaf(0), Leaf(1)


def through_a_solver(root, X, depth, **options):
    solver = SimpleNamespace(solve=lambda problem: Solution(root))
    tree = acu.policy_tree(X, np.zeros((len(X), 3)), depth, solver=solver, **options)
    assert (tree.predict(X) == actions_of(root, X)).all()
    return tree


@pytest.mark.parametrize(
    ("root", "n_leaves"),
    [
        (Split(0, 1, NO, Split(0, 4, NO, YES)), 2),
        (Split(0, 6, Split(0, 4, NO, YES), YES), 2),
        (Split(1, 0, Split(0, 4, NO, YES), Split(0, 4, NO, YES)), 2),
        (Split(0, 3, Split(0, 1, YES, NO), Split(0, 5, NO, YES)), 3),
        (Split(0, 3, Split(0, 1, NO, YES), Split(0, 5, NO, YES)), 4),
        (Split(1, 0, Split(0, 4, NO, YES), Split(0, 4, YES, NO)), 4),
    ],
    ids=["first cut", "last cut", "equal sides", "middle cut", "stripes", "chequerboard"],
)
def test_only_the_needed_leaves_stay(root, n_leaves):
    assert through_a_solver(root, GRID, 2).n_leaves == n_leaves


def random_tree(rng, X, depth, least):
    column, threshold = int(rng.integers(X.shape[1])), int(rng.choice(X[:, 0]))
    left = X[:, column] <= threshold
    if depth == 0 or min(left.sum(), (~left).sum()) < least:
        return Leaf(int(rng.choice(3, p=[0.6, 0.3, 0.1])))
    return Split(column, threshold, *(random_tree(rng, X[rows], depth - 1, least) for rows in (left, ~left)))


def test_actions_depth_and_leaf_sizes_are_kept():
    rng, dropped = np.random.default_rng(0), 0
    for depth, least in rng.integers((2, 1), (6, 6), (200, 2)).tolist():
        X = rng.permuted(np.tile(np.arange(12), (2, 8)), axis=1).T
        root = random_tree(rng, X, depth, least)
        tree = through_a_solver(root, X, depth, min_node_size=least)
        assert tree.depth <= depth
        assert np.unique(tree.apply(X), return_counts=True)[1].min() >= least
        dropped += count_leaves(root) - tree.n_leaves
    assert dropped > 200


@pytest.mark.parametrize("search_depth", [None, 2])
@pytest.mark.parametrize("edges", [[60], [45, 70]])
def test_each_exact_solver_gives_a_leaf_for_each_band(exact_solver, edges, search_depth):
    age = np.random.default_rng(0).integers(30, 90, 200)
    rewards = np.eye(2)[np.digitize(age, edges) % 2]
    if search_depth is None:
        tree = acu.policy_tree({"age": age}, rewards, 3, solver=exact_solver, max_bins=None)
    else:
        tree = acu.hybrid_policy_tree(
            {"age": age}, rewards, 4, search_depth=2, solver=exact_solver, max_bins=None
        )
    assert (tree.predict({"age": age}) == rewards.argmax(axis=1)).all()
    assert tree.n_leaves == len(edges) + 1
