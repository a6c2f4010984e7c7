"""How sure we are of a rule: what held-out rows say, and what else should give pause."""

from acupolicy.common.notes import in_interface
from acupolicy.evaluation.metrics import HELD_OUT
from acupolicy.evaluation.result import Result
from acupolicy.minimax.metric import Metric
from acupolicy.report.doubts import closing_words
from acupolicy.report.goal import costs_in_goal, has_cost, prices_harm
from acupolicy.report.heterogeneity import p_words
from acupolicy.report.names import giving, joined
from acupolicy.report.units import units_of
from acupolicy.rules.learning.policy_classes import UNCONSTRAINED

_MAX_NAMED = 4
# A rule is unstable if fewer refits than this use one of its covariates, or if they agree on fewer decisions.
_MIN_USAGE, _MIN_AGREEMENT = 0.5, 0.7


def held_out_words(result: Result, gives_up: bool) -> list[str]:
    """Cross-validation judges the procedure, and says so. A rule that ``gives_up`` outcomes may win by its goal."""
    if HELD_OUT not in result.figures:
        return ["No rows were held out, so nothing here shows that the rule does better for new people."]
    if not result.comparisons:
        return ["The caps leave no rival to test the rule against."]
    lead, measure = (
        "Tested in cross-validation" if result.refits else "Tested on people who were kept aside",
        "",
    )
    if prices_harm(result):
        measure = "the goal, which takes the worst case for how many are harmed"
    elif has_cost(result):
        measure = f"the goal, which is outcomes less {costs_in_goal(result)}"
    elif not result.judged_in_outcomes:
        measure = "the goal"
    if measure:
        lead += f", and judged {'not by outcomes but ' * gives_up}by {measure}"
    if result.confounding > 1:
        lead += f", and allowing for hidden confounding of strength {result.confounding:g}"
    lead += ", a rule learned in this way" if result.refits else ", the rule"
    said: list[str] = []
    for how in filter(result.rivals_by, ("worse", "unclear", "better")):
        rivals = result.rivals_by(how)
        claim = f"does {how} than {giving(result.coding, rivals, 'and than')}"
        if how == "unclear":
            claim = f"is not shown to do better than {giving(result.coding, rivals)}"
        said.append(f"{'It' if said else lead} {claim}.")
    return said


def about_rule(result: Result) -> list[str]:
    checks = _no_variation, _lottery, _instability, broken_caps, closing_words
    return [sentence for check in checks for sentence in check(result)]


def _no_variation(result: Result) -> list[str]:
    """A rule that tells people apart, although the test does not show that the effect varies with what it reads."""
    if result.only_arm is not None:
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
        or result.scores.cost is not None
        or any(result.prices.values())
    ):
        return [f"{said} Its choices may follow the other parts of the goal, or chance."]
    return [said]


def _lottery(result: Result) -> list[str]:
    """Under a budget, beating the control shows that treatment helps, and no more."""
    budget = result.goal.caps is not None and result.allowed == (0,) and result.only_arm is None
    said = "That does not show that its choice of whom to treat beats a lottery, which was not tested."
    return [said] if budget and result.rivals_by("better") == [0] else []


def advice(result: Result) -> list[str]:
    plan, found = result.plan, {own.how for own in result.comparisons}
    unbeaten = "worse" in found or ("unclear" in found and result.confounding == 1)
    searched = result.only_arm is None and not plan.regularize and plan.policy_class not in UNCONSTRAINED
    advice = "The rule may follow a chance pattern, which the default, `regularize=True`, guards against."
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
        units = units_of(result.scores)
        return [
            f"{again} it decided otherwise for {units.count(1 - stability.agreement)} people {units.per}."
        ]
    return []


def broken_caps(result: Result) -> list[str]:
    if (caps := result.goal.caps) is None or HELD_OUT not in result.figures:
        return []
    figures, units = result.figures[HELD_OUT], units_of(result.scores)

    def counted(metric: Metric) -> str:
        value = figures[metric].estimate
        if metric.side_effect is not None:
            return f"the extra {metric.side_effect} is {units.cases(value)}"
        return f"the share {metric.kind}{' at worst' if metric.end else ''} is {units.count(value)}"

    return [
        f"On held-out rows {counted(metric)} {units.per}, above its cap of {units.people * cap:g}."
        + " To make the cap hold for new people, set a confidence."
        * (metric in caps.certifiable and not caps.confidence)
        for metric, cap in caps.limits.items()
        if round(figures[metric].estimate, units.decimals + 2) > cap
    ]
