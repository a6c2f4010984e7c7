"""What a rule does to people. Each figure is the mean over the rows of its piece for the arm given."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import astuple, fields, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtr

from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import Estimate, variance_of_mean, weighted_mean
from acupolicy.evaluation.confounding_bounds import ENDS, MetricBounds, end_of, ranged_metrics, spanned
from acupolicy.minimax.benefit import Benefit
from acupolicy.minimax.bounds import PLUG_IN, Classifiers, each_arms_bounds
from acupolicy.minimax.current import as_given, is_as_given, under_current
from acupolicy.minimax.pieces import (
    EFFECT,
    ONE,
    ZERO,
    ActionValues,
    Piece,
    arms_given,
    given,
    mean_of,
)
from acupolicy.minimax.shares import share_values
from acupolicy.minimax.side_effects import extra_cases, extra_effect_name, extra_name
from acupolicy.rules.learning.goals import Goal
from acupolicy.scores.table import ScoreTable
from acupolicy.study.coding import Coding

Figures: TypeAlias = dict[str, Estimate]

HELD_OUT, IN_SAMPLE = "held-out", "in-sample"
SHARES = ("treated", "harmed_lower", "harmed_upper", "missed_lower", "missed_upper")
CHANGES = ("changed", "started", "stopped", "switched")
ESTIMATE_COLUMNS = [field.name for field in fields(Estimate)]


def is_share(metric: str) -> bool:
    return metric in (*SHARES, *CHANGES) or metric.startswith("share:")


def outcome_values(scores: ScoreTable) -> ActionValues:
    """In the outcome's own units."""
    return ActionValues.of([mean_of(arm) * scores.coding.sign for arm in range(scores.n_arms)]).where_offered(
        scores
    )


def metric_values(
    scores: ScoreTable, goal: Goal, classifiers: Classifiers, decisions: Floats, refits: Sequence[Floats] = ()
) -> tuple[dict[str, ActionValues], Benefit]:
    region, coding = goal.region(scores), scores.coding
    bounds = each_arms_bounds(scores, goal.odds_ratio, classifiers, region)
    benefit = goal.benefit(scores, bounds, classifiers, region)
    shares, outcome = share_values(scores, bounds, region=region), outcome_values(scores)
    # Like the outcome, the advantage is given as if nothing were hidden, between its bounds.
    plain = replace(goal, confounding=1.0)
    objective = plain.objective(scores, classifiers) if region.wide else benefit.objective(goal.against)
    rivals = list(enumerate(coding.rivals))
    each_arm = {
        f"share:{label}": ActionValues.of([ONE if other == label else ZERO for other in coding.arms])
        for label in (coding.arms if coding.several else ())
    }
    by_metric = {
        "treated": shares.pop("treated"),
        **each_arm,
        "outcome": outcome,
        **{f"outcome_vs{rival}": outcome.against(arm) for arm, rival in rivals},
        **shares,
        "loss_vs_never": ActionValues(ZERO, [-low for low in benefit.lowest]),
        **({} if coding.several else {"loss_vs_always": ActionValues.of([benefit.highest[0], ZERO])}),
        "loss_vs_oracle": _regret(benefit, scores, decisions),
        **{f"advantage_vs{rival}": objective.against(arm) for arm, rival in rivals},
    }
    if not region.wide:
        return by_metric | _further_values(scores, outcome, benefit), benefit
    ranges = MetricBounds(scores, goal, classifiers, region, arms_given(decisions, *refits))
    ranged = ranged_metrics(coding)
    with_ends: dict[str, ActionValues] = {}
    for name, values in by_metric.items():
        with_ends |= {name: values} | {
            end_of(name, end): ranges.values_by_arm(name, end) for end in ENDS if name in ranged
        }
    return with_ends, benefit


def _further_values(scores: ScoreTable, outcome: ActionValues, benefit: Benefit) -> dict[str, ActionValues]:
    """Those of side effects and of current practice, which have no bounds under hidden confounding."""
    extra, arms = {name: extra_cases(scores, name) for name in scores.side_scores}, range(scores.n_arms)
    by_metric = {
        extra_name(name, rival): own.against(arm)
        for name, own in extra.items()
        for arm, rival in enumerate(scores.coding.rivals)
    }
    if scores.current is None:
        return by_metric

    def against_current(values: ActionValues) -> ActionValues:
        return ActionValues(-under_current([ZERO, *values.steps], scores), values.steps)

    changed = [under_current([ZERO if now == arm else ONE for now in arms], scores) for arm in arms]
    return by_metric | {
        "outcome_vs_current": against_current(outcome),
        "loss_vs_current": ActionValues.of(benefit.versus_current),
        "changed": ActionValues.of(changed),
        **{extra_name(name, "_current"): against_current(own) for name, own in extra.items()},
    }


def _regret(benefit: Benefit, scores: ScoreTable, decisions: Floats) -> ActionValues:
    """For a coin's toss, the larger of what withholding forgoes and what treating risks."""
    tossed = (decisions > 0) & (decisions < 1)
    if not tossed.any():
        return ActionValues.of(benefit.regrets)
    forgone, risked = benefit.regrets
    sides = (1 - decisions) * forgone.fitted(scores), decisions * risked.fitted(scores)
    # The best coin makes the two equal. Each then counts half, or rounding would choose between them.
    first = np.where(np.isclose(*sides, rtol=1e-9, atol=0), 0.5, sides[0] > sides[1])
    return ActionValues.of([forgone * np.where(tossed, first, 1), risked * np.where(tossed, 1 - first, 1)])


def estimate_piece(piece: Piece, scores: ScoreTable, level: float, extra_variance: float = 0.0) -> Estimate:
    """The interval allows for few events of the outcome, or of the side effect that the piece is about."""
    table = scores if (name := piece.side_effect) is None else scores.side_effect(name)
    return table.estimate(piece.score(scores), piece.by_arm(scores.n_arms, name), level, extra_variance)


def estimate_metrics(
    scores: ScoreTable,
    goal: Goal,
    classifiers: Classifiers,
    decisions: Floats,
    level: float = 0.95,
    refits: Sequence[Floats] = (),
    only: Collection[str] | None = None,
    supplied: bool = False,
) -> Figures:
    """Every metric of the decisions, or ``only`` some and their bounds.

    In cross-validation, ``refits`` are the decisions of each fold's rule on all rows. Decisions that a user
    ``supplied`` for a whole study may be the arms that the rows got.
    """
    by_metric, benefit = metric_values(scores, goal, classifiers, decisions, refits)
    if only is not None:
        wanted = {*only, *(end_of(name, end) for name in only for end in ENDS)}
        by_metric = {name: values for name, values in by_metric.items() if name in wanted}
    # Metrics that differ only in their base are alike unstable.
    steps = {id(values.steps): values for values in by_metric.values()}
    extra = {key: _instability(scores, values, refits) for key, values in steps.items()}
    figures = {
        name: estimate_piece(
            _under(values, decisions, scores) if supplied else values.under(decisions),
            scores,
            level,
            extra[id(values.steps)],
        )
        for name, values in by_metric.items()
    }
    if "loss_vs_oracle" not in figures:
        return spanned(figures)
    allowance = sum(_oracle_regret(*margin, scores) for margin in _margins(benefit, scores, decisions))
    return spanned(figures) | {"loss_vs_oracle": _against_true_oracle(figures["loss_vs_oracle"], allowance)}


def _under(values: ActionValues, decisions: Floats, scores: ScoreTable) -> Piece:
    return as_given(values, scores) if is_as_given(decisions, scores) else values.under(decisions)


def estimate_values(
    values: ActionValues, scores: ScoreTable, decisions: Floats, refits: Sequence[Floats]
) -> Estimate:
    """One figure, as in `estimate_metrics`."""
    return estimate_piece(values.under(decisions), scores, 0.95, _instability(scores, values, refits))


def estimate_differences(
    scores: ScoreTable, goal: Goal, first: Floats, second: Floats, level: float
) -> Figures:
    """Each metric of the first decisions less that of the second. A difference of outcomes has bounds of its own."""
    ours, theirs = (metric_values(scores, goal, PLUG_IN, decisions)[0] for decisions in (first, second))
    pieces = {name: _under(ours[name], first, scores) - _under(theirs[name], second, scores) for name in ours}
    if (region := goal.region(scores)).wide:
        ranges = MetricBounds(scores, goal, PLUG_IN, region)
        pieces |= {
            end_of(name, end): ranges.piece(name, end, first, second)
            for name in ranged_metrics(scores.coding)
            for end in ENDS
        }
    return spanned({name: estimate_piece(piece, scores, level) for name, piece in pieces.items()})


def effect_names(coding: Coding) -> list[str]:
    return [f"effect:{label}" for label in coding.arms[1:]] if coding.several else ["effect"]


def effects_by_arm(effects: Figures, coding: Coding) -> Figures:
    return {arm: effects[name] for arm, name in zip(coding.arms[1:], effect_names(coding), strict=True)}


def effect_pieces(scores: ScoreTable) -> dict[str, Piece]:
    """Each arm's effect on the outcome, and then on each side effect."""
    coding = scores.coding
    pieces = {name: EFFECT.for_arm(arm) * coding.sign for arm, name in enumerate(effect_names(coding), 1)}
    for name, arm in itertools.product(scores.side_scores, scores.treatments):
        pieces[extra_effect_name(name, coding, arm)] = extra_cases(scores, name).steps[arm - 1]
    return pieces


def estimate_effects(scores: ScoreTable, goal: Goal, level: float = 0.95) -> Figures:
    """Each arm's average effect and, under hidden confounding, its bounds. Otherwise, its extra side effects."""
    region, figures = goal.region(scores), {}
    for arm, name in enumerate(effect_names(scores.coding), 1):
        figures[name] = scores.ate(level, arm)
        for end, extreme in zip(ENDS, (region.least, region.most), strict=True) if region.wide else ():
            figures[end_of(name, end)] = estimate_piece(extreme(EFFECT.for_arm(arm)), scores, level)
    for name, arm in itertools.product(() if region.wide else scores.side_scores, scores.treatments):
        own = scores.side_effect(name)
        effect = own.ate(level, arm)
        fewer = Estimate(-effect.estimate, effect.std_error, -effect.ci_upper, -effect.ci_lower)
        figures[extra_effect_name(name, scores.coding, arm)] = fewer if own.coding.binary else effect
    return spanned(figures)


def _margins(benefit: Benefit, scores: ScoreTable, decisions: Floats) -> list[tuple[Floats, Floats]]:
    """By how much the fitted oracle prefers its choice to the second best, the third and so on: fitted, and scored."""
    if scores.n_arms == 2:
        regret = ActionValues.of([benefit.highest[0], -benefit.lowest[0]]).under(decisions)
        return [(regret.fitted(scores), regret.score(scores))]
    own = ActionValues(ZERO, benefit.lowest).under(decisions)
    gains = [(high - own) * (decisions != arm) for arm, high in enumerate([ZERO, *benefit.highest])]
    order = np.argsort([-gain.fitted(scores) for gain in gains], axis=0, kind="stable")
    fitted, scored = (
        np.take_along_axis(np.array([value(gain, scores) for gain in gains]), order, axis=0)
        for value in (Piece.fitted, Piece.score)
    )
    return list(zip(fitted[0] - fitted[1:], scored[0] - scored[1:], strict=True))


def _oracle_regret(fitted: Floats, scored: Floats, scores: ScoreTable) -> float:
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


def _instability(scores: ScoreTable, values: ActionValues, refits: Sequence[Floats]) -> float:
    chances = ([given(refit, arm) for arm in scores.treatments] for refit in refits)
    return refit_variance(scores, values, chances) if refits else 0.0


def refit_variance(scores: ScoreTable, values: ActionValues, refits: Iterable[Any]) -> float:
    """The variance that the usual formula misses in cross-validation. Each refit has its chances ``[arm - 1, row]``.

    Two folds' figures are correlated, because each fold helped to choose the rule that judges the other. That
    acts only through the decisions that change between refits, so their variance is counted a second time.
    """
    steps = values.scores(scores).T[1:]
    steps -= [[weighted_mean(step, scores.sample_weight)] for step in steps]
    by_refit = np.array([(steps * chances).sum(axis=0) for chances in refits])
    by_refit -= by_refit[0].copy()  # So that refits which agree give exactly 0.
    parts = [
        variance_of_mean(moved, scores.sample_weight, scores.clusters)
        for moved in by_refit - by_refit.mean(axis=0)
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
