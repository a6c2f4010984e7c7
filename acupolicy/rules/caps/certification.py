"""Test that a rule keeps to a cap on harm or on a side effect, with rows that had no part in the learning."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.estimate import effective_size, variance_and_freedom, weighted_mean
from acupolicy.minimax.pieces import given
from acupolicy.rules.caps.kinds import Constraint
from acupolicy.scores.rare_events import event_size
from acupolicy.scores.table import ScoreTable


def keeps_to(constraint: Constraint, decisions: Ints, confidence: float) -> bool:
    values, scores = constraint.values, constraint.scores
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
    if scores.ip_weights is not None:
        # A bound that is no function of the means reads events of the control and of the arm given.
        if scores.bounds is not None:
            slopes = [1.0, *(given(decisions, arm) for arm in scores.treatments)]
        sizes += [
            event_size(shares * slope * own, own)
            for slope, own in zip(slopes, scores.ip_weights.T, strict=True)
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
    size = max(unseen, usual / (len(terms) if weights is None else effective_size(weights)))
    shortfall = cap - weighted_mean(terms, weights)
    if not shortfall > size / 2:
        return False
    variance, freedom = variance_and_freedom(terms, scores.sampling)
    return bool(shortfall - size / 2 >= stdtrit(freedom, confidence) * math.sqrt(variance + shortfall * size))
