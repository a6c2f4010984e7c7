"""The figures of each leaf of a tree."""

from dataclasses import astuple

import numpy as np
import pandas as pd

from acupolicy.arrays import Ints
from acupolicy.evaluation.goals import Goal
from acupolicy.evaluation.metrics import ESTIMATE_COLUMNS, estimate_metrics, tidy
from acupolicy.minimax.bounds import Classifiers
from acupolicy.policies.tree import PolicyTree
from acupolicy.scores.scores import Scores, take_rows


def leaf_table(
    tree: PolicyTree,
    leaf_ids: Ints,
    scores: Scores,
    goal: Goal,
    classifiers: Classifiers,
    level: float,
    sample: str,
) -> pd.DataFrame:
    """Each metric among the rows of each leaf, after the ``effect`` of treatment there."""
    rows = []
    for leaf in tree.rules().itertuples():
        members = leaf_ids == leaf.leaf
        head = (leaf.leaf, leaf.rule, leaf.decision, int(members.sum()))
        if not members.any():
            rows.append((*head, "effect", sample, *[np.nan] * len(ESTIMATE_COLUMNS)))
            continue
        within, treat = take_rows(scores, members), np.full(members.sum(), float(leaf.action))
        figures = {"effect": within.ate(level)} | estimate_metrics(
            within, goal, classifiers.take(members), treat, level
        )
        rows += [(*head, metric, sample, *astuple(estimate)) for metric, estimate in figures.items()]
    return pd.DataFrame(rows, columns=["leaf", "rule", "decision", "n", *tidy({}).columns])
