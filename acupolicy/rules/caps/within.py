"""Learn the best rule within the caps of a goal and, if asked, certify it on rows that had no part in that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.estimate import effective_size, variance_and_freedom, weighted_mean
from acupolicy.minimax.bounds import each_arms_bounds, without_support
from acupolicy.minimax.pieces import ZERO, ActionValues, Piece, given
from acupolicy.minimax.shares import shares_of
from acupolicy.rules.caps.kinds import Constraint, People, constraints
from acupolicy.rules.caps.search import TOLERANCE, Candidate, Program, Search
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.learning.policy_classes import Learner
from acupolicy.rules.policy import Policy
from acupolicy.scores.rare_events import event_size
from acupolicy.scores.table import ScoreTable

# The rules to certify are the best within these shares of the caps. More would lengthen the search and add little.
_SHARES_OF_CAPS = (0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 1.0)


@dataclass(frozen=True)
class CapsOutcome:
    """``duality_gap`` bounds how much better the aim could be on the learning rows.

    With certification, ``certifying_rows`` were kept aside, and ``certified`` is False if the rule fell back on
    treating nobody.
    """

    met: bool
    duality_gap: float | None
    certifying_rows: int = 0
    certified: bool | None = None


def within_caps(
    goal: Goal,
    learner: Learner,
    people: People,
    learning: Bools,
    certifying: Bools,
    shrunken: ScoreTable | None = None,
    penalty: float = 0.0,
) -> tuple[Policy, CapsOutcome]:
    """The ``learner`` and any ``shrunken`` scores are of the ``learning`` rows. Each split pays ``penalty``.

    The rule keeps to the caps by the shrunken scores and by the raw ones too.
    """
    assert goal.caps is not None
    raw = people.take(learning)
    smoothed = raw if shrunken is None else replace(raw, scores=shrunken)
    aim, limits = _problem(goal, smoothed)
    by_raw = [] if shrunken is None else [limit for limit in _problem(goal, raw)[1] if limit.estimated]
    program, penalty = _program(aim, [*limits, *by_raw]), penalty / (aim.scale * raw.scores.weights.sum())
    search = Search(learner, raw.covariates, program, penalty)
    best, floor = search.best()
    outcome = CapsOutcome(not program.excess(best.figures), None)

    if goal.caps.confidence is not None:
        cautious = Search(learner, raw.covariates, _program(aim, list(map(_modelled, limits))), penalty)
        passed = _certified(cautious, goal, people.take(certifying), goal.caps.confidence)
        used = people.take(learning | certifying)
        overall = _program(*_problem(goal, used))
        usable = [
            own for own in passed if not overall.excess(overall.figures(own.policy.decide(used.covariates)))
        ]
        best = min(usable, key=lambda own: own.figures[0], default=search.nobody)
        outcome = CapsOutcome(True, None, int(certifying.sum()), bool(usable))

    gap = None if floor is None else float(best.figures[0] - floor)
    if gap is not None and gap <= TOLERANCE:
        return replace(best.policy, optimal=True, gap=None, method=""), replace(outcome, duality_gap=0.0)
    method = ", ".join(filter(None, [search.inexact, "search within caps"]))
    policy = replace(best.policy, optimal=False, gap=None, method=method)
    return policy, replace(outcome, duality_gap=None if gap is None else gap * aim.scale)


def _problem(goal: Goal, people: People) -> tuple[Constraint, list[Constraint]]:
    """The figure to make least among these people, and those to keep within limits."""
    assert goal.caps is not None
    scores, region = people.scores, goal.region(people.scores)
    bounds = each_arms_bounds(scores, goal.odds_ratio, people.sides, region)
    bounds = [without_support(own, scores, people.unsupported, arm) for arm, own in enumerate(bounds, 1)]
    shares = shares_of(scores, bounds, people.unsupported, region)
    if goal.aim != "utility":
        return Constraint(shares[goal.caps.minimised], scores), constraints(goal.caps, people, shares)
    gain = goal.objective(scores, people.sides)
    scale = float(np.average(np.abs(gain.scores(scores)).max(axis=1), weights=scores.weights)) or 1.0
    loss = ActionValues(ZERO, [-step for step in gain.steps])
    return Constraint(loss, scores, scale=scale), constraints(goal.caps, people, shares)


def _program(aim: Constraint, limits: list[Constraint]) -> Program:
    base, slopes = [], []
    for figure in (aim, *limits):
        parts = figure.scores.weights / (figure.scores.weights.sum() * figure.scale)
        base.append((figure.values.base.score(figure.scores) * parts).sum())
        slopes.append(figure.values.scores(figure.scores) * parts[:, None])
    return Program(np.array(base), np.array(slopes), np.array([own.limit / own.scale for own in limits]))


def _modelled(limit: Constraint) -> Constraint:
    """Rules that fit the noise in the scores would fail their test, so the fitted models propose them."""
    if not limit.certifiable or limit.scores.means is None:
        return limit
    fitted = [Piece(c=np.maximum(0, step.fitted(limit.scores))) for step in limit.values.steps]
    return replace(limit, values=ActionValues(ZERO, fitted))


def _certified(search: Search, goal: Goal, people: People, confidence: float) -> list[Candidate]:
    """The rules, from cautious to bold, that pass on people who had no part in the learning.

    They are tested in an order fixed beforehand, and testing stops at the first failure. A rule that breaks
    a cap can then pass only if the first such rule does, so the level needs no correction.
    """
    limits, passed = [own for own in _problem(goal, people)[1] if own.certifiable], list[Candidate]()
    for share in _SHARES_OF_CAPS:
        candidate, _ = search.best(share)
        if candidate in passed or candidate.figures[0] >= search.nobody.figures[0]:
            continue
        decisions = candidate.policy.decide(people.covariates)
        if not all(_keeps_to(limit, decisions, confidence) for limit in limits):
            break
        passed.append(candidate)
    return passed


def _keeps_to(constraint: Constraint, decisions: Ints, confidence: float) -> bool:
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
