"""The kinds of cap. A new one is a field of `Caps`, with its limit and its words, which `constraints` imposes.

The search and the certification take whatever `constraints` gives. Caps within the levels of a column are the same
constraints once for each level, on that level's people alone.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acupolicy.common import checks
from acupolicy.common.arrays import Bools
from acupolicy.errors import InputError
from acupolicy.minimax.bounds import Classifiers
from acupolicy.minimax.metric import HARMED, MISSED, TREATED, Metric, extra_of
from acupolicy.minimax.pieces import ActionValues
from acupolicy.minimax.shares import extra_cases
from acupolicy.scores.table import ScoreTable
from acupolicy.study.covariates import Covariates
from acupolicy.study.design import check_by_name
from acupolicy.study.subgroups import Levels


@dataclass(frozen=True, kw_only=True)
class Caps:
    """Limits to keep to. Each is a share of all people, or of those in each level of the column ``by``.

    The default rule leaves a margin for error, so that the caps hold for new people too. If no rule does clearly
    better than a `Lottery`, it is that lottery.

    Beside a utility, or without ``harmed`` and ``missed``, the rule is the best for the utility within the limits.

    Parameters
    ----------
    harmed
        At worst, at most this share is harmed. With no utility, the rule then misses as few as it can.
    missed
        At worst, at most this share is denied a treatment that would help. With no utility, the rule then
        harms as few as it can.
    treated
        At most this share is treated.
    side_effects
        By the name of each column: at most this many extra cases per person, over treating nobody.
    confidence
        The probability with which the caps on harm and on side effects must hold for new people. Half of the rows
        are kept aside to certify them.
    by
        A column of X, which the rule need not read. Every cap then holds within each of its levels. A measurement is
        cut into quarters, or at cuts of your own, as in ``"age:60:75"``. The default rule then aims for the best
        outcomes within the caps, whichever they are.

    Examples
    --------
    >>> print(Caps(harmed=0.02, treated=0.3))
    miss as few as possible, with at most 2% harmed at worst and at most 30% treated
    """

    harmed: float | None = None
    missed: float | None = None
    treated: float | None = None
    side_effects: Mapping[str, float] | None = None
    confidence: float | None = None
    by: str | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and name == "side_effects":
                object.__setattr__(self, name, check_by_name(value, "cap") or None)
            elif value is not None and name != "by":
                object.__setattr__(self, name, checks.share(value, name, closed=name != "confidence"))
        if not isinstance(self.by, str | None):
            raise InputError(f"by must be the name of one column of X, not {type(self.by).__name__}.")
        if self.harmed is not None and self.missed is not None:
            raise InputError("Cap either harmed or missed, not both: the other is made as small as possible.")
        if self.confidence is not None and not self.certifiable:
            raise InputError(
                "confidence certifies the cap on harm, or on a side effect. Set that cap too, or leave confidence out."
            )
        if self.confidence is not None and self.confidence < 0.5:
            raise InputError(f"confidence must be at least 0.5, such as 0.95, not {self.confidence:g}.")
        if not self.limits:
            raise InputError("Caps has no cap. Give at least one, such as Caps(harmed=0.02).")

    @property
    def limits(self) -> dict[Metric, float]:
        """Each cap, by the metric that it limits."""
        caps = {HARMED.upper: self.harmed, MISSED.upper: self.missed, TREATED: self.treated}
        caps |= {extra_of(name): cap for name, cap in (self.side_effects or {}).items()}
        return {metric: cap for metric, cap in caps.items() if cap is not None}

    @property
    def certifiable(self) -> list[Metric]:
        return [metric for metric in self.limits if metric.kind in ("harmed", "extra")]

    @property
    def minimised(self) -> Metric:
        return MISSED.upper if self.missed is None else HARMED.upper

    @property
    def is_budget(self) -> bool:
        return self.harmed is None and self.missed is None

    def __str__(self) -> str:
        aim = "miss as few as possible" if self.missed is None else "harm as few as possible"
        return f"{'do best' if self.is_budget else aim}, with {self.words()}"

    def words(self) -> str:
        shares = {"harmed at worst": self.harmed, "missed at worst": self.missed, "treated": self.treated}
        limits = [f"at most {100 * cap:g}% {words}" for words, cap in shares.items() if cap is not None]
        for name, cap in (self.side_effects or {}).items():
            limits.append(f"at most {1000 * cap:,g} extra {name} per 1,000")
        sure = "" if self.confidence is None else f", certified with {100 * self.confidence:g}% confidence"
        return " and ".join(limits) + ("" if self.by is None else f" in each level of {self.by}") + sure


@dataclass(frozen=True, eq=False)
class People:
    """All that a cap may read of some rows. For ``unsupported``, see `without_support`."""

    scores: ScoreTable
    covariates: Covariates
    sides: Classifiers
    unsupported: Bools
    groups: Levels | None = None

    def take(self, rows: Bools) -> "People":
        groups = self.groups and replace(self.groups, codes=self.groups.codes[rows])
        parts = self.scores.take(rows), self.covariates.take(rows), self.sides.take(rows)
        return People(*parts, self.unsupported[rows], groups)


@dataclass(frozen=True, eq=False)
class Constraint:
    """By these ``scores``, the weighted mean of the ``values`` under a rule is at most ``limit``.

    The figure that is made least has this form too, with no limit.

    A figure that is counted and not ``estimated`` is the same by any scores. One that is ``certifiable`` is tested
    on other rows. One that is a ``difference`` between arms is uncertain even where it is 0. The search suits shares,
    so it divides any other figure by its ``scale``.

    The cap of one ``group`` has the values and scores of its ``rows`` alone.
    """

    values: ActionValues
    scores: ScoreTable
    limit: float = math.inf
    estimated: bool = True
    certifiable: bool = False
    difference: bool = False
    scale: float = 1.0
    group: str | None = None
    rows: Bools | None = None

    def among(self, decisions: Any) -> Any:
        """Those of the rows that count."""
        return decisions if self.rows is None else decisions[self.rows]


def constraints(caps: Caps, people: People, shares: Mapping[Metric, ActionValues]) -> list[Constraint]:
    """What the caps ask of a rule for these people. ``shares`` are those treated, harmed and missed."""
    scores, found = people.scores, []
    for metric, cap in caps.limits.items():
        name, scale = metric.side_effect, 1.0
        values = shares[metric] if name is None else extra_cases(scores, name)
        if name is not None and not scores.side_scores[name].coding.binary:
            scale = float(np.abs(scores.side_scores[name].effects).mean()) or 1.0
        kind = metric != TREATED, metric in caps.certifiable, name is not None
        found.append(Constraint(values, scores, cap, *kind, scale))
    if caps.side_effects and caps.treated is None:  # Only treating fewer makes a difference more certain.
        found.append(Constraint(shares[TREATED], scores, 1.0, estimated=False))
    return found
