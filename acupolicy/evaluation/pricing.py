"""What a price on the chance of harm means for an outcome that has units."""

from acupolicy.minimax.benefit import would_pay_for_harm
from acupolicy.minimax.utilities import AnyUtility, Utility, asymmetry
from acupolicy.scores.table import ScoreTable

_BETTER = (
    'Utility(harm="amount") (--harm amount) prices harm by its size instead, and means the same in any units.'
)


def price_notes(utility: AnyUtility, scores: ScoreTable) -> list[str]:
    if (
        scores.unit_harm
        or not isinstance(utility, Utility)
        or utility.harm != "chance"
        or not asymmetry(utility)
    ):
        return []
    if would_pay_for_harm(scores, utility):
        return [
            "With loss below gain, a continuous outcome would earn a bonus for each person harmed. The chance of harm "
            f"is priced at zero instead, so the rule is that of loss {utility.gain:g}. {_BETTER}"
        ]
    return [
        f"With loss {utility.loss:g}, each person harmed, however slightly, costs as much as a further "
        f"{utility.loss / utility.gain - 1:.3g} in the units of {scores.coding.outcome!r}. In other units, the rule "
        f"would differ. {_BETTER}"
    ]
