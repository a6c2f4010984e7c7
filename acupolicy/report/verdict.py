"""What the rule does, what that gains or gives up, and whether held-out rows bear it out."""

from acupolicy.common.notes import in_interface
from acupolicy.common.text import titled
from acupolicy.evaluation.comparisons import clear_sign, only_arm
from acupolicy.evaluation.metrics import HELD_OUT
from acupolicy.evaluation.optimism import CORRECTED
from acupolicy.evaluation.result import Result
from acupolicy.learning.policy_classes import UNCONSTRAINED
from acupolicy.report.doubts import closing_words, opening_words
from acupolicy.report.goal import has_cost, prices_harm, why_preferred
from acupolicy.report.names import arm_name, change_words, counted_outcome, giving, joined
from acupolicy.report.units import units_of
from acupolicy.report.wording import shares_given

_MAX_NAMED = 4
# A rule is unstable if fewer refits than this use one of its covariates, or if they agree on fewer decisions.
_MIN_USAGE, _MIN_AGREEMENT = 0.5, 0.7


def verdict(result: Result) -> str:
    return " ".join(verdict_sentences(result))


def verdict_sentences(result: Result) -> list[str]:
    """Whatever speaks against acting on the rule comes before the claim that it is better."""
    itself = only_arm(result.figures, result.coding)
    described, (outcomes, gives_up) = _description(result, itself), _outcomes(result, itself)
    judged, failed = _comparisons(result, itself), any(own.how == "worse" for own in result.comparisons)
    if gives_up:
        said = [described, *outcomes, *judged]
    elif failed:
        said = [*judged, described, *outcomes]
    else:
        said = [*_no_evidence(result, itself), described, *outcomes, *judged]
    return [
        *opening_words(result),
        *said,
        *_instability(result, itself),
        *_broken_caps(result),
        *closing_words(result),
    ]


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
    return f"Of every {units.people:,} people, the rule {shares}{marked}, choosing by {read}."


def _no_evidence(result: Result, itself: int | None) -> list[str]:
    """A clear difference in outcomes tells the two apart, if no search or no price on harm has a part in it."""
    if itself == 0 or 0 not in result.allowed:
        return []
    differs = clear_sign(result.this_rule.figures["outcome_vs_never"]) != 0
    control = next((own.how for own in result.comparisons if own.arm == 0), None)
    plain = control is None or itself is not None or not result.judged_in_outcomes
    if control == "better" or (differs and plain):
        return []
    return [f"The study cannot tell this rule from {giving(result.coding, [0])}."]


def _outcomes(result: Result, itself: int | None) -> tuple[list[str], bool]:
    """Against the best other constant rule by outcomes alone, and whether the goal clearly gives some up."""
    coding, own, units = result.coding, result.this_rule, units_of(result.run.scores)
    gains = {arm: own.figures[f"outcome_vs{coding.rivals[arm]}"] for arm in result.allowed if arm != itself}
    if not gains:
        return [], False
    rival = min(gains, key=lambda arm: coding.sign * gains[arm].estimate)
    gain, label = gains[rival], result.outcome_label
    sign, counted = counted_outcome(coding, label)
    size, interval = change_words(gain, units, sign)
    if coding.binary:
        said = f"That means {size} {counted} {units.per} than {giving(coding, [rival])}"
    else:
        said = f"That changes mean {titled(coding.outcome, label)}, where {coding.good} is better, by {size}"
        said += f" against {giving(coding, [rival])}"
    source = {CORRECTED: "; a model's estimate", HELD_OUT: "; held-out"}[own.sample] * (itself is None)
    chance = "95% interval" + ", allowing for hidden confounding," * (result.confounding > 1)
    lost = coding.sign * gain.estimate
    why = why_preferred(result, rival, lost) if lost < 0 else []
    return [f"{said} ({chance} {interval}{source}).", *why], bool(why) and coding.sign * clear_sign(gain) < 0


def _comparisons(result: Result, itself: int | None) -> list[str]:
    """Cross-validation judges the procedure, and says so."""
    if HELD_OUT not in result.figures:
        return ["No rows were held out, so nothing here shows that the rule does better for new people."]
    extras = ["possible harm"] * prices_harm(result) + ["cost"] * has_cost(result)
    measure = "your goal" if result.goal.aim == "utility" else "mean outcome"
    measure += f", which weighs {joined(extras)} as well as outcomes" if extras else ""
    if hidden := result.confounding > 1:
        measure += f", and allowing for hidden confounding of strength {result.confounding:g}"
    found = {
        how: [own.arm for own in result.comparisons if own.how == how]
        for how in ("worse", "unclear", "better")
    }
    subject = "this way of learning a rule" if result.refits else "the rule"
    said: list[str] = []
    for how, rivals in ((how, rivals) for how, rivals in found.items() if rivals):
        claim = f"does {how} than {giving(result.coding, rivals, 'and than')}"
        if how == "unclear":
            claim = f"is no better than {giving(result.coding, rivals)}, as far as these data can tell"
        said.append(f"{'It' if said else f'Judged on held-out rows by {measure}, {subject}'} {claim}.")
    unbeaten, plan = found["worse"] or (found["unclear"] and not hidden), result.run.plan
    if (
        unbeaten
        and itself is None
        and not plan.settings.regularize
        and plan.policy_class not in UNCONSTRAINED
    ):
        said.append(in_interface("It may be fitting noise: try `regularize=True`."))
    return said


def _instability(result: Result, itself: int | None) -> list[str]:
    if (stability := result.stability) is None:
        return []
    n_refits = len(result.refits)
    rare = [
        f"{round(stability.usage[name] * n_refits) or 'none'} use {name}"
        for name in result.policy.features
        if stability.usage[name] < _MIN_USAGE
    ]
    if rare:
        return [
            f"The rule is unstable: of {n_refits} refits, each on most of the rows, {joined(rare[:_MAX_NAMED])}."
        ]
    if stability.agreement < _MIN_AGREEMENT:
        units = units_of(result.run.scores)
        return [
            "The rule is unstable: refits on most of the rows decide otherwise for "
            f"{units.count(1 - stability.agreement)} {units.per}."
        ]
    return []


def _broken_caps(result: Result) -> list[str]:
    if (caps := result.goal.caps) is None or HELD_OUT not in result.figures:
        return []
    figures, units = result.figures[HELD_OUT], units_of(result.run.scores)
    return [
        f"On held-out rows the share {name.replace('_upper', ' at worst')} is {units.count(figures[name].estimate)} "
        f"{units.per}, above its cap of {units.people * cap:g}."
        + " To make the cap hold for new people, set a confidence."
        * (name == "harmed_upper" and not caps.confidence)
        for name, cap in caps.limits.items()
        if round(figures[name].estimate, units.decimals + 2) > cap
    ]
