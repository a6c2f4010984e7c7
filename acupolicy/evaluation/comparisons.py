"""How a rule stands against those that give everybody one arm."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.estimate import Estimate, averaged, weighted_mean
from acupolicy.evaluation.metrics import (
    HELD_OUT,
    IN_SAMPLE,
    Figures,
    estimate_metrics,
    metric_values,
)
from acupolicy.minimax.bounds import Classifiers
from acupolicy.rules.learning.goals import Goal
from acupolicy.scores.table import ScoreTable
from acupolicy.study.coding import Coding


@dataclass(frozen=True, eq=False)
class EvaluationSample:
    """The rows that judge a rule, and its decisions for them. For ``refits``, see `estimate_metrics`."""

    scores: ScoreTable
    sides: Classifiers
    decisions: Floats
    refits: Sequence[Floats] = ()

    def within(self, rows: Bools, by_row: bool) -> "EvaluationSample":
        refits = [own[rows] for own in self.refits]
        return EvaluationSample(
            self.scores.within(rows, by_row), self.sides.take(rows), self.decisions[rows], refits
        )


def figures_of(
    repeats: Sequence[EvaluationSample], goal: Goal, only: Collection[str] | None = None
) -> Figures:
    each = [
        estimate_metrics(own.scores, goal, own.sides, own.decisions, refits=own.refits, only=only)
        for own in repeats
    ]
    return mean_figures(each)


def mean_figures(each: Sequence[Figures]) -> Figures:
    return {name: averaged([own[name] for own in each]) for name in each[0]}


@dataclass(frozen=True)
class Comparison:
    """With giving everybody the ``arm``: by the held-out ``metric``, "better", "worse" or "unclear"."""

    arm: int
    metric: str
    how: str


def only_arm(figures: dict[str, Figures], coding: Coding) -> int | None:
    own = figures[IN_SAMPLE]
    shares = [1 - own["treated"].estimate, own["treated"].estimate]
    if coding.several:
        shares = [own[f"share:{label}"].estimate for label in coding.arms]
    only = [arm for arm, share in enumerate(shares) if round(share, 12) == 1]
    # A rule may also give an arm wherever it is offered, and the control elsewhere.
    changes = {arm: own[f"outcome_vs{coding.rivals[arm]}"] for arm in coding.partly_offered}
    only += [arm for arm, change in changes.items() if change.estimate == change.std_error == 0]
    return next(iter(only), None)


def allowed_arms(sample: EvaluationSample, goal: Goal) -> tuple[int, ...]:
    """The arms that the caps would allow for everybody."""
    scores, limits = sample.scores, {} if goal.caps is None else goal.caps.limits
    values = metric_values(scores, goal, sample.sides, sample.decisions)[0] if limits else {}

    def is_allowed(arm: int) -> bool:
        shares = {name: values[name].under(np.full(len(scores), arm)).score(scores) for name in limits}
        return all(
            weighted_mean(shares[name], scores.sample_weight) <= cap + 1e-12 for name, cap in limits.items()
        )

    return tuple(filter(is_allowed, range(scores.n_arms)))


def comparisons(
    figures: dict[str, Figures], goal: Goal, coding: Coding, allowed: Sequence[int]
) -> list[Comparison]:
    """A constant rule is not compared with itself, and no rule with one that the caps forbid."""
    kind, sign = ("advantage", 1) if goal.aim == "utility" else ("outcome", coding.sign)
    names = {arm: f"{kind}_vs{rival}" for arm, rival in enumerate(coding.rivals)}
    words, itself = {1: "better", -1: "worse", 0: "unclear"}, only_arm(figures, coding)
    return [
        Comparison(arm, name, words[sign * clear_sign(figures[HELD_OUT][name])])
        for arm, name in names.items()
        if arm != itself and arm in allowed and HELD_OUT in figures
    ]


def clear_sign(figure: Estimate) -> int:
    return int(figure.ci_lower > 0) - int(figure.ci_upper < 0)
