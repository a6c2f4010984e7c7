"""The figures of each leaf of a tree."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats, Ints
from acupolicy.evaluation.metrics import (
    ESTIMATE_COLUMNS,
    UNKNOWN,
    EvaluationSample,
    Figures,
    estimate_effects,
    estimate_metrics,
)
from acupolicy.minimax.bounds import Classifiers
from acupolicy.minimax.metric import (
    effect_of,
)
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.tree import PolicyTree
from acupolicy.scores.table import ScoreTable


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

    sample = EvaluationSample(scores, classifiers, decisions)

    def within(leaf: int) -> Figures:
        if not (members := leaf_ids == leaf).any():
            return dict.fromkeys(map(effect_of, scores.treatments), UNKNOWN)
        own = sample.within(members)
        return estimate_effects(own.scores, goal, level) | estimate_metrics(own, goal, level=level)

    return list(map(within, range(tree.n_leaves)))


def leaf_table(
    tree: PolicyTree, leaf_ids: Ints, figures: list[Figures], sample: str, arms: Sequence[str]
) -> pd.DataFrame:
    sizes = np.bincount(leaf_ids, minlength=tree.n_leaves).tolist()
    rows = [
        (
            leaf.leaf,
            leaf.rule,
            leaf.decision,
            n,
            metric.name(arms),
            sample,
            *vars(figure).values(),
        )
        for leaf, n, own in zip(tree.rules().itertuples(), sizes, figures, strict=True)
        for metric, figure in own.items()
    ]
    return pd.DataFrame(
        rows, columns=["leaf", "rule", "decision", "n", "metric", "sample", *ESTIMATE_COLUMNS]
    )
