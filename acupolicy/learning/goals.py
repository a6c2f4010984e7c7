"""What a rule is asked to achieve."""

from dataclasses import dataclass, field
from typing import Any

from acupolicy.common import checks
from acupolicy.data.arms import positions_of
from acupolicy.data.coding import Coding
from acupolicy.errors import InputError
from acupolicy.minimax.benefit import benefit_of, check_comparator, resolve_comparator
from acupolicy.minimax.bounds import (
    NO_LIMITS,
    PLUG_IN,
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
from acupolicy.scores.table import ScoreTable


@dataclass(frozen=True, kw_only=True)
class Caps:
    """Limits to keep to. Each is a share of all people.

    Beside a utility, or with ``treated`` alone, the rule is the best for the utility within the limits.

    Parameters
    ----------
    harmed
        At worst, at most this share is harmed. With no utility, the rule then misses as few as it can.
    missed
        At worst, at most this share is denied a treatment that would help. With no utility, the rule then
        harms as few as it can.
    treated
        At most this share is treated.
    confidence
        The probability with which the cap on harm must hold for new people. Half of the rows are kept aside to
        certify it.

    Examples
    --------
    >>> print(Caps(harmed=0.02, treated=0.3))
    miss as few as possible, with at most 2% harmed at worst and at most 30% treated
    """

    harmed: float | None = None
    missed: float | None = None
    treated: float | None = None
    confidence: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                vars(self)[name] = checks.share(value, name, closed=name != "confidence")
        if self.harmed is not None and self.missed is not None:
            raise InputError("Cap either harmed or missed, not both: the other is made as small as possible.")
        if self.confidence is not None and self.harmed is None:
            raise InputError(
                "confidence certifies the cap on harm. Set that cap too, or leave confidence out."
            )
        if self.confidence is not None and self.confidence < 0.5:
            raise InputError(f"confidence must be at least 0.5, such as 0.95, not {self.confidence:g}.")
        if not self.limits:
            raise InputError("Caps has no cap. Give at least one, such as Caps(harmed=0.02).")

    @property
    def limits(self) -> dict[str, float]:
        """Each cap, by the name of the metric that it limits."""
        caps = {"harmed_upper": self.harmed, "missed_upper": self.missed, "treated": self.treated}
        return {metric: cap for metric, cap in caps.items() if cap is not None}

    @property
    def minimised(self) -> str:
        return "missed_upper" if self.missed is None else "harmed_upper"

    @property
    def is_budget(self) -> bool:
        return self.harmed is None and self.missed is None

    def __str__(self) -> str:
        aim = (
            "do best" if self.is_budget else f"{'miss' if self.missed is None else 'harm'} as few as possible"
        )
        return f"{aim}, with {self.words()}"

    def words(self) -> str:
        limits = [
            f"at most {100 * cap:g}% {name.replace('_upper', ' at worst')}"
            for name, cap in self.limits.items()
        ]
        sure = "" if self.confidence is None else f", certified with {100 * self.confidence:g}% confidence"
        return " and ".join(limits) + sure


@dataclass(frozen=True)
class Goal:
    """``priced`` says that a utility or a cost was given beside the ``caps``."""

    utility: AnyUtility = field(default_factory=Utility)
    comparator: str = "oracle"
    odds_ratio: OddsRatio = NO_LIMITS
    caps: Caps | None = None
    priced: bool = False
    confounding: float = 1.0

    @property
    def aim(self) -> str:
        """ "utility", or the share to make least. Then the utility only serves to report losses."""
        return "utility" if self.caps is None or self.priced or self.caps.is_budget else self.caps.minimised

    @property
    def against(self) -> str:
        return resolve_comparator(self.comparator, self.utility)

    def objective(self, scores: ScoreTable, sides: Classifiers = PLUG_IN) -> ActionValues:
        region = self.region(scores)
        bounds = each_arms_bounds(scores, self.odds_ratio, sides, region)
        return benefit_of(scores, self.utility, bounds, sides, region).objective(self.against)

    def region(self, scores: ScoreTable) -> MeanBounds:
        if self.confounding > 1:
            self.check_coverage(scores.coding, scores.nuisance is not None)
        return mean_bounds(scores, self.confounding)

    def check_study(self, coding: Coding, scored_here: bool) -> None:
        """That this goal means something for these arms and this outcome."""
        check_comparator(self.against, len(coding.arms))
        if isinstance(self.utility, StratumUtility):
            coding.require_binary("A StratumUtility", "Use Utility(gain, loss, cost).")
        elif isinstance(self.utility.cost, ArmCosts):
            positions_of(self.utility.cost, coding.arms, "cost")
        if self.confounding > 1:
            self.check_coverage(coding, scored_here)
        if self.odds_ratio != NO_LIMITS:
            coding.require_binary("odds_ratio", "Leave it out, or recode the outcome.")

    def check_coverage(self, coding: Coding, scored_here: bool) -> None:
        if reason := self.uncovered(coding, scored_here):
            raise InputError(reason)

    def uncovered(self, coding: Coding, scored_here: bool) -> str:
        """Why hidden confounding cannot be bounded here, if it cannot."""
        if not coding.binary:
            return (
                "confounding needs a binary outcome: for any other, the bounds would take further models of its "
                "tails. Leave it out, or recode the outcome."
            )
        if coding.partly_offered:
            return (
                "confounding cannot be allowed for where an arm has a stated chance of 0, which no hidden cause could "
                "multiply. Leave it out, or keep only the arms and rows with a chance of each."
            )
        if not scored_here:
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
