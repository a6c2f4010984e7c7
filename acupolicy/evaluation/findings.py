"""What a study found, as numbers and labels. The recommendation and the answers are read from this alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from acupolicy.common.estimate import Estimate
from acupolicy.common.notes import Note
from acupolicy.minimax.metric import LOTTERY as LOTTERY
from acupolicy.minimax.metric import Metric
from acupolicy.rules.learning.goals import Goal
from acupolicy.study.coding import Coding
from acupolicy.study.gaps import Gap

# What could be done: an arm's position, for giving it to everybody, or `RULE`, `CURRENT` or `LOTTERY`.
Option: TypeAlias = int | str
RULE, CURRENT = "rule", "current"
# The kinds of figure that test a rule, because no row that judges it helped to choose it.
CROSS_VALIDATED, SUPPLIED = "cross-validated", "supplied rows"
TESTS = (CROSS_VALIDATED, "held-out", SUPPLIED)


def times(figure: Estimate, factor: float) -> Estimate:
    low, high = sorted((factor * figure.ci_lower, factor * figure.ci_upper))
    return Estimate(factor * figure.estimate, abs(factor) * figure.std_error, low, high)


@dataclass(frozen=True)
class Contrast:
    """One option less another: in the mean outcome, by the goal, and in the cases of each side effect.

    The ``goal`` is counted in good outcomes, or in the outcome's units, and higher is better.
    """

    outcome: Estimate
    goal: Estimate
    side_effects: Mapping[str, Estimate] = field(default_factory=dict)

    def times(self, factor: float) -> "Contrast":
        cases = {name: times(own, factor) for name, own in self.side_effects.items()}
        return Contrast(times(self.outcome, factor), times(self.goal, factor), cases)


class Draw(NamedTuple):
    """A lottery gives everybody this chance of the arm."""

    arm: int
    chance: float


class Errors(NamedTuple):
    """The bounds on the share of people whom an option harms, and the upper bound on the share that it misses."""

    least_harmed: float
    most_harmed: float
    most_missed: float


class Spared(NamedTuple):
    """The rule keeps an ``arm`` from ``n`` people. By the rule's own figures, its ``effect`` on them is clearly bad."""

    arm: int
    n: int
    effect: Estimate


class Sacrifice(NamedTuple):
    """The ``rival`` has better outcomes than the ``option``. The ``causes`` are "caps", or as in `flips.causes`.

    Where the price on harm is a cause, the best single arm changes at the price ``flips_at_loss``.
    """

    option: Option
    rival: Option
    causes: tuple[str, ...] = ()
    flips_at_loss: float = math.nan


class GroupCaps(NamedTuple):
    """Caps hold in each level of the ``column``. The ``change`` in the mean outcome is from caps on the average alone.

    It is of the kind ``sample``, and the two rules may be the ``same``. For ``too_small``, see `CapsOutcome`.
    """

    column: str
    change: Estimate
    sample: str
    same: bool
    too_small: tuple[str, ...]


class Headroom(NamedTuple):
    """No rule of the class gains more than the ``limit`` over the best single arm, in the units of `Contrast.goal`.

    That is trees of this ``depth``, or else threshold rules, that read any of these ``covariates``.
    """

    limit: float
    depth: int | None
    covariates: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Findings:
    """From a fit, or from a study that judges a rule which was learned elsewhere.

    Attributes
    ----------
    coding, labels, randomised, precision
        The study, the words that were given for its columns, and the smallest standard error of an average effect.
    goal, prices, parts
        With the price of each side effect. The parts are what the goal counts beside outcomes, as in `flips.causes`.
    learned
        What the rule does: it gives one arm to everybody, or is the `LOTTERY`, or is a `RULE` that tells people apart.
    shares, groups, reads, exact
        The share that the rule gives each arm, each leaf's people and arm, the covariates that it reads, and whether
        it is a tree from an exact search, or else no tree.
    rivals, gaps
        The simple options that the caps allow: arms, the ``lottery`` and current practice. No option gives the people
        of a gap the arm that they could not have.
    means, contrasts, errors
        Each arm's mean outcome, and that of each other option. Those of the `RULE` are of the kind ``sample``. The
        others come from all rows, since no search chose those options. Errors are there if harm has a price or a cap.
    spared
        For each simple option that would harm a group which the rule spares, if the rule seems the better of the two.
    doubts, accepted, unstable, over_caps, uncertified
        What should give pause: checks that were accepted, a rule that refits do not find again, the held-out figures
        that clearly exceed a cap, and caps that no useful rule was shown to keep to.
    sacrifice, overturned
        Of the option that is recommended: outcomes that it gives up, and for each rival that it beats, the strength of
        hidden confounding that would overturn that.
    headroom, group_caps, rationed
        The first is there if everybody gets one arm, and the second if caps hold within groups. A tree is rationed if
        it has caps, and gives the control to a leaf that would clearly do better on a treatment.
    """

    coding: Coding
    learned: Option
    rivals: tuple[Option, ...]
    means: Mapping[Option, float]
    contrasts: Mapping[tuple[Option, Option], Contrast]
    sample: str = CROSS_VALIDATED
    labels: Mapping[str, str] = field(default_factory=dict)
    randomised: bool = True
    precision: float = math.inf
    goal: Goal = field(default_factory=Goal)
    prices: Mapping[str, float] = field(default_factory=dict)
    parts: tuple[str, ...] = ()
    shares: tuple[float, ...] = ()
    groups: tuple[tuple[str, int], ...] = ()
    reads: tuple[str, ...] = ()
    exact: bool = True
    lottery: Draw | None = None
    gaps: tuple[Gap, ...] = ()
    errors: Mapping[Option, Errors] = field(default_factory=dict)
    spared: Mapping[Option, Spared] = field(default_factory=dict)
    doubts: tuple[Note, ...] = ()
    accepted: tuple[str, ...] = ()
    unstable: bool = False
    over_caps: Mapping[Metric, float] = field(default_factory=dict)
    uncertified: bool = False
    sacrifice: Sacrifice | None = None
    overturned: Mapping[Option, float] = field(default_factory=dict)
    headroom: Headroom | None = None
    group_caps: GroupCaps | None = None
    rationed: bool = False

    @property
    def tested(self) -> bool:
        return self.sample in TESTS

    @property
    def outcome_label(self) -> str:
        return self.labels.get(self.coding.outcome, "")

    def compares(self, first: Option, second: Option) -> bool:
        return (first, second) in self.contrasts or (second, first) in self.contrasts

    def between(self, first: Option, second: Option) -> Contrast:
        """The first less the second."""
        if (first, second) in self.contrasts:
            return self.contrasts[first, second]
        return self.contrasts[second, first].times(-1)
