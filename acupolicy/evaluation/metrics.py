"""What a rule does to people. Each figure is the mean over the rows of its piece for the arm given."""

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
from acupolicy.minimax.bounds import Classifiers, each_arms_bounds
from acupolicy.minimax.pieces import ONE, ZERO, Menu, Piece, earned, mean_of
from acupolicy.minimax.shares import share_menus
from acupolicy.scores.estimate import Estimate, variance_of_mean, weighted_mean
from acupolicy.scores.table import ScoreTable

Figures: TypeAlias = dict[str, Estimate]

HELD_OUT, IN_SAMPLE = "held-out", "in-sample"
SHARES = ("treated", "harmed_lower", "harmed_upper", "missed_lower", "missed_upper")
ESTIMATE_COLUMNS = [field.name for field in fields(Estimate)]


def is_share(metric: str) -> bool:
    return metric in SHARES or metric.startswith("share:")


def _menus(
    scores: ScoreTable, goal: Goal, classifiers: Classifiers, decisions: Floats
) -> tuple[dict[str, Menu], Benefit]:
    bounds, coding = each_arms_bounds(scores, goal.odds_ratio, classifiers), scores.coding
    benefit, shares = benefit_of(scores, goal.utility, bounds, classifiers), share_menus(scores, bounds)
    outcome = Menu.of([mean_of(arm) * coding.sign for arm in range(scores.n_arms)])
    objective, rivals = benefit.objective(goal.against), list(enumerate(coding.rivals))
    each_arm = {
        f"share:{label}": Menu.of([ONE if other == label else ZERO for other in coding.arms])
        for label in (coding.arms if coding.several else ())
    }
    menus = {
        "treated": shares.pop("treated"),
        **each_arm,
        "outcome": outcome,
        **{f"outcome_vs{rival}": outcome.against(arm) for arm, rival in rivals},
        **shares,
        "loss_vs_never": Menu(ZERO, [-low for low in benefit.lowest]),
        **({} if coding.several else {"loss_vs_always": Menu.of([benefit.highest[0], ZERO])}),
        "loss_vs_oracle": _regret(benefit, scores, decisions),
        **{f"advantage_vs{rival}": objective.against(arm) for arm, rival in rivals},
    }
    return menus, benefit


def _regret(benefit: Benefit, scores: ScoreTable, decisions: Floats) -> Menu:
    """For a coin's toss, the larger of what withholding forgoes and what treating risks."""
    tossed = (decisions > 0) & (decisions < 1)
    if not tossed.any():
        return Menu.of(benefit.regrets)
    forgone, risked = benefit.regrets
    sides = (1 - decisions) * forgone.fitted(scores), decisions * risked.fitted(scores)
    # The best coin makes the two equal. Each then counts half, or rounding would choose between them.
    first = np.where(np.isclose(*sides, rtol=1e-9, atol=0), 0.5, sides[0] > sides[1])
    return Menu.of([forgone * np.where(tossed, first, 1), risked * np.where(tossed, 1 - first, 1)])


def metric_pieces(
    scores: ScoreTable, goal: Goal, classifiers: Classifiers, decisions: Floats
) -> Iterator[tuple[str, Piece]]:
    """Each metric's name, and its piece under these decisions."""
    for name, menu in _menus(scores, goal, classifiers, decisions)[0].items():
        yield name, menu.under(decisions)


def estimate_piece(piece: Piece, scores: ScoreTable, level: float, extra_variance: float = 0.0) -> Estimate:
    return scores.estimate(piece.score(scores), piece.by_arm(scores.n_arms), level, extra_variance)


def estimate_metrics(
    scores: ScoreTable,
    goal: Goal,
    classifiers: Classifiers,
    decisions: Floats,
    level: float = 0.95,
    refits: Sequence[Floats] = (),
) -> Figures:
    """Every metric of the decisions. In cross-validation, ``refits`` are those of each fold's rule on all rows."""
    menus, benefit = _menus(scores, goal, classifiers, decisions)
    # Menus that differ only in their base are alike unstable.
    steps = {id(menu.steps): menu for menu in menus.values()}
    extra = {key: _instability(scores, menu, refits) for key, menu in steps.items()}
    figures = {
        name: estimate_piece(menu.under(decisions), scores, level, extra[id(menu.steps)])
        for name, menu in menus.items()
    }
    allowance = sum(_oracles_slip(*margin, scores) for margin in _margins(benefit, scores, decisions))
    return figures | {"loss_vs_oracle": _against_true_oracle(figures["loss_vs_oracle"], allowance)}


def _margins(benefit: Benefit, scores: ScoreTable, decisions: Floats) -> list[tuple[Floats, Floats]]:
    """By how much the fitted oracle prefers its choice to the second best, the third and so on: fitted, and scored."""
    if scores.n_arms == 2:
        stake = Menu.of([benefit.highest[0], -benefit.lowest[0]]).under(decisions)
        return [(stake.fitted(scores), stake.score(scores))]
    own = Menu(ZERO, benefit.lowest).under(decisions)
    gains = [(high - own) * (decisions != arm) for arm, high in enumerate([ZERO, *benefit.highest])]
    order = np.argsort([-gain.fitted(scores) for gain in gains], axis=0, kind="stable")
    fitted, scored = (
        np.take_along_axis(np.array([value(gain, scores) for gain in gains]), order, axis=0)
        for value in (Piece.fitted, Piece.score)
    )
    return list(zip(fitted[0] - fitted[1:], scored[0] - scored[1:], strict=True))


def _oracles_slip(fitted: Floats, scored: Floats, scores: ScoreTable) -> float:
    """What it is expected to lose on one margin, if that is as uncertain as a linear regression on the features."""
    variance = variance_of_mean(scored - fitted, scores.sample_weight, scores.clusters)
    blur = math.sqrt(variance * (1 + (len(scores.features) if scores.features else 1)))
    if not blur > 0:
        return 0.0
    z = np.abs(fitted) / blur
    return blur * weighted_mean(
        np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z), scores.sample_weight
    )


def _against_true_oracle(figure: Estimate, allowance: float) -> Estimate:
    """The fitted oracle errs, so the loss against it is too low, and can be negative. The true loss cannot.

    The upper end has the ``allowance`` for what the fitted oracle is expected to lose.
    """
    # An estimate below 0 shows that the fitted oracle loses at least that much more.
    upper = figure.ci_upper - min(figure.estimate, 0.0) + allowance
    if figure.ci_upper < 0:  # Beyond noise, the rule is the better oracle of the two.
        return Estimate(0.0, figure.std_error, 0.0, upper)
    return replace(figure, ci_upper=upper)


def _instability(scores: ScoreTable, menu: Menu, refits: Sequence[Floats]) -> float:
    """The variance that the usual formula misses in cross-validation.

    Two folds' figures are correlated, because each fold helped to choose the rule that judges the other. That
    acts only through the decisions that change between refits, so their variance is counted a second time.
    """
    if not refits:
        return 0.0
    steps = menu.scores(scores)
    steps -= [weighted_mean(step, scores.sample_weight) for step in steps.T]
    values = np.array([earned(steps, refit) for refit in refits])
    values -= values[0].copy()  # So that refits which agree give exactly 0.
    parts = [
        variance_of_mean(moved, scores.sample_weight, scores.clusters)
        for moved in values - values.mean(axis=0)
    ]
    return sum(parts) / (len(parts) - 1)


def tidy(by_sample: Mapping[str, Figures]) -> pd.DataFrame:
    """A row for each metric and sample."""
    rows = [
        (metric, sample, *astuple(estimate))
        for sample, figures in by_sample.items()
        for metric, estimate in figures.items()
    ]
    return pd.DataFrame(rows, columns=["metric", "sample", *ESTIMATE_COLUMNS])
