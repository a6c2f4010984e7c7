"""Certify that a rule keeps to its caps, on people who had no part in learning it.

Rules are tested from cautious to bold, in an order fixed beforehand, and testing stops at the first failure. A rule
that breaks a cap can then pass only if the first such rule does, so the level needs no correction. Nor does it for
several caps or groups, because a rule that breaks any one of them must pass that one's test.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.estimate import variance_and_freedom, weighted_mean
from acupolicy.minimax.pieces import ZERO, ActionValues, Piece, given
from acupolicy.rules.caps.kinds import Constraint
from acupolicy.rules.caps.search import Candidate, Search
from acupolicy.rules.policy import Policy
from acupolicy.scores.rare_events import event_size
from acupolicy.scores.table import ScoreTable
from acupolicy.study.covariates import Covariates

# The rules to certify are the best within these shares of the caps. More would lengthen the search and add little.
SHARES_OF_CAPS = (0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 1.0)


@dataclass(frozen=True, eq=False)
class Certifier:
    """The ``limits`` to certify, and the ``covariates``, of the rows that were kept aside."""

    limits: Sequence[Constraint]
    covariates: Covariates
    confidence: float

    def passes(self, policy: Policy, chance: float = 1.0) -> bool:
        """Whether the rule does, if those whom it treats have only this chance of their arm."""
        decisions = policy.decide(self.covariates)
        return all(
            keeps_to(replace(own, limit=own.limit / chance), decisions, self.confidence)
            for own in self.limits
        )

    def passed(self, search: Search) -> list[Candidate]:
        found = list[Candidate]()
        for share in SHARES_OF_CAPS:
            candidate, _ = search.best(search.program.limits * share)
            if candidate in found or candidate.figures[0] >= search.nobody.figures[0]:
                continue
            if not self.passes(candidate.policy):
                break
            found.append(candidate)
        return found

    def chance(self, policy: Policy, most: float) -> float:
        """The highest that passes. The test rests on one estimate, so a lower chance passes too."""
        chances = (most * share for share in reversed(SHARES_OF_CAPS))
        return next((chance for chance in chances if chance and self.passes(policy, chance)), 0.0)


def modelled(limit: Constraint) -> Constraint:
    """Rules that fit the noise in the scores would fail their test, so the fitted models propose them."""
    if not limit.certifiable or limit.scores.means is None:
        return limit
    fitted = [Piece(c=np.maximum(0, step.fitted(limit.scores))) for step in limit.values.steps]
    return replace(limit, values=ActionValues(ZERO, fitted))


def too_small(limits: Sequence[Constraint], nobody: Ints, confidence: float) -> tuple[str, ...]:
    """The groups in which, with so few rows, even treating ``nobody`` could not be shown to use under half of a cap."""
    halved = (replace(own, limit=own.limit / 2) for own in limits if own.certifiable)
    return tuple(
        {own.group: 0 for own in halved if own.group is not None and not keeps_to(own, nobody, confidence)}
    )


def keeps_to(constraint: Constraint, decisions: Ints, confidence: float) -> bool:
    values, scores, decisions = constraint.values, constraint.scores, constraint.among(decisions)
    # The untreated count for nothing, but they too show how large an event is.
    own, treat = values.under(np.maximum(1, decisions)), 1 - given(decisions, 0)
    terms, name = own.score(scores), own.side_effect
    table, unit = scores if name is None else scores.side_effect(name), 1.0
    if name is not None and not table.coding.binary and table.nuisance is not None:
        # An amount is counted in the size of a case, weighted by that size.
        cases = np.abs(table.nuisance.observed)
        unit = float(np.square(cases).sum() / cases.sum()) if cases.any() else 1.0
    unseen = _unseen_size(own.by_arm(scores.n_arms, name), decisions, table)
    return is_below(terms / unit, treat, table, constraint.limit / unit, confidence, unseen)


def _unseen_size(slopes: Sequence[Any], decisions: Ints, scores: ScoreTable) -> float:
    """How far one more event among those whom the rule treats would move the mean.

    That is an outcome in the arm where it weighs most, or a whole cluster in which treatment harms.
    """
    weights = scores.weights
    treat = 1 - given(decisions, 0)
    shares, sizes = treat * weights / weights.sum(), [0.0]
    if scores.event_weights is not None:
        # A bound that is no function of the means reads events of the control and of the arm given.
        if scores.bounds is not None:
            slopes = [1.0, *(given(decisions, arm) for arm in scores.treatments)]
        sizes += [
            event_size(shares * slope * own, own)
            for slope, own in zip(slopes, scores.event_weights.T, strict=True)
        ]
    if scores.clusters is not None and shares.any():
        sizes.append(float(np.square(np.bincount(scores.clusters, shares)).sum() / shares.sum()))
    return max(sizes)


def is_below(
    harm: Floats, treat: Floats, scores: ScoreTable, cap: float, confidence: float, unseen: float = 0.0
) -> bool:
    """A one-sided test that the mean of ``treat * harm`` is below the cap.

    Harm is rare, so a sample with too little of it also has too small a variance. As in Wilson's interval, the
    variance is raised to what it would be at the cap, taking the shortfall to be events of the usual size or of the
    size ``unseen``, whichever is more. Events come whole, so half of one is taken off the shortfall.
    """
    weights, terms, events = scores.sample_weight, treat * harm, np.maximum(harm, 0)
    usual = max(1.0, weighted_mean(events**2, weights) / (weighted_mean(events, weights) or 1.0))
    size = max(unseen, usual / scores.effective_size)
    shortfall = cap - weighted_mean(terms, weights)
    if not shortfall > size / 2:
        return False
    variance, freedom = variance_and_freedom(terms, scores.sampling)
    return bool(shortfall - size / 2 >= stdtrit(freedom, confidence) * math.sqrt(variance + shortfall * size))
