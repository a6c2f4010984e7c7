"""What the goal asks of a treatment, and why it may prefer a rule that gives fewer good outcomes."""

import math

import numpy as np

from acupolicy.common.estimate import weighted_mean
from acupolicy.common.notes import in_interface
from acupolicy.evaluation.flips import INDEPENDENCE
from acupolicy.evaluation.result import Result, decisions
from acupolicy.minimax.benefit import cost_of, would_pay_for_harm
from acupolicy.minimax.bounds import NO_LIMITS
from acupolicy.minimax.pieces import given
from acupolicy.minimax.utilities import Utility, asymmetry
from acupolicy.report.names import arm_name
from acupolicy.report.units import units_of


def prices_harm(result: Result) -> bool:
    utility = result.goal.utility
    symmetric = asymmetry(utility) == 0 or would_pay_for_harm(result.run.scores, utility)
    return result.goal.aim == "utility" and not symmetric


def has_cost(result: Result) -> bool:
    stated = getattr(result.goal.utility, "cost", None)
    return result.goal.aim == "utility" and (bool(stated) or result.run.scores.cost is not None)


def required_ratio(loss: float, comparator: str) -> float:
    """The risk ratio in favour of treatment, for the rarer outcome, above which it is given. The gain is 1.

    >>> [required_ratio(2, comparator) for comparator in ("oracle", "never", "always")]
    [1.5, 2, 1]
    """
    if loss > 1:
        return {"oracle": (loss + 1) / 2, "never": loss, "always": 1}[comparator]
    return {"oracle": 2 * loss / (loss + 1), "never": 1, "always": loss}[comparator]


def demand(result: Result) -> str:
    """What the price on harm asks, as a clause. It is a risk ratio where the outcome is binary and the bounds plain."""
    goal, scores, coding = result.goal, result.run.scores, result.coding
    if not isinstance(utility := goal.utility, Utility):
        return f"the utility ({utility}) does not value good outcomes alone"
    loss = f"loss = {utility.loss:g}" + f" with gain = {utility.gain:g}" * (utility.gain != 1)
    ratio = required_ratio(utility.loss / utility.gain, goal.against)
    control, *treated = (weighted_mean(own, scores.sample_weight) for own in scores.gammas.T)
    plain = coding.binary and not coding.several and goal.odds_ratio == NO_LIMITS and goal.confounding == 1
    if not (plain and 0 < control < 1 and 0 < treated[0] < 1):
        lost, won = (
            ("unit lost", "unit won")
            if utility.harm == "amount"
            else ("person harmed, at worst,", "one helped")
        )
        return f"{loss} counts each {lost} {utility.loss / utility.gain:.3g} times as much as each {won}"
    arm = arm_name(coding, 1)
    if control + treated[0] >= 1:
        what, asked, seen = "the risk of a bad outcome", 1 / ratio - 1, (1 - treated[0]) / (1 - control) - 1
    else:
        what, asked, seen = "the chance of a good outcome", ratio - 1, treated[0] / control - 1
    if ratio == 1:
        return f"against this comparator, {loss} asks only that {arm} does more good than harm"
    verb = {True: "cut", False: "raise"}
    asks = f"asks {arm} to {verb[asked < 0]}" if ratio > 1 else f"allows {arm} to {verb[asked < 0]}"
    return (
        f"{loss} {asks} {what} by {'at least' if ratio > 1 else 'up to'} {abs(asked):.0%}"
        f"{', before its cost' * has_cost(result)}, and on average it {verb[seen < 0]}s it by {abs(seen):.0%}"
    )


def flip_words(result: Result) -> str:
    """Where the best single arm for everybody changes."""
    (arm, loss), utility, coding = result.this_rule.whole_study, result.goal.utility, result.coding
    if not isinstance(utility, Utility):
        return ""
    said = f"As one choice for everybody, the goal prefers {arm_name(coding, arm)}"
    if math.isnan(loss):
        return f"{said} at any usual loss."
    side = "below" if loss < utility.loss else "above"
    other = "another arm" if coding.several else arm_name(coding, 1 - arm)
    return f"{said}, and at a loss {side} about {loss:.3g} it prefers {other}."


def why_preferred(result: Result, rival: int, outcomes: float) -> list[str]:
    """Why the goal prefers the rule to giving everybody the ``rival``, against which it gains ``outcomes`` below 0."""
    goal, figures, coding = result.goal, result.this_rule.figures, result.coding
    if goal.aim != "utility":
        return [f"The goal is not the most good outcomes, but to {goal.caps}."]
    if not figures[f"advantage_vs{coding.rivals[rival]}"].estimate > 0 and result.confounding == 1:
        return []
    if has_cost(result) and isinstance(goal.utility, Utility):
        saved = _cost_saved(result, rival) / goal.utility.gain
        units = units_of(result.run.scores)
        worth = (
            f"{units.count(saved)} good outcomes {units.per}"
            if coding.binary
            else f"{saved:.3g} of {coding.outcome}"
        )
        if saved + outcomes > 0:
            return [
                f"It is preferred only because it costs less: at the cost that you gave, it saves the worth of {worth}."
            ]
    if prices_harm(result):
        return [f"It is preferred only because {demand(result)}.", *filter(None, [flip_words(result)])]
    return ["It is preferred only because the goal allows for hidden confounding."] * (goal.confounding > 1)


def _cost_saved(result: Result, rival: int) -> float:
    scores, decided = result.run.scores, decisions(result.policy, result.run.splits)
    costs = (
        cost_of(scores, result.goal.utility, arm) * ((arm == rival) - given(decided, arm))
        for arm in scores.treatments
    )
    return weighted_mean(sum(costs, np.zeros(len(scores))), scores.sample_weight)


def price_words(result: Result, said: str) -> list[str]:
    """What the price on harm means, and what would reverse the rule. What the verdict has ``said`` is left out."""
    if not prices_harm(result):
        return []
    asks, flip = demand(result), flip_words(result)
    words = [f"The price on harm: {asks}."] * (asks not in said) + [flip] * (flip not in said)
    units, reversed_by = units_of(result.run.scores), dict[str, list[str]]()
    for name, share in result.this_rule.reversals.items():
        cause = (
            f"assuming that a person's two outcomes are independent ({in_interface('`odds_ratio=1`')})"
            if name == INDEPENDENCE
            else f"the comparator {name}"
        )
        whom = "everybody" if share > 1 - 1e-9 else f"{units.count(share)} {units.per}"
        reversed_by.setdefault(whom, []).append(cause)
    return words + [
        f"The decision would be reversed for {whom} by {', or by '.join(causes)}."
        for whom, causes in reversed_by.items()
    ]
