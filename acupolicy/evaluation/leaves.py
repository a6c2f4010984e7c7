"""The figures of each leaf of a tree."""

from dataclasses import astuple

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats, Ints
from acupolicy.evaluation.metrics import (
    ESTIMATE_COLUMNS,
    effect_names,
    estimate_effects,
    estimate_metrics,
    tidy,
)
from acupolicy.learning.goals import Goal
from acupolicy.minimax.bounds import Classifiers
from acupolicy.policies.tree import PolicyTree
from acupolicy.scores.table import ScoreTable


def leaf_table(
    tree: PolicyTree,
    leaf_ids: Ints,
    decisions: Floats,
    scores: ScoreTable,
    goal: Goal,
    classifiers: Classifiers,
    level: float,
    sample: str,
) -> pd.DataFrame:
    """Each metric among the rows of each leaf, after the ``effect`` of treatment there."""
    rows, names = [], effect_names(scores.coding)
    for leaf in tree.rules().itertuples():
        members = leaf_ids == leaf.leaf
        head = (leaf.leaf, leaf.rule, leaf.decision, int(members.sum()))
        if not members.any():
            rows += [(*head, name, sample, *[np.nan] * len(ESTIMATE_COLUMNS)) for name in names]
            continue
        within, treat = scores.take(members), decisions[members]
        figures = estimate_effects(within, goal, level) | estimate_metrics(
            within, goal, classifiers.take(members), treat, level
        )
        rows += [(*head, metric, sample, *astuple(estimate)) for metric, estimate in figures.items()]
    return pd.DataFrame(rows, columns=["leaf", "rule", "decision", "n", *tidy({}).columns])
