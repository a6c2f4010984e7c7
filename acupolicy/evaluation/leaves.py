"""The figures of each leaf of a tree."""

import math
from dataclasses import astuple

import pandas as pd

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.estimate import Estimate
from acupolicy.evaluation.metrics import Figures, effect_names, estimate_effects, estimate_metrics, tidy
from acupolicy.minimax.bounds import Classifiers
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.tree import PolicyTree
from acupolicy.scores.table import ScoreTable

_UNKNOWN = Estimate(math.nan, math.nan, math.nan, math.nan)


def leaf_figures(
    tree: PolicyTree,
    leaf_ids: Ints,
    decisions: Floats,
    scores: ScoreTable,
    goal: Goal,
    classifiers: Classifiers,
    level: float = 0.95,
) -> list[Figures]:
    """Each metric among the rows of each leaf, after the ``effect`` of treatment there."""

    def within(leaf: int) -> Figures:
        if not (members := leaf_ids == leaf).any():
            return dict.fromkeys(effect_names(scores.coding), _UNKNOWN)
        own, sides = scores.take(members), classifiers.take(members)
        return estimate_effects(own, goal, level) | estimate_metrics(
            own, goal, sides, decisions[members], level
        )

    return list(map(within, range(tree.n_leaves)))


def leaf_table(tree: PolicyTree, leaf_ids: Ints, figures: list[Figures], sample: str) -> pd.DataFrame:
    rows = [
        (
            leaf.leaf,
            leaf.rule,
            leaf.decision,
            int((leaf_ids == leaf.leaf).sum()),
            metric,
            sample,
            *astuple(estimate),
        )
        for leaf, own in zip(tree.rules().itertuples(), figures, strict=True)
        for metric, estimate in own.items()
    ]
    return pd.DataFrame(rows, columns=["leaf", "rule", "decision", "n", *tidy({}).columns])
