"""Notes on a goal that may not mean in this study what its user takes it to."""

from acupolicy.common.notes import Note
from acupolicy.minimax.benefit import would_pay_for_harm
from acupolicy.minimax.utilities import AnyUtility, Utility, asymmetry
from acupolicy.rules.learning.goals import Goal
from acupolicy.scores.table import ScoreTable

_BY_AMOUNT = "prices harm by its size instead, and means the same in any units."


def utility_notes(utility: AnyUtility, scores: ScoreTable) -> list[Note]:
    if (
        scores.unit_harm
        or not isinstance(utility, Utility)
        or utility.harm != "chance"
        or not asymmetry(utility)
    ):
        return []
    if would_pay_for_harm(scores, utility):
        said = "With loss below gain, a continuous outcome would earn a bonus for each person harmed."
        detail = (
            f"The chance of harm is priced at zero instead, so the rule is that of loss {utility.gain:g}."
        )
    else:
        said = (
            f"With loss {utility.loss:g}, each person harmed, however slightly, costs as much as a further "
            f"{utility.loss / utility.gain - 1:.3g} in the units of {scores.coding.outcome!r}."
        )
        detail = "In other units, the rule would differ."
    return [
        Note(
            "price of harm",
            said,
            detail,
            advice=f'Utility(harm="amount") {_BY_AMOUNT}',
            command_advice=f"--harm amount {_BY_AMOUNT}",
        )
    ]


def trial_notes(goal: Goal, scores: ScoreTable) -> list[Note]:
    if goal.confounding == 1 or not scores.stated:
        return []
    return [
        Note(
            "unused setting",
            "The propensity was stated, as in a trial.",
            "If the arms were drawn at random, nothing hidden chose them, and "
            f"confounding={goal.confounding:g} only widens the bounds.",
        )
    ]
