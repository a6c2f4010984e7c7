"""Certify a cap on harm, on rows that had no part in the learning."""

import math

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.data.covariates import Covariates
from acupolicy.learning.caps import Candidate, CapSearch
from acupolicy.scores.estimate import critical_value, effective_size, variance_of_mean, weighted_mean
from acupolicy.scores.table import ScoreTable

# The candidates are the best rules within these fractions of the caps.
_LADDER = (0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 1.0)


def certified_candidates(
    search: CapSearch, covariates: Covariates, scores: ScoreTable, harm: Floats, confidence: float
) -> list[Candidate]:
    """The candidates that pass on these rows, whose scores of the upper bound on harm are ``harm``.

    They are tested in an order fixed beforehand, and testing stops at the first failure. A rule that breaks
    the cap can then pass only if the first such rule does, so the level needs no correction.
    """
    limits = search.ledger.limits
    passed: list[Candidate] = []
    for step in _LADDER:
        candidate, _ = search.best(limits * step)
        if candidate in passed or candidate.figures[0] >= search.nobody.figures[0]:
            continue
        if not is_below(harm, candidate.policy.decide(covariates), scores, limits[0], confidence):
            break
        passed.append(candidate)
    return passed


def is_below(harm: Floats, treat: Floats, scores: ScoreTable, cap: float, confidence: float) -> bool:
    """A one-sided test that the mean of ``treat * harm`` is below the cap.

    Harm is rare, so a sample with too little of it also has too small a variance. As in Wilson's interval, the
    variance is raised to what it would be at the cap, taking the shortfall to be events of the usual size.
    """
    weights, terms = scores.sample_weight, treat * harm
    shortfall = cap - weighted_mean(terms, weights)
    if not shortfall > 0:
        return False
    events = np.maximum(harm, 0)
    usual_size = max(1.0, weighted_mean(events**2, weights) / (weighted_mean(events, weights) or 1.0))
    n = len(terms) if weights is None else effective_size(weights)
    variance = variance_of_mean(terms, weights, scores.clusters) + shortfall * usual_size / n
    return shortfall >= critical_value(confidence, len(terms), scores.clusters) * math.sqrt(variance)
