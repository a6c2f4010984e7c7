"""What a rule is asked to achieve, and where that may not mean in a study what its user takes it to."""

from dataclasses import dataclass, field
from typing import Any

from acupolicy.common.notes import Note
from acupolicy.errors import InputError
from acupolicy.minimax.benefit import (
    Benefit,
    benefit_of,
    check_comparator,
    resolve_comparator,
    would_pay_for_harm,
)
from acupolicy.minimax.bounds import (
    NO_LIMITS,
    PLUG_IN,
    Bounds,
    Classifiers,
    OddsRatio,
    check_odds_ratio,
    each_arms_bounds,
)
from acupolicy.minimax.confounding import MeanBounds, check_confounding, mean_bounds
from acupolicy.minimax.pieces import ActionValues
from acupolicy.minimax.utilities import (
    AnyUtility,
    ArmCosts,
    StratumUtility,
    Utility,
    check_utility,
    is_monotone,
)
from acupolicy.rules.caps.kinds import Caps
from acupolicy.scores.table import ScoreTable
from acupolicy.study.arms import positions_of
from acupolicy.study.design import ByName
from acupolicy.study.study import Outline


@dataclass(frozen=True)
class Goal:
    """``priced`` says that the utility is the aim beside the ``caps``, as it is if one or a cost was given.

    In a sweep, ``prices`` take the place of those that the side effects were given.
    """

    utility: AnyUtility = field(default_factory=Utility)
    comparator: str = "oracle"
    odds_ratio: OddsRatio = NO_LIMITS
    caps: Caps | None = None
    priced: bool = False
    confounding: float = 1.0
    prices: ByName = field(default_factory=ByName)

    @property
    def aim(self) -> str:
        """The word "utility", or the name of the share to make least. Then the utility only reports losses."""
        if self.caps is None or self.priced or self.caps.is_budget:
            return "utility"
        return self.caps.minimised.name(arms=())

    @property
    def against(self) -> str:
        return resolve_comparator(self.comparator, self.utility)

    def objective(self, scores: ScoreTable, sides: Classifiers = PLUG_IN) -> ActionValues:
        region = self.region(scores)
        bounds = each_arms_bounds(scores, self.odds_ratio, sides, region)
        return self.benefit(scores, bounds, sides, region).objective(self.against)

    def benefit(
        self, scores: ScoreTable, bounds: list[Bounds], sides: Classifiers, region: MeanBounds
    ) -> Benefit:
        return benefit_of(scores, self.utility, bounds, sides, region, self.prices)

    def region(self, scores: ScoreTable) -> MeanBounds:
        if self.confounding > 1:
            self.check_coverage(scores.outline)
        return mean_bounds(scores, self.confounding)

    def check_study(self, study: Outline) -> None:
        """That this goal means something for these arms and these outcomes."""
        coding = study.coding
        check_comparator(self.against, len(coding.arms))
        if self.against == "current" and not study.has_current:
            raise InputError(
                'The comparator "current" needs current practice. Give it with current= (--current): a column of '
                "decisions, a rule, or the treatment's column for care as it was given."
            )
        for name in (*self.prices, *((self.caps and self.caps.side_effects) or ())):
            if name not in study.prices:
                raise InputError(
                    f"{name!r} is no side effect of this study. Name it in side_effects= when you fit."
                )
        if isinstance(self.utility, StratumUtility):
            coding.require_binary("A StratumUtility", "Use Utility(gain, loss, cost).")
        elif isinstance(self.utility.cost, ArmCosts):
            positions_of(self.utility.cost, coding.arms, "cost")
        if self.confounding > 1:
            self.check_coverage(study)
            if study.prices or study.has_current:
                raise InputError(
                    "confounding does not go with side effects or with current practice, whose figures have no bounds "
                    "under it. Leave one of them out."
                )
        if self.odds_ratio != NO_LIMITS:
            coding.require_binary("odds_ratio", "Leave it out, or recode the outcome.")

    def check_coverage(self, study: Outline) -> None:
        if reason := self.uncovered(study):
            raise InputError(reason)

    def uncovered(self, study: Outline) -> str:
        """Why hidden confounding cannot be bounded here, if it cannot."""
        coding = study.coding
        if self.against == "current" or any((dict(study.prices) | self.prices).values()):
            return (
                'confounding does not go with a price on a side effect, or with the comparator "current": it would '
                "move those too, and they have no bounds under it. Leave one of them out."
            )
        if not coding.binary:
            return (
                "confounding needs a binary outcome: for any other, the bounds would take further models of its "
                "tails. Leave it out, or recode the outcome."
            )
        if not study.scored_here:
            return (
                "confounding needs each row's arm, outcome and propensity, which scores made elsewhere do not hold. "
                "Make them with double_robust_scores, which takes your own learners."
            )
        if self.odds_ratio != NO_LIMITS and not is_monotone(self.utility):
            return (
                "With odds_ratio, confounding needs a StratumUtility whose harmless and useless values lie between "
                "the harmful and the useful one, or its worst case is not at a corner. Leave one of the two out."
            )
        return ""


def check_goal(
    utility: Any, comparator: Any, odds_ratio: Any, caps: Any = None, confounding: Any = 1.0
) -> Goal:
    if caps is not None and not isinstance(caps, Caps):
        raise InputError(f"caps must be a Caps, such as Caps(harmed=0.02), not {caps!r}.")
    checked = check_utility(utility)
    resolve_comparator(comparator, checked)
    priced = caps is not None and utility is not None
    return Goal(
        checked, comparator, check_odds_ratio(odds_ratio), caps, priced, check_confounding(confounding)
    )


def utility_notes(utility: AnyUtility, scores: ScoreTable) -> list[Note]:
    """On a price on the chance of harm that cannot be applied as it was given."""
    if not would_pay_for_harm(scores, utility):
        return []
    return [
        Note(
            "price of harm",
            "With loss below gain, a continuous outcome would earn a bonus for each person harmed.",
            "The chance of harm is priced at zero instead, as if the loss were equal to the gain.",
            advice='Leave out harm="chance" to price harm by its amount.',
            command_advice="Give --harm amount to price harm by its amount.",
        )
    ]


def trial_notes(goal: Goal, scores: ScoreTable) -> list[Note]:
    """On hidden confounding where there can be none."""
    if goal.confounding == 1 or not scores.stated:
        return []
    detail = (
        f"If the arms were drawn at random, nothing hidden chose them, and confounding={goal.confounding:g} only "
        "widens the bounds."
    )
    return [Note("unused setting", "The propensity was stated, as in a trial.", detail)]
