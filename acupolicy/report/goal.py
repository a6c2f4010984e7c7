"""What the goal asks of a treatment, and why it may prefer a rule that gives fewer good outcomes."""

import math
from collections.abc import Mapping

import numpy as np

from acupolicy.common.estimate import weighted_mean
from acupolicy.common.notes import in_interface
from acupolicy.evaluation.flips import INDEPENDENCE
from acupolicy.evaluation.metrics import HELD_OUT
from acupolicy.evaluation.result import Result
from acupolicy.minimax.benefit import cost_of, would_pay_for_harm
from acupolicy.minimax.bounds import NO_LIMITS
from acupolicy.minimax.metric import Metric
from acupolicy.minimax.pieces import given
from acupolicy.minimax.utilities import Utility, asymmetry
from acupolicy.report.names import arm_name, capitalised, giving, joined
from acupolicy.report.units import units_of
from acupolicy.scores.table import ScoreTable

# With more than this share of people on each side of a risk of one half, no one risk ratio describes the demand.
_MIXED = 0.2
_OUT_OF_REACH = ", and with its cost by more than is possible"


def prices_harm(result: Result) -> bool:
    utility = result.goal.utility
    symmetric = asymmetry(utility) == 0 or would_pay_for_harm(result.scores, utility)
    return result.goal.aim == "utility" and not symmetric


def costs_in_goal(result: Result) -> str:
    """Words for what the goal takes off the outcomes, if anything."""
    costly = bool(getattr(result.goal.utility, "cost", None)) or result.scores.cost is not None
    return " and ".join(["cost"] * costly + ["the price of side effects"] * any(result.prices.values()))


def has_cost(result: Result) -> bool:
    return result.goal.aim == "utility" and bool(costs_in_goal(result))


def aim_words(result: Result) -> str:
    """The goal, for a reader who knows none of its terms."""
    goal, coding, utility = result.goal, result.coding, result.goal.utility
    if goal.aim != "utility":
        return f"The goal is to {goal.caps}."
    best = "the most good outcomes" if coding.counts_good else "the fewest bad outcomes"
    parts = [
        best if coding.binary else f"the {'highest' if coding.sign > 0 else 'lowest'} mean {coding.outcome}"
    ]
    if not isinstance(utility, Utility):
        parts = [f"the most value, where treating each kind of person is worth this much: {utility}"]
    elif prices_harm(result):
        parts.append(f"counting harm {utility.loss / utility.gain:.3g} times as much as help")
    scores, gain, cost = result.scores, getattr(utility, "gain", 1), getattr(utility, "cost", 0)
    worth = "a good outcome lost" if coding.counts_good else "a bad outcome"
    worth = worth if coding.binary else f"a unit of {coding.outcome}"
    worth = worth if isinstance(utility, Utility) else "a unit of that value"
    costs = (
        {f"person given {arm}": own for arm, own in cost.items()}
        if isinstance(cost, Mapping)
        else {"person treated": cost}
    )
    prices, by_row = costs | result.prices, scores.cost is not None
    counted = [
        f"each {name} as {price / gain:.3g} {'of' if price < gain else 'times'} {worth}"
        for name, price in prices.items()
        if price
    ]
    parts += [f"counting {joined(counted)}"] * bool(counted) + [
        "allowing for each person's own cost of treatment"
    ] * by_row
    parts += [f"with {goal.caps.words()}"] if goal.caps else []
    return f"The goal is {', '.join(parts)}."


def required_ratio(loss: float, comparator: str) -> float:
    """The risk ratio in favour of treatment, for the rarer outcome, above which it is given. The gain is 1.

    >>> [required_ratio(2, comparator) for comparator in ("oracle", "never", "always")]
    [1.5, 2, 1]
    """
    if loss > 1:
        return {"oracle": (loss + 1) / 2, "never": loss, "always": 1}[comparator]
    return {"oracle": 2 * loss / (loss + 1), "never": 1, "always": loss}[comparator]


def demand(result: Result, rival: int | None = None) -> str:
    """What the price on harm asks, as a clause. It is a risk ratio where the outcome is binary and the bounds plain.

    Beside it stands what treatment does on average, or else for those who are denied the ``rival``.
    """
    goal, coding, units = result.goal, result.coding, units_of(result.scores)
    if not isinstance(utility := goal.utility, Utility):
        return f"the utility ({utility}) does not value good outcomes alone"
    scores, whom = _concerned(result, rival)
    loss = f"a price of {utility.loss:g} on harm" + f", against {utility.gain:g} for help," * (
        utility.gain != 1
    )
    control, *treated = (weighted_mean(own, scores.sample_weight) for own in scores.gammas.T)
    plain = coding.binary and not coding.several and goal.odds_ratio == NO_LIMITS and goal.confounding == 1
    if not (plain and goal.against != "current" and 0 < control < 1 and 0 < treated[0] < 1):
        lost, won = (
            ("unit lost", "unit won")
            if utility.harm == "amount"
            else ("person harmed, at worst,", "one helped")
        )
        return f"{loss} counts each {lost} {utility.loss / utility.gain:.3g} times as much as each {won}"
    arm, ratio = arm_name(coding, 1), required_ratio(utility.loss / utility.gain, goal.against)
    if ratio == 1:
        return f"with this standard of care, {loss} asks only that {arm} does more good than harm"
    verb, bound = {True: "cut", False: "raise"}, "at least" if ratio > 1 else "up to"
    risk = f"{verb[ratio > 1]} the risk of a bad outcome by {bound} {abs(1 / ratio - 1):.0%}"
    chance = f"{verb[ratio < 1]} the chance of a good outcome by {bound} {abs(ratio - 1):.0%}"
    asks = f"{loss} {'asks' if ratio > 1 else 'allows'} {arm} to"
    side_effects = any(result.prices.values())
    cost = f", before its {'side effects and any cost' if side_effects else 'cost'}" * has_cost(result)
    if scores.means is not None and _MIXED < np.mean(scores.means.sum(axis=1) >= 1) < 1 - _MIXED:
        return f"{asks} {risk} where that risk is under one half, and elsewhere to {chance}{cost}"
    of_risk = control + treated[0] >= 1
    what, before, after = (risk, 1 - control, 1 - treated[0]) if of_risk else (chance, control, treated[0])
    price = weighted_mean(cost_of(scores, utility, 1) + np.zeros(len(scores)), scores.sample_weight)
    if ratio > 1 and not side_effects and (price := price / utility.gain) > 0:
        needed = (before - price) / ratio if of_risk else before * ratio + price
        cost = f", or {abs(needed / before - 1):.0%} with its cost" if 0 < needed < 1 else _OUT_OF_REACH
    return (
        f"{asks} {what}{cost}, and {whom} it {verb[after < before]}s it by {abs(after / before - 1):.0%}, "
        f"from {units.count(before)} to {units.count(after)} {units.per}"
    )


def _concerned(result: Result, rival: int | None) -> tuple[ScoreTable, str]:
    """Those who are denied the ``rival``, or else everybody, as far as they had a choice. Also words for them."""
    scores, coding = result.scores, result.coding
    where = ", where it is offered," * (1 in coding.partly_offered)
    whom = f"on average{where}"
    if rival is not None:
        scores = result.this_rule.scores_of_those_denied(rival)
        if result.only_arm is None and len(scores) < len(result.scores):
            whom = f"for those who {'do not get' if rival else 'get'} {arm_name(coding, 1)}{where}"
    if not coding.several and (rows := scores.rows_offered(1)).any() and not rows.all():
        scores = scores.take(rows)
    return scores, whom


def flip_words(result: Result) -> str:
    """Where the best single arm for everybody changes."""
    (arm, loss), utility, coding = result.this_rule.whole_study, result.goal.utility, result.coding
    if not isinstance(utility, Utility):
        return ""
    said = f"As one choice for everybody, the goal prefers {arm_name(coding, arm)}"
    if math.isnan(loss):
        return f"{said} at any usual price on harm."
    side = "below" if loss < utility.loss else "above"
    other = "another arm" if coding.several else arm_name(coding, 1 - arm)
    return f"{said}, and at a price on harm {side} about {loss:.3g} it prefers {other}."


def why_preferred(result: Result, rival: int) -> list[str]:
    """Why the goal prefers the rule to giving everybody the ``rival``, which has better outcomes."""
    if result.goal.aim != "utility":
        return [f"The goal is not the most good outcomes, but to {result.goal.caps}."]
    if not (causes := result.this_rule.causes(rival)):
        return []
    words = {
        "harm": demand(result, rival),
        "cost": f"it costs less, and the saving is worth as much as {_worth(result, _cost_saved(result, rival))}",
        "side effects": "at the prices given, the side effects that it avoids outweigh the outcomes",
        "confounding": "the goal allows for hidden confounding",
    }
    reasons = ", and because ".join(words[cause] for cause in causes)
    said = f"The rule is chosen {'only ' * (len(causes) == 1)}because {reasons}."
    return [said, *filter(None, [flip_words(result) * ("harm" in causes)])]


def _cost_saved(result: Result, rival: int) -> float:
    """Against giving everybody the rival, in good outcomes or in the outcome's units."""
    scores, decided = result.scores, result.run.decisions(result.policy)
    costs = (
        cost_of(scores, result.goal.utility, arm)
        * ((arm == rival) - given(decided, arm))
        * scores.rows_offered(arm)
        for arm in scores.treatments
    )
    saved = weighted_mean(sum(costs, np.zeros(len(scores))), scores.sample_weight)
    return saved / float(getattr(result.goal.utility, "gain", 1))


def _worth(result: Result, value: float) -> str:
    units = units_of(result.scores)
    if not isinstance(result.goal.utility, Utility):  # It puts no one value on a good outcome.
        return f"{units.amount(value)} units of the goal's value {units.per}"
    return units.amount(value) + (
        f" good outcomes {units.per}" if result.coding.binary else f" of {result.coding.outcome}"
    )


def cost_words(result: Result) -> list[str]:
    """What the rule spends on treatment."""
    spent = -_cost_saved(result, 0) if has_cost(result) else 0
    return [f"The goal counts the cost of its treatments as {_worth(result, spent)}."] * (spent > 0)


def net_words(result: Result, rival: int) -> list[str]:
    """The held-out net benefit, where the goal is outcomes less costs."""
    if prices_harm(result) or not has_cost(result) or not isinstance(utility := result.goal.utility, Utility):
        return []
    units, net = (
        units_of(result.scores),
        result.figures[HELD_OUT][Metric("advantage", rival)],
    )
    low, high = (units.amount(end / utility.gain, "+") for end in (net.ci_lower, net.ci_upper))
    return [
        f"Net of {costs_in_goal(result)}, its benefit over {giving(result.coding, [rival])} is worth "
        f"{_worth(result, net.estimate / utility.gain)} (95% interval {low} to {high})."
    ]


def price_words(result: Result, said: str) -> list[str]:
    """What the price on harm means, and what would reverse the rule. What the verdict has ``said`` is left out."""
    if not prices_harm(result):
        return []
    asks, flip = demand(result), flip_words(result)
    words = [f"{capitalised(asks)}."] * (asks.partition(" to ")[0] not in said) + [flip] * (flip not in said)
    units, reversed_by = units_of(result.scores), dict[str, list[str]]()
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
