"""What the rule does, what that gains or gives up, and whether held-out rows bear it out."""

from collections.abc import Iterable

from acupolicy.common.estimate import Estimate
from acupolicy.common.notes import in_interface
from acupolicy.common.text import titled
from acupolicy.evaluation.comparisons import clear_sign, only_arm
from acupolicy.evaluation.metrics import HELD_OUT
from acupolicy.evaluation.optimism import CORRECTED
from acupolicy.evaluation.result import Result
from acupolicy.learning.policy_classes import UNCONSTRAINED
from acupolicy.report.doubts import closing_words, opening_words
from acupolicy.report.goal import costs_in_goal, has_cost, prices_harm, why_preferred
from acupolicy.report.heterogeneity import p_words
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

_MAX_NAMED = 4
_CHECK = "check that your goal is the one you mean."
_SAVINGS = {"cost": "saves cost", "side effects": "avoids side effects"}
# A rule is unstable if fewer refits than this use one of its covariates, or if they agree on fewer decisions.
_MIN_USAGE, _MIN_AGREEMENT = 0.5, 0.7


def verdict(result: Result) -> str:
    return " ".join(verdict_sentences(result))


def verdict_sentences(result: Result) -> list[str]:
    """A hurried reader acts on the first sentence, so whatever speaks against the rule comes before the rule."""
    itself = only_arm(result.figures, result.coding)
    rival = _best_arm(result, result.allowed, itself)
    outcomes, gives_up = ([], False) if rival is None else _outcomes(result, itself, rival)
    rule, judged = [_description(result, itself), *outcomes], _comparisons(result, gives_up)
    if rival is None and itself is not None:
        said = _forbidden(result, itself)
    elif gives_up and rival is not None:
        said = [_trade(result, rival), *rule, *judged]
        if rival in _rivals(result, "better"):
            said.append(f"Its outcomes are still worse than those of {giving(result.coding, [rival])}.")
    elif _rivals(result, "worse"):
        whose = "The study" if result.judged_in_outcomes else "By your goal, the study"
        said = [f"{whose} speaks against this rule.", *judged, *rule]
    else:
        said = [*_no_evidence(result, itself, rival), *_may_give_up(result, rival), *rule, *judged]
    cautions = [
        *_no_variation(result, itself),
        *_lottery(result, itself),
        *_instability(result),
        *_broken_caps(result),
        *_advice(result, itself),
        *closing_words(result),
    ]
    against_practice, practice = practice_verdict(result)
    return [
        *opening_words(result),
        *_forced(result),
        *_uncertified(result, rival),
        *against_practice,
        *said,
        *practice,
        *cautions,
    ]


def _rivals(result: Result, how: str) -> list[int]:
    """The arms against which the rule is "better", "unclear" or "worse" on held-out rows."""
    return [own.arm for own in result.comparisons if own.how == how]


def _forced(result: Result) -> list[str]:
    """A cap on those missed rules out the control, and may so force a treatment that harms."""
    coding, gain = result.coding, result.this_rule.figures["outcome_vs_never"]
    if 0 in result.allowed or coding.sign * clear_sign(gain) >= 0:
        return []
    return [
        f"The cap forces treatment that does harm: {_CHECK}",
        f"Against {arm_name(coding, 0)}, it brings {_change(result, gain)}.",
    ]


def _uncertified(result: Result, rival: int | None) -> list[str]:
    """With no rival, `_forbidden` says so."""
    failed = result.learned.caps is not None and result.learned.caps.certified is False and rival is not None
    caps, better = result.goal.caps, "that would serve the goal better than treating nobody"
    return [f"No rule {better} was shown to keep to the caps ({caps.words()})."] if failed and caps else []


def _change(result: Result, gain: Estimate) -> str:
    return outcome_change(gain, units_of(result.run.scores), result.outcome_label)


def _trade(result: Result, rival: int) -> str:
    other = giving(result.coding, [rival])
    causes = result.this_rule.causes(rival) if result.goal.aim == "utility" else []
    if causes and set(causes) <= _SAVINGS.keys():
        return f"This rule {joined([_SAVINGS[own] for own in causes])}, at the price of worse outcomes than {other}."
    return f"This rule has worse outcomes than {other}: {_CHECK}"


def _may_give_up(result: Result, rival: int | None) -> list[str]:
    """Where the price on harm leads to worse outcomes, though the interval leaves that open."""
    if rival is None or not prices_harm(result):
        return []
    coding, own = result.coding, result.this_rule
    worse = coding.sign * own.figures[f"outcome_vs{coding.rivals[rival]}"].estimate < 0
    said = f"This rule may have worse outcomes than {giving(coding, [rival])}: {_CHECK}"
    return [said] if worse and "harm" in own.causes(rival) else []


def _no_variation(result: Result, itself: int | None) -> list[str]:
    """A rule that tells people apart, although the test does not show that the effect varies with what it reads."""
    if itself is not None:
        return []
    test = result.run.exploration.test.overall
    borne_out = {own.how for own in result.comparisons} == {"better"}
    said = f"The rule tells people apart, but a test does not show that the effect varies ({p_words(test.p_value)})."
    if test.shown:
        if borne_out or set(result.policy.features) & set(test.clear_modifiers):
            return []
        said = (
            f"The effect seems to vary ({p_words(test.p_value)}), but not clearly with what the rule reads."
        )
    if (
        prices_harm(result)
        or result.goal.caps is not None
        or result.run.scores.cost is not None
        or any(result.prices.values())
    ):
        return [f"{said} Its choices may follow the other parts of the goal, or chance."]
    return [said]


def _lottery(result: Result, itself: int | None) -> list[str]:
    """Under a budget, beating the control shows that treatment helps, and no more."""
    budget = result.goal.caps is not None and result.allowed == (0,) and itself is None
    said = "That does not show that its choice of whom to treat beats a lottery, which was not tested."
    return [said] if budget and _rivals(result, "better") == [0] else []


def _best_arm(result: Result, arms: Iterable[int], itself: int | None) -> int | None:
    """The one that would be best for everybody by outcomes alone, other than the rule's own."""
    coding, figures = result.coding, result.this_rule.figures
    gains = {arm: figures[f"outcome_vs{coding.rivals[arm]}"].estimate for arm in arms if arm != itself}
    return min(gains, key=lambda arm: coding.sign * gains[arm], default=None)


def _forbidden(result: Result, itself: int) -> list[str]:
    """What is withheld by a rule that gives everybody one arm, where the caps leave it no rival."""
    coding, caps = result.coding, result.learned.caps
    arm = _best_arm(result, range(len(coding.arms)), itself)
    assert arm is not None and result.goal.caps is not None
    gain, name = result.this_rule.figures[f"outcome_vs{coding.rivals[arm]}"], arm_name(coding, arm)
    said = [
        _description(result, itself),
        f"The caps ({result.goal.caps.words()}) do not allow {name} for all.",
        f"Compared with {name}, {arm_name(coding, itself)} brings on average {_change(result, gain)}.",
        *beside_benefit(result, arm),
    ]
    if caps is not None and caps.certified is False:
        return [*said, "No rule that treats anybody could be certified."]
    if coding.sign * clear_sign(gain) >= 0 or not (why := why_preferred(result, arm)):
        return said
    return [f"This rule gives nobody {name}, which has better outcomes: {_CHECK}", *said, *why]


def _description(result: Result, itself: int | None) -> str:
    coding, units = result.coding, units_of(result.run.scores)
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


def _no_evidence(result: Result, itself: int | None, rival: int | None) -> list[str]:
    """That the rule is not shown to beat the control, or the best single arm other than its own."""
    how, coding = {own.arm: own.how for own in result.comparisons}, result.coding
    if itself != 0 and 0 in result.allowed and how.get(0) != "better":
        # A clear difference in outcomes tells the two apart, if no search or no price on harm has a part in it.
        plain = 0 not in how or itself is not None or not result.judged_in_outcomes
        if not (plain and clear_sign(result.this_rule.figures["outcome_vs_never"])):
            return [
                f"The study cannot tell this rule from {giving(coding, [0])}, and gives no reason to follow it."
            ]
    against_control = itself == 0 or (itself is not None and rival == 0)
    if rival is None or against_control or how.get(rival) != "unclear":
        return []
    simply = "simply " * (itself is None)
    return [f"The study does not show that this rule is any better than {simply}{giving(coding, [rival])}."]


def _outcomes(result: Result, itself: int | None, rival: int) -> tuple[list[str], bool]:
    """The outcomes against that rival's, and whether the goal clearly gives some up."""
    coding, own, units = result.coding, result.this_rule, units_of(result.run.scores)
    gain, label = own.figures[f"outcome_vs{coding.rivals[rival]}"], result.outcome_label
    sign, counted = counted_outcome(coding, label)
    size, interval = change_words(gain, units, sign)
    if coding.binary:
        said = f"That means {so_many(size, counted)} {units.per} than {giving(coding, [rival])}"
    else:
        said = f"That changes mean {titled(coding.outcome, label)}, where {coding.good} is better, by {size}"
        said += f" against {giving(coding, [rival])}"
    source = {CORRECTED: "; estimated by a model", HELD_OUT: "; held-out"}[own.sample] * (itself is None)
    chance = "95% interval" + ", allowing for hidden confounding," * (result.confounding > 1)
    why = why_preferred(result, rival) if coding.sign * gain.estimate < 0 else []
    return [f"{said} ({chance} {interval}{source}).", *beside_benefit(result, rival), *why], bool(
        why
    ) and coding.sign * clear_sign(gain) < 0


def _comparisons(result: Result, gives_up: bool) -> list[str]:
    """Cross-validation judges the procedure, and says so."""
    if HELD_OUT not in result.figures:
        return ["No rows were held out, so nothing here shows that the rule does better for new people."]
    measure = "your goal" if result.goal.aim == "utility" else "mean outcome"
    if prices_harm(result):
        measure += ", which takes the worst case for how many are harmed"
    elif has_cost(result):
        measure += f", which is outcomes less {costs_in_goal(result)}"
    if result.confounding > 1:
        measure += f", and allowing for hidden confounding of strength {result.confounding:g}"
    found = {how: _rivals(result, how) for how in ("worse", "unclear", "better")}
    subject = "this way of learning a rule" if result.refits else "the rule"
    lead = f"Judged on held-out rows by {measure}, {subject}"
    if gives_up and not result.judged_in_outcomes:
        lead = f"Judged on held-out rows not by outcomes but by {measure}, {subject}"
    said: list[str] = []
    for how, rivals in ((how, rivals) for how, rivals in found.items() if rivals):
        claim = f"does {how} than {giving(result.coding, rivals, 'and than')}"
        if how == "unclear":
            claim = f"is no better than {giving(result.coding, rivals)}, as far as these data can tell"
        said.append(f"{'It' if said else lead} {claim}.")
    return said


def _advice(result: Result, itself: int | None) -> list[str]:
    plan, found = result.run.plan, {own.how for own in result.comparisons}
    unbeaten = "worse" in found or ("unclear" in found and result.confounding == 1)
    searched = itself is None and not plan.settings.regularize and plan.policy_class not in UNCONSTRAINED
    advice = "The rule may follow a chance pattern, which `regularize=True` guards against."
    return [in_interface(advice)] if unbeaten and searched and result.goal.aim != "harmed_upper" else []


def _instability(result: Result) -> list[str]:
    if (stability := result.stability) is None:
        return []
    n_refits = len(result.refits)
    rare = [
        f"{name} in only {round(stability.usage[name] * n_refits)}"
        if stability.usage[name]
        else f"{name} in none"
        for name in result.policy.features
        if stability.usage[name] < _MIN_USAGE
    ]
    again = f"The rule is unstable: learned again {n_refits} times on most of the rows,"
    if rare:
        return [f"{again} it used {joined(rare[:_MAX_NAMED])}."]
    if stability.agreement < _MIN_AGREEMENT:
        units = units_of(result.run.scores)
        return [
            f"{again} it decided otherwise for {units.count(1 - stability.agreement)} people {units.per}."
        ]
    return []


def _broken_caps(result: Result) -> list[str]:
    if (caps := result.goal.caps) is None or HELD_OUT not in result.figures:
        return []
    figures, units = result.figures[HELD_OUT], units_of(result.run.scores)

    def counted(name: str) -> str:
        kind, _, side_effect = name.partition(":")
        value = figures[name].estimate
        if side_effect:
            return f"the extra {side_effect} is {units.cases(value)}"
        return f"the share {kind.replace('_upper', ' at worst')} is {units.count(value)}"

    return [
        f"On held-out rows {counted(name)} {units.per}, above its cap of {units.people * cap:g}."
        + " To make the cap hold for new people, set a confidence."
        * (name in caps.certifiable and not caps.confidence)
        for name, cap in caps.limits.items()
        if round(figures[name].estimate, units.decimals + 2) > cap
    ]
