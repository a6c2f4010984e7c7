"""How far the goal would have to change for a decision to change."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from acupolicy.common.arrays import Floats, Ints
from acupolicy.minimax.bounds import NO_LIMITS, PLUG_IN, each_arms_bounds
from acupolicy.minimax.pieces import ActionValues
from acupolicy.minimax.utilities import Utility
from acupolicy.rules.learning.goals import Goal
from acupolicy.scores.table import ScoreTable
from acupolicy.study.design import ByName

# The losses that are tried, as multiples of the gain. Rewards are nearly linear in the loss between them.
_RATIOS = (0.05, 0.25, 0.5, 0.75, 0.9, 1.0, 1.1, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0, 20.0)
# Likewise the prices, as multiples of the one at which a side effect weighs as much as the rest of the goal.
_MULTIPLES = np.geomspace(1e-3, 100, 16)
INDEPENDENCE = "independence"


@dataclass(frozen=True, eq=False)
class Groups:
    """People who get one decision: each row's group from 0, such as its leaf, and each group's arm."""

    scores: ScoreTable
    members: Ints
    arms: Ints

    def totals(self, values: Floats) -> Floats:
        weights = self.scores.sample_weight
        return np.asarray(
            np.bincount(self.members, values if weights is None else values * weights, len(self.arms)), float
        )

    def earned(self, objective: ActionValues, scores: ScoreTable) -> Floats:
        """``[group, arm]``, by these rows' ``scores``."""
        return np.column_stack([self.totals(own) for own in objective.scores(scores).T])

    def margins(self, objective: ActionValues) -> Floats:
        """By how much each group's arm earns more than the best of the others."""
        earned = self.earned(objective, self.scores)
        is_own = np.equal.outer(self.arms, np.arange(earned.shape[1]))
        return np.asarray(earned[is_own] - np.where(is_own, -np.inf, earned).max(axis=1))


def everybody(scores: ScoreTable, goal: Goal) -> Groups:
    """One group, with the single arm that the goal prefers."""
    arm = np.argmax(goal.objective(scores).rewards(scores).sum(axis=0))
    return Groups(scores, np.zeros(len(scores), np.intp), np.array([arm]))


def flipping_losses(groups: Groups, goal: Goal) -> Floats:
    """For each group, the loss nearest to the goal's own at which its arm ties with another, or NaN."""
    utility, scores, flips = goal.utility, groups.scores, np.full(len(groups.arms), np.nan)
    if not isinstance(utility, Utility) or goal.aim != "utility":
        return flips
    tried = (
        replace(goal, utility=replace(utility, loss=loss))
        for loss in np.unique([utility.loss, *np.multiply(_RATIOS, utility.gain)])
    )
    goals = [own for own in tried if own.against != "always" or scores.n_arms == 2]
    losses = np.array([own.utility.loss for own in goals if isinstance(own.utility, Utility)])
    return _nearest_ties(groups, goals, losses, lambda tie: abs(np.log(tie / utility.loss)))


def flipping_prices(groups: Groups, goal: Goal, name: str) -> Floats:
    """The same for the price of a side effect."""
    scores = groups.scores
    price, spread = (scores.prices | goal.prices)[name], np.abs(scores.side_scores[name].effects).mean()
    if goal.aim != "utility" or not spread:
        return np.full(len(groups.arms), np.nan)
    even = np.abs(_unpriced(goal, scores).objective(scores).scores(scores)).mean() / spread
    prices = np.unique([0, price, *(even * _MULTIPLES)])
    goals = [replace(goal, prices=ByName(goal.prices | {name: own})) for own in prices]
    return _nearest_ties(groups, goals, prices, lambda tie: abs(tie - price))


def _unpriced(goal: Goal, scores: ScoreTable) -> Goal:
    return replace(goal, prices=ByName(dict.fromkeys(scores.prices, 0.0)))


def _nearest_ties(
    groups: Groups, goals: list[Goal], values: Floats, distance: Callable[[float], float]
) -> Floats:
    """The ``goals`` differ in one number, which has these ``values``. They share their bounds."""
    scores, region = groups.scores, goals[0].region(groups.scores)
    bounds, flips = each_arms_bounds(scores, goals[0].odds_ratio, PLUG_IN, region), []
    margins = [
        groups.margins(own.benefit(scores, bounds, PLUG_IN, region).objective(own.against)) for own in goals
    ]
    for own in np.transpose(margins):
        at = np.flatnonzero((own[:-1] > 0) != (own[1:] > 0))
        ties = values[at] + np.diff(values)[at] * own[at] / (own[at] - own[at + 1])
        flips.append(min(ties, key=distance, default=np.nan))
    return np.array(flips)


def causes(groups: Groups, goal: Goal, rival: int) -> list[str]:
    """The parts of the goal that prefer the groups' arms to the ``rival`` for everybody.

    The parts are "harm", "cost", "side effects" and "confounding". The causes are those without which a group that is
    denied the rival would get another arm. If no one part is needed, they are all that the goal has.
    """
    scores, utility = groups.scores, goal.utility
    without: dict[str, tuple[Goal, ScoreTable]] = {}
    if not isinstance(utility, Utility):
        without["harm"] = replace(goal, utility=Utility()), scores
    elif utility.loss != utility.gain:
        without["harm"] = replace(goal, utility=replace(utility, loss=utility.gain)), scores
    if getattr(utility, "cost", 0) or scores.cost is not None:
        free = replace(utility, cost=0.0) if isinstance(utility, Utility) else utility
        without["cost"] = replace(goal, utility=free), replace(scores, cost=None)
    if any((scores.prices | goal.prices).values()):
        without["side effects"] = _unpriced(goal, scores), scores
    if goal.confounding > 1:
        without["confounding"] = replace(goal, confounding=1.0), scores

    denied = groups.arms != rival

    def earned(by: Goal, on: ScoreTable) -> Floats:
        return np.asarray(groups.earned(replace(by, comparator=goal.against).objective(on), on)[denied])

    own = earned(goal, scores)
    if own[np.arange(len(own)), groups.arms[denied]].sum() <= own[:, rival].sum():
        return []
    needed = [name for name, other in without.items() if (earned(*other).argmax(1) != own.argmax(1)).any()]
    return needed or list(without)


def reversals(groups: Groups, goal: Goal) -> dict[str, float]:
    """For each other comparator, and for independent outcomes, the share of people whose decision it would reverse."""
    scores = groups.scores
    names = ("oracle", "never") if scores.coding.several else ("oracle", "never", "always")
    others = {name: replace(goal, comparator=name) for name in names if name != goal.against}
    if (
        scores.coding.binary
        and scores.means is not None
        and goal.odds_ratio == NO_LIMITS
        and goal.confounding == 1
    ):
        others[INDEPENDENCE] = replace(goal, odds_ratio=(1.0, 1.0))
    sizes, held = groups.totals(np.ones(len(scores))), groups.margins(goal.objective(scores)) > 0
    lost = {name: held & (groups.margins(other.objective(scores)) < 0) for name, other in others.items()}
    return {name: float(sizes[own].sum() / sizes.sum()) for name, own in lost.items() if own.any()}
