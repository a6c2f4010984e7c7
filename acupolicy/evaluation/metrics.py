"""What a rule does to people. Each figure is the mean of ``base + decision * slope`` over the rows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, fields, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtr

from acupolicy.common.arrays import Floats
from acupolicy.learning.goals import Goal
from acupolicy.minimax.benefit import Benefit, benefit_of
from acupolicy.minimax.bounds import Classifiers, bounds_of, share_pieces
from acupolicy.minimax.pieces import EFFECT, ZERO, Piece
from acupolicy.scores.estimate import Estimate, variance_of_mean, weighted_mean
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


def metric_pieces(
    scores: ScoreTable, goal: Goal, classifiers: Classifiers, treat: Floats
) -> Iterator[tuple[str, Piece]]:
    """Each metric's name, and its piece under these decisions."""
    for name, (base, slope) in _pieces(scores, goal, classifiers, treat).items():
        yield name, slope * treat + base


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
    pieces, figures = _pieces(scores, goal, classifiers, treat), {}
    for name, (base, slope) in pieces.items():
        slopes, piece = slope.score(scores), slope * treat + base
        terms = treat * slopes + (0.0 if base is ZERO else base.score(scores))
        figures[name] = scores.estimate(
            terms, (piece.c0, piece.c1), level, _instability(scores, slopes, departures)
        )
    # What each decision stakes: the lowest benefit where it treats, and the highest where it does not.
    stakes = pieces["loss_vs_never"][1] * treat + pieces["loss_vs_always"][0] * (1 - treat)
    return figures | {"loss_vs_oracle": _against_true_oracle(figures["loss_vs_oracle"], stakes, scores)}


def _against_true_oracle(figure: Estimate, stakes: Piece, scores: ScoreTable) -> Estimate:
    """The fitted oracle errs, so the loss against it is too low, and can be negative. The true loss cannot.

    The upper end allows for what the fitted oracle is expected to lose, if its benefits are as uncertain as
    those of a linear regression of the scores on the features.
    """
    weights, fitted = scores.sample_weight, stakes.fitted(scores)
    variance = variance_of_mean(stakes.score(scores) - fitted, weights, scores.clusters)
    blur = math.sqrt(variance * (1 + (len(scores.features) if scores.features else 1)))
    allowance = 0.0
    if blur > 0:
        z = np.abs(fitted) / blur
        allowance = blur * weighted_mean(np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z), weights)
    if figure.ci_upper < 0:  # Beyond noise, the rule is the better oracle of the two.
        return Estimate(0.0, figure.std_error, 0.0, figure.ci_upper - figure.estimate + allowance)
    return replace(figure, ci_upper=figure.ci_upper + allowance)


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
