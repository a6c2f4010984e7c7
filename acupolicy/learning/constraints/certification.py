"""Certify a cap on harm, on rows that had no part in the learning."""

import math

import numpy as np
from scipy.special import stdtrit

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.estimate import effective_size, variance_and_freedom, weighted_mean
from acupolicy.data.covariates import Covariates
from acupolicy.learning.constraints.lagrangian import Candidate, LagrangianSearch
from acupolicy.minimax.pieces import ActionValues, Piece, given
from acupolicy.scores.rare_events import event_size
from acupolicy.scores.table import ScoreTable

# The candidates are the best rules within these fractions of the caps.
_CAP_FRACTIONS = (0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 1.0)


def certified_candidates(
    search: LagrangianSearch,
    covariates: Covariates,
    scores: ScoreTable,
    harm: ActionValues,
    confidence: float,
) -> list[Candidate]:
    """The candidates that pass on these rows, whose upper bound on harm is ``harm``.

    They are tested in an order fixed beforehand, and testing stops at the first failure. A rule that breaks
    the cap can then pass only if the first such rule does, so the level needs no correction.
    """
    limits = search.program.limits
    passed: list[Candidate] = []
    for step in _CAP_FRACTIONS:
        candidate, _ = search.best(limits * step)
        if candidate in passed or candidate.figures[0] >= search.nobody.figures[0]:
            continue
        decisions = candidate.policy.decide(covariates)
        # The untreated count for nothing, but they too show how large an event of harm is.
        own, treat = harm.under(np.maximum(1, decisions)), 1 - given(decisions, 0)
        if not is_below(
            own.score(scores), treat, scores, limits[0], confidence, _unseen_size(own, decisions, scores)
        ):
            break
        passed.append(candidate)
    return passed


def _unseen_size(harm: Piece, decisions: Ints, scores: ScoreTable) -> float:
    """How far one more event among those whom the rule treats would move the mean.

    That is an outcome in the arm where it weighs most, or a whole cluster in which treatment harms.
    """
    weights = scores.weights
    treat = 1 - given(decisions, 0)
    shares, sizes = treat * weights / weights.sum(), [0.0]
    if scores.ip_weights is not None:
        # A bound that is no function of the means reads events of the control and of the arm given.
        slopes = (
            harm.by_arm(scores.n_arms)
            if scores.bounds is None
            else [1.0, *(given(decisions, arm) for arm in scores.treatments)]
        )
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
