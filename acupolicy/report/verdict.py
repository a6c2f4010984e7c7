"""Whether a rule beats the two rules that need no data."""

from acupolicy.common.notes import in_interface
from acupolicy.evaluation.comparisons import only_arm
from acupolicy.evaluation.metrics import HELD_OUT
from acupolicy.evaluation.result import Result
from acupolicy.learning.policy_classes import UNCONSTRAINED
from acupolicy.report.units import units_of
from acupolicy.report.wording import giving


def verdict(result: Result) -> str:
    return " ".join(verdict_sentences(result))


def verdict_sentences(result: Result) -> list[str]:
    """Doubts come first, with the headline of the first."""
    doubts = [note for note in result.notes if note.doubt]
    said = ["Read the notes first: they put every figure in doubt.", doubts[0].headline] if doubts else []
    if (itself := only_arm(result.figures, result.coding)) is not None:
        whom = f"treats {'everybody' if itself else 'nobody'}"
        said.append(
            f"The rule {f'gives everybody {result.coding.adjectives[itself]}' if result.coding.several else whom}"
            f"{result.coding.where(itself)}."
        )
    if HELD_OUT not in result.figures:
        said.append(
            "No rows were held out, so these in-sample figures do not say what the rule will do for new people."
        )
        return said
    return [*said, *_comparisons(result, itself), *_broken_caps(result)]


def _comparisons(result: Result, itself: int | None) -> list[str]:
    """Cross-validation judges the procedure, and says so."""
    measure = "your goal" if result.goal.aim == "utility" else "mean outcome"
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
    unbeaten = found["worse"] or (found["unclear"] and not hidden)
    plan = result.run.plan
    if (
        unbeaten
        and itself is None
        and not plan.settings.regularize
        and plan.policy_class not in UNCONSTRAINED
    ):
        said.append(in_interface("It may be fitting noise: try `regularize=True`."))
    return said


def _broken_caps(result: Result) -> list[str]:
    if (caps := result.goal.caps) is None:
        return []
    figures, decimals = result.figures[HELD_OUT], units_of(result.run.scores).decimals
    return [
        f"On held-out rows the share {name.replace('_upper', ' at worst')} is {figures[name].estimate:.{decimals}%}, "
        f"above its cap of {100 * cap:g}%."
        + " To make the cap hold for new people, set a confidence."
        * (name == "harmed_upper" and not caps.confidence)
        for name, cap in caps.limits.items()
        if round(figures[name].estimate, decimals + 2) > cap
    ]
