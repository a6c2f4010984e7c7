"""What a rule does to people. Each figure is the mean of ``base + decision * slope`` over the rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, fields
from typing import TypeAlias

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.learning.goals import Goal
from acupolicy.minimax.benefit import Benefit, benefit_of
from acupolicy.minimax.bounds import Classifiers, bounds_of, share_pieces
from acupolicy.minimax.pieces import EFFECT, ZERO, Piece
from acupolicy.scores.estimate import Estimate, estimate_mean, variance_of_mean, weighted_mean
from acupolicy.scores.table import ScoreTable

Figures: TypeAlias = dict[str, Estimate]

HELD_OUT, IN_SAMPLE = "held-out", "in-sample"
SHARES = ("treated", "harmed_lower", "harmed_upper", "missed_lower", "missed_upper")
ESTIMATE_COLUMNS = [field.name for field in fields(Estimate)]


def _pieces(
    scores: ScoreTable, goal: Goal, classifiers: Classifiers, treat: Floats
) -> dict[str, tuple[Piece, Piece]]:
    bounds = bounds_of(scores, goal.odds_ratio, classifiers)
    benefit = benefit_of(scores, goal.utility, bounds, classifiers)
    sign, objective, shares = scores.coding.sign, benefit.objective(goal.against), share_pieces(bounds)
    effect = EFFECT * sign
    return {
        "treated": shares.pop("treated"),
        "outcome": (Piece(c0=sign), effect),
        "outcome_vs_never": (ZERO, effect),
        "outcome_vs_always": (effect * -1, effect),
        **shares,
        "loss_vs_never": (ZERO, benefit.lowest * -1),
        "loss_vs_always": (benefit.highest, benefit.highest * -1),
        "loss_vs_oracle": _regret(benefit, scores, treat),
        "advantage_vs_never": (ZERO, objective),
        "advantage_vs_always": (objective * -1, objective),
    }


def _regret(benefit: Benefit, scores: ScoreTable, treat: Floats) -> tuple[Piece, Piece]:
    """The larger of what withholding forgoes and what treating risks. For a sure decision one of them is 0."""
    forgone, risked = benefit.upside, benefit.downside * -1
    tossed = (treat > 0) & (treat < 1)
    if tossed.any():
        first = (1 - treat) * forgone.fitted(scores) >= treat * risked.fitted(scores)
        forgone, risked = forgone * (first | ~tossed), risked * ~(first & tossed)
    return forgone, risked + forgone * -1


def metric_terms(
    scores: ScoreTable, goal: Goal, classifiers: Classifiers, treat: Floats
) -> Iterator[tuple[str, Floats, Floats]]:
    """Each metric's name, its term for each row, and the slope of that term in the decision."""
    for name, (base, slope) in _pieces(scores, goal, classifiers, treat).items():
        slopes = slope.score(scores)
        yield name, treat * slopes + (0.0 if base is ZERO else base.score(scores)), slopes


def estimate_metrics(
    scores: ScoreTable,
    goal: Goal,
    classifiers: Classifiers,
    treat: Floats,
    level: float = 0.95,
    refits: Sequence[Floats] = (),
) -> Figures:
    """Every metric of the decisions ``treat``. In cross-validation, ``refits`` are each fold's rule on all rows."""
    average = np.mean(refits, axis=0) if refits else 0.0
    departures = [refit - average for refit in refits]
    return {
        name: estimate_mean(
            terms, scores.sample_weight, scores.clusters, level, _instability(scores, slopes, departures)
        )
        for name, terms, slopes in metric_terms(scores, goal, classifiers, treat)
    }


def _instability(scores: ScoreTable, slopes: Floats, departures: list[Floats]) -> float:
    """The variance that the usual formula misses in cross-validation.

    Two folds' figures are correlated, because each fold helped to choose the rule that judges the other. That
    acts only through the decisions that change between refits, so their variance is counted a second time.
    """
    if not departures:
        return 0.0
    centred = slopes - weighted_mean(slopes, scores.sample_weight)
    parts = [variance_of_mean(centred * moved, scores.sample_weight, scores.clusters) for moved in departures]
    return sum(parts) / (len(parts) - 1)


def tidy(by_sample: Mapping[str, Figures]) -> pd.DataFrame:
    """A row for each metric and sample."""
    rows = [
        (metric, sample, *astuple(estimate))
        for sample, figures in by_sample.items()
        for metric, estimate in figures.items()
    ]
    return pd.DataFrame(rows, columns=["metric", "sample", *ESTIMATE_COLUMNS])
