"""The third of the three steps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from acupolicy.common import checks
from acupolicy.common.arrays import Floats
from acupolicy.common.notes import refuse
from acupolicy.errors import InputError
from acupolicy.rules.learning.trees import TreeLearner, Trees, with_chosen_solver
from acupolicy.rules.policy import TWO_ACTIONS
from acupolicy.rules.tree import PolicyTree
from acupolicy.study.covariates import check_level_counts, fingerprint, learn_covariates
from acupolicy.study.design import Design
from acupolicy.study.frames import as_frame, as_numbers, check_aligned, has_names


def policy_tree(
    X: Any,
    rewards: Any,
    depth: int = 2,
    *,
    solver: Any = "native",
    min_node_size: int = 1,
    max_bins: int | None = None,
    leaf_penalty: float = 0.0,
    time_limit: float | None = None,
    split_step: int = 1,
    labels: Mapping[str, str] | None = None,
    n_jobs: int | None = -1,
    progress: bool | None = None,
) -> PolicyTree:
    """The tree with the highest sum of rewards.

    With every cut, an exact search costs about (rows x covariates) ** (depth - 1) passes over the data before
    bounds prune it. Use ``max_bins`` beyond depth 3 or some ten thousand rows.

    Parameters
    ----------
    X
        The covariates that the tree may read. Text, dates and missing values are fine.
    rewards
        A row for each unit and a column for each action. A DataFrame's column names label the leaves.
    depth
        The most questions on any path. 0 gives the best single action.
    solver
        "native", "policytree", "econml" (greedy), "streed", an object of your own, or an order of preference.
    min_node_size
        The fewest rows in a leaf. With too few rows for two leaves, the tree is one leaf.
    max_bins
        Try at most ``max_bins - 1`` quantile cuts of each covariate. None tries every cut.
    leaf_penalty
        What each leaf must add to the sum of rewards to be worth having.
    time_limit
        Seconds after which the best tree so far is returned, marked as not proven.
    split_step
        policytree's ``split.step``: consider only every so many rows as cuts.
    labels
        Words to show for columns, such as ``{"pot1": "Potassium, mmol/L"}``. They add to those in
        ``X.attrs["labels"]``, and "" removes one. Data are still matched by the columns' names.
    n_jobs
        The number of threads, where -1 is every core.
    progress
        Whether to show progress. By default it is shown in a terminal or a notebook.

    Examples
    --------
    >>> tree = policy_tree({"age": [30, 40, 70, 80]}, [[0, 1], [0, 2], [0, -1], [0, -3]], depth=1)
    >>> print(tree)
    Tree of depth 1 with 2 leaves (every cut), learned from 4 rows.
    Solver native: proven optimal on the training rows.
    if age <= 40: treat (2 rows)
    if age > 40: do not treat (2 rows)
    >>> tree.predict({"age": [35, 90]})
    array([1, 0])
    """
    trees = Trees(depth, solver, max_bins, min_node_size, leaf_penalty, time_limit, None, split_step)
    return _fit(X, rewards, trees, labels, n_jobs, progress)


def hybrid_policy_tree(
    X: Any,
    rewards: Any,
    depth: int = 3,
    search_depth: int = 2,
    *,
    solver: Any = "native",
    min_node_size: int = 1,
    max_bins: int | None = None,
    leaf_penalty: float = 0.0,
    time_limit: float | None = None,
    split_step: int = 1,
    labels: Mapping[str, str] | None = None,
    n_jobs: int | None = -1,
    progress: bool | None = None,
) -> PolicyTree:
    """A deeper tree by look-ahead, which is not proven optimal.

    Each split is the root of the best tree of ``search_depth`` levels on the rows that reach it. The other
    arguments are those of `policy_tree`.
    """
    checks.whole_number(search_depth, "search_depth", 1)
    trees = Trees(depth, solver, max_bins, min_node_size, leaf_penalty, time_limit, search_depth, split_step)
    return _fit(X, rewards, trees, labels, n_jobs, progress)


def _fit(
    X: Any, rewards: Any, trees: Trees, labels: Any, n_jobs: int | None, progress: bool | None
) -> PolicyTree:
    frame = as_frame(X)
    if frame.shape[1] == 0:
        raise InputError("X has no columns. Give it at least one covariate.")
    matrix, actions = _checked_rewards(rewards)
    check_aligned({"X": X, "rewards": rewards})
    covariates = learn_covariates(frame, list(frame.columns)).labelled(labels)
    # This step has no check to accept.
    refuse([str(note) for note in covariates.notes if not note.is_notice])
    check_level_counts(covariates)
    learner = TreeLearner(with_chosen_solver(trees), covariates, n_jobs, progress, actions=actions)
    tree = learner.fit_matrix(matrix)
    mark = fingerprint(covariates.select(tree.features))
    return replace(tree, fingerprint=mark, design=Design().as_read(frame))


def _checked_rewards(rewards: Any) -> tuple[Floats, tuple[str, ...]]:
    first = rewards[:1] if isinstance(rewards, list | tuple) else rewards
    if not has_names(rewards) and np.ndim(first) != 2:
        raise InputError(
            "rewards must have a row for each unit and a column for each action. For the reward r of "
            "treating, pass np.column_stack([np.zeros(len(r)), r])."
        )
    table = as_frame(rewards, "rewards")
    if table.shape[1] < 2:
        raise InputError("rewards has fewer than two columns. Give one for each action, such as [0, reward].")
    matrix = np.column_stack([as_numbers(table[name], "rewards") for name in table.columns])
    if has_names(rewards) and list(table.columns) != [str(k) for k in range(table.shape[1])]:
        return matrix, tuple(table.columns)
    return matrix, TWO_ACTIONS if table.shape[1] == 2 else tuple(f"action {k}" for k in range(table.shape[1]))
