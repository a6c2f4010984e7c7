"""What the rule does, what that gains or gives up, and whether held-out rows bear it out."""

from dataclasses import dataclass

from acupolicy.common.estimate import Estimate
from acupolicy.common.text import titled
from acupolicy.errors import printable
from acupolicy.evaluation.comparisons import clear_sign
from acupolicy.evaluation.metrics import HELD_OUT
from acupolicy.evaluation.optimism import CORRECTED
from acupolicy.evaluation.result import Result
from acupolicy.minimax.metric import effect_of, gain_vs
from acupolicy.report import cautions
from acupolicy.report.doubts import opening_words
from acupolicy.report.goal import costs_in_goal, has_cost, prices_harm, why_preferred
from acupolicy.report.names import (
    arm_name,
    change_words,
    counted_outcome,
    giving,
    joined,
    outcome_change,
    so_many,
)
from acupolicy.report.practice import practice_verdict
from acupolicy.report.side_effects import beside_benefit
from acupolicy.report.units import units_of
from acupolicy.report.wording import shares_given

CHECK = ": check that your goal is the one you mean."
_MAX_NAMED = 4
_SAVINGS = {"cost": "saves cost", "side effects": "avoids side effects"}


@dataclass(frozen=True)
class Verdict:
    """Sentences in the order in which they are read.

    A hurried reader acts on the first, so whatever speaks against the rule comes before the rule.
    The ``rival`` is the arm that the outcomes are compared with.
    """

    rival: int
    warnings: list[str]
    rule: list[str]
    outcomes: list[str]
    reasons: list[str]
    tested: list[str]
    practice: list[str]
    side_effects_of_change: list[str]
    cautions: list[str]
    advice: list[str]

    def sentences(self) -> list[str]:
        return [own for part in vars(self).values() if isinstance(part, list) for own in part]


def verdict(result: Result) -> str:
    return printable(" ".join(verdict_of(result).sentences()))


def verdict_of(result: Result) -> Verdict:
    coding, itself = result.coding, result.only_arm
    # If the caps leave no rival, the arm that is withheld stands in.
    others = [arm for arm in range(len(coding.arms)) if arm != itself]
    allowed = [arm for arm in others if arm in result.allowed]
    rival = min(allowed or others, key=lambda arm: coding.sign * gain_over(result, arm).estimate)
    gain, rule = gain_over(result, rival), [_description(result, itself)]
    reasons = (
        why_preferred(result, rival) if coding.sign * gain.estimate < 0 and not _uncertified(result) else []
    )
    gives_up = bool(reasons) and coding.sign * clear_sign(gain) < 0
    tested = cautions.held_out_words(result, gives_up)
    if not allowed and result.goal.caps is not None:
        name = arm_name(coding, rival)
        rule.append(f"The caps ({result.goal.caps.words()}) do not allow {name} for all.")
        warnings = [f"This rule gives nobody {name}, which has better outcomes{CHECK}"] * (
            gives_up and itself is not None
        )
    elif gives_up:
        warnings = [_trade(result, rival)]
        if rival in result.rivals_by("better"):
            tested.append(f"Its outcomes are still worse than those of {giving(coding, [rival])}.")
    elif (
        coding.sign * clear_sign(gain) < 0 and not result.rivals_by("worse") and not result.judged_in_outcomes
    ):
        warnings = [f"This rule has worse outcomes than {giving(coding, [rival])}{CHECK}"]
    elif worse := result.rivals_by("worse"):
        whose = "The study" if result.judged_in_outcomes else "For this goal, the study"
        warnings = [f"{whose} speaks against this rule, and for {giving(coding, worse)}."]
    else:
        warnings = [*_no_evidence(result, itself, rival), *_may_give_up(result, rival)]
    against_practice, practice, side_effects = practice_verdict(result)
    return Verdict(
        rival,
        [*opening_words(result), *_forced(result), *_uncertified(result), *against_practice, *warnings],
        rule,
        [outcome_words(result, rival, "That", result.outcome_label), *beside_benefit(result, rival)],
        reasons,
        tested,
        practice,
        side_effects,
        cautions.about_rule(result),
        cautions.advice(result),
    )


def gain_over(result: Result, arm: int) -> Estimate:
    """The printed rule's mean outcome, less that of giving everybody the arm."""
    return result.this_rule.figures[gain_vs(arm)]


def _forced(result: Result) -> list[str]:
    """A cap on those missed rules out the control, and may so force a treatment that harms."""
    coding, gain = result.coding, gain_over(result, 0)
    if 0 in result.allowed or coding.sign * clear_sign(gain) >= 0:
        return []
    change = outcome_change(gain, units_of(result.scores), result.outcome_label)
    return [
        f"The cap forces treatment that does harm{CHECK}",
        f"Against {arm_name(coding, 0)}, it brings {change}.",
    ]


def _uncertified(result: Result) -> list[str]:
    failed = result.learned.caps is not None and result.learned.caps.certified is False
    caps, better = result.goal.caps, "that would serve the goal better than treating nobody"
    return [f"No rule {better} was shown to keep to the caps ({caps.words()})."] if failed and caps else []


def _trade(result: Result, rival: int) -> str:
    other = giving(result.coding, [rival])
    causes = result.this_rule.causes(rival) if result.goal.aim == "utility" else []
    if causes and set(causes) <= _SAVINGS.keys():
        return f"This rule {joined([_SAVINGS[own] for own in causes])}, at the price of worse outcomes than {other}."
    return f"This rule has worse outcomes than {other}{CHECK}"


def _may_give_up(result: Result, rival: int) -> list[str]:
    """Where the price on harm leads to worse outcomes, though the interval leaves that open."""
    if not prices_harm(result):
        return []
    coding, own = result.coding, result.this_rule
    worse = coding.sign * gain_over(result, rival).estimate < 0
    said = f"This rule may have worse outcomes than {giving(coding, [rival])}{CHECK}"
    return [said] if worse and "harm" in own.causes(rival) else []


def _description(result: Result, itself: int | None) -> str:
    coding, units = result.coding, units_of(result.scores)
    marked = "" if coding.has_arm_names else f" ({coding.treatment} = {coding.arms[itself != 0]})"
    if itself is not None and coding.has_arm_names:
        return f"The rule gives everybody {arm_name(coding, itself)}{coding.where(itself)}."
    if itself is not None:
        return f"The rule treats {'everybody' if itself else 'nobody'}{coding.where(itself)}{marked}."
    titles = [column.title for column in result.policy.columns]
    read = joined(titles) if len(titles) <= _MAX_NAMED else f"{len(titles)} covariates"
    shares = shares_given(result.this_rule.figures, units)
    budget = None if result.goal.caps is None else result.goal.caps.treated
    capped = "" if budget is None else f", and may treat at most {units.people * budget:,g}"
    return f"Of every {units.people:,} people, the rule {shares}{marked}, choosing by {read}{capped}."


def _no_evidence(result: Result, itself: int | None, rival: int) -> list[str]:
    """That the rule is not shown to beat the control, or the best single arm other than its own."""
    how, coding = {own.arm: own.how for own in result.comparisons}, result.coding
    unproven = itself != 0 and 0 in result.allowed and how.get(0) != "better"
    if unproven and (said := _against_control(result, tested=0 in how)):
        return [said]
    against_control = itself == 0 or (itself is not None and rival == 0)
    if against_control or how.get(rival) != "unclear":
        return []
    simply = "simply " * (itself is None)
    return [f"The study does not show that this rule is any better than {simply}{giving(coding, [rival])}."]


def _against_control(result: Result, tested: bool) -> str:
    """For a rule that held-out rows do not put ahead of the control."""
    coding, sign = result.coding, result.coding.sign * clear_sign(gain_over(result, 0))
    # A clear difference in outcomes tells the two apart, if no search or no price on harm has a part in it.
    if sign and not (tested and result.only_arm is None and result.judged_in_outcomes):
        costs = ["the harm that it may do"] * prices_harm(result)
        costs += [costs_in_goal(result).replace("cost", "its cost")] * has_cost(result)
        said = f"The study does not show that this rule's benefit outweighs {joined(costs)}."
        return said * (tested and sign > 0 and bool(costs))
    effects = [coding.sign * clear_sign(result.effects[effect_of(arm)]) for arm in range(1, len(coding.arms))]
    if result.allowed == (0,) and result.judged_in_outcomes and 1 in effects:
        helpful = arm_name(coding, 1 + effects.index(1))
        return (
            f"On average {helpful} helps, but the study does not show that this is the way to share it out."
        )
    return f"The study cannot tell this rule from {giving(coding, [0])}, and gives no reason to follow it."


def outcome_words(result: Result, rival: int, subject: str, label: str | None, held_out: bool = False) -> str:
    """Against giving everybody the rival: the printed rule's outcomes, or those that were ``held_out``."""
    coding, units, gain = result.coding, units_of(result.scores), gain_over(result, rival)
    source = {CORRECTED: "; estimated by a model", HELD_OUT: "; held-out"}[result.this_rule.sample]
    if held_out:
        gain = result.figures[HELD_OUT][gain_vs(rival)]
    sign, counted = counted_outcome(coding, label)
    size, interval = change_words(gain, units, sign)
    if coding.binary:
        said = f"means {so_many(size, counted)} {units.per} than"
    else:
        said = f"changes mean {titled(coding.outcome, label or '')}, where {coding.good} is better, by {size} against"
    chance = "95% interval" + ", allowing for hidden confounding," * (result.confounding > 1)
    source *= result.only_arm is None and not held_out
    return f"{subject} {said} {giving(coding, [rival])} ({chance} {interval}{source})."
