"""Whether a rule beats the two rules that need no data."""

from acupolicy.errors import Doubt
from acupolicy.evaluation.judging import Result
from acupolicy.evaluation.metrics import HELD_OUT, IN_SAMPLE
from acupolicy.learning.classes import UNCONSTRAINED
from acupolicy.report.units import units_of
from acupolicy.report.wording import RIVALS

_CONSTANT = {0.0: "never", 1.0: "always"}


def verdict(result: Result) -> str:
    """Doubts come first, with the opening sentence of the first."""
    doubts = [note for note in result.notes if isinstance(note, Doubt)]
    said = ["Read the notes first: they put every figure in doubt.", doubts[0].gist] if doubts else []
    itself = _CONSTANT.get(round(result.figures[IN_SAMPLE]["treated"].estimate, 12))
    if itself is not None:
        said.append(f"The rule treats {'everybody' if itself == 'always' else 'nobody'}.")
    if HELD_OUT not in result.figures:
        said.append(
            "No rows were held out, so these in-sample figures do not say what the rule will do for new people."
        )
        return " ".join(said)
    return " ".join([*said, *_comparisons(result, itself), *_broken_caps(result)])


def _comparisons(result: Result, itself: str | None) -> list[str]:
    """A constant rule is not compared with ``itself``. Cross-validation judges the procedure, and says so."""
    priced = result.goal.aim == "utility"
    metric, sign, measure = (
        ("advantage", 1, "your goal") if priced else ("outcome", result.coding.sign, "mean outcome")
    )
    found: dict[str, list[str]] = {"worse": [], "unclear": [], "better": []}
    for rival in (rival for rival in RIVALS if rival != itself):
        gain = result.figures[HELD_OUT][f"{metric}_vs_{rival}"]
        low, high = sorted([sign * gain.ci_lower, sign * gain.ci_upper])
        found["better" if low > 0 else "worse" if high < 0 else "unclear"].append(RIVALS[rival])
    subject = "this way of learning a rule" if result.refits else "the rule"
    said: list[str] = []
    for how, rivals in ((how, rivals) for how, rivals in found.items() if rivals):
        claim = f"does {how} than {' and than '.join(rivals)}"
        if how == "unclear":
            claim = f"is no better than {' or '.join(rivals)}, as far as these data can tell"
        said.append(f"{'It' if said else f'Judged on held-out rows by {measure}, {subject}'} {claim}.")
    unbeaten = found["worse"] or found["unclear"]
    recipe = result.run.recipe
    if unbeaten and itself is None and not recipe.regularize and recipe.policy_class not in UNCONSTRAINED:
        said.append("It may be fitting noise: try regularize=True (--regularize).")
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
