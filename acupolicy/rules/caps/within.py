"""Learn the best rule within the caps of a goal and, if asked, certify it on rows that had no part in that."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from acupolicy.common.arrays import Bools
from acupolicy.effects.smoothing import smoothed_scores
from acupolicy.minimax.bounds import each_arms_bounds, without_support
from acupolicy.minimax.metric import Metric
from acupolicy.minimax.pieces import ZERO, ActionValues, earned
from acupolicy.minimax.shares import shares_of
from acupolicy.rules.caps.certificate import Certifier, modelled, too_small
from acupolicy.rules.caps.kinds import Constraint, People, constraints
from acupolicy.rules.caps.margins import Margins
from acupolicy.rules.caps.rivals import PlainRules, Rivals, lottery_among, plain_rules
from acupolicy.rules.caps.search import TOLERANCE, Candidate, Program, Search
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.learning.policy_classes import Learner
from acupolicy.rules.lottery import Lottery
from acupolicy.rules.policy import Policy
from acupolicy.scores.table import ScoreTable


@dataclass(frozen=True)
class CapsOutcome:
    """``duality_gap`` bounds how much better the aim could be on the learning rows.

    With certification, ``certifying_rows`` were kept aside, and ``certified`` is False if the rule fell back on
    treating nobody. If any groups were ``too_small`` to certify a rule that tells people apart, none was tried.
    """

    met: bool
    duality_gap: float | None
    certifying_rows: int = 0
    certified: bool | None = None
    too_small: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Regularized:
    """The learning rows' shrunken ``scores``, the ``penalty`` of a split, and how to learn the rule without caps."""

    scores: ScoreTable
    penalty: float
    uncapped: Callable[[], Policy]


def within_caps(
    goal: Goal,
    learner: Learner,
    people: People,
    learning: Bools,
    certifying: Bools,
    regularized: Regularized | None = None,
) -> tuple[Policy, CapsOutcome, Rivals]:
    """The ``learner`` is of the ``learning`` rows. A ``regularized`` rule keeps margins, and may be a lottery."""
    assert goal.caps is not None
    raw = people.take(learning)
    models = [] if regularized is None else _models(raw, regularized.scores)
    aim, limits = _problem(goal, next(iter(models), raw))
    unit = _unit_of(goal, aim, raw.scores) * raw.scores.weights.sum()
    penalty = 0.0 if regularized is None else regularized.penalty / unit
    search = Search(learner, raw.covariates, _program(aim, limits), penalty)
    found, floor = search.best(search.program.limits)
    # Margins aside, so that a tree is not judged by its being less certain than a lottery.
    plain = plain_rules(search, lambda decisions: search.program.figures(decisions)[1:])
    has_earned = regularized is None or plain.are_beaten_by(found)

    if goal.caps.confidence is not None:
        # The learning rows are as many as those that certify, and the choice must not depend on the latter.
        small = too_small(_problem(goal, raw)[1], search.nobody.decisions, goal.caps.confidence)
        cautious = None
        if has_earned and not small:
            cautious = search.with_program(_program(aim, list(map(modelled, limits))))
        kept, plain = _certified(goal, search, cautious, people, learning, certifying)
        best, outcome = (
            kept or search.nobody,
            CapsOutcome(True, None, int(certifying.sum()), bool(kept), small),
        )
    elif regularized is not None:
        margins = Margins(_problem(goal, raw)[1], [_problem(goal, own)[1] for own in models])
        plain = plain_rules(search, margins.guarded)
        safe = (
            replace(margins, searched=True).tightened(search, found)
            if has_earned or not plain.candidates
            else None
        )
        kept = _best_of(goal, models[0], [plain.best(), safe])
        # No places should go to a group that treatment does not serve. Only a utility may leave places unused.
        if kept and kept is not safe and (goal.aim == "utility" or isinstance(kept.policy, Lottery)):
            among = lottery_among(search, regularized.uncapped(), margins.guarded)
            kept = _best_of(goal, models[0], [kept, among])
        best, outcome = kept or found, CapsOutcome(bool(kept), None)
    else:
        best, outcome = found, CapsOutcome(not search.program.excess(found.figures), None)

    gap = None if floor is None else float(best.figures[0] - floor)
    if gap is not None and gap <= TOLERANCE:
        policy = replace(best.policy, optimal=True, gap=None, method="")
        return policy, replace(outcome, duality_gap=0.0), plain.rivals
    method = ", ".join(filter(None, [search.inexact, "search within caps"]))
    policy = replace(best.policy, optimal=False, gap=None, method=method)
    return policy, replace(outcome, duality_gap=None if gap is None else gap * aim.scale), plain.rivals


def _models(raw: People, shrunken: ScoreTable) -> list[People]:
    """The one for the search, and the one behind the printed figures. Neither shrinks an average side effect."""
    printed = smoothed_scores(raw.scores, shrunken)
    return [replace(raw, scores=own) for own in (replace(shrunken, side_scores=printed.side_scores), printed)]


def _best_of(goal: Goal, model: People, rules: list[Candidate | None]) -> Candidate | None:
    """By the utility or the outcome. A share at worst would favour whichever rule needs the smaller margin."""
    rewards = goal.objective(model.scores, model.sides).rewards(model.scores)
    return max(filter(None, rules), key=lambda own: earned(rewards, own.decisions).sum(), default=None)


def _certified(
    goal: Goal, search: Search, cautious: Search | None, people: People, learning: Bools, certifying: Bools
) -> tuple[Candidate | None, PlainRules]:
    """The best that passes of the rules which the ``cautious`` search proposes or, without one, of the plain rules."""
    assert goal.caps is not None and goal.caps.confidence is not None
    kept_aside, used = people.take(certifying), people.take(learning | certifying)
    tested = [own for own in _problem(goal, kept_aside)[1] if own.certifiable]
    certifier = Certifier(tested, kept_aside.covariates, goal.caps.confidence)
    plain = plain_rules(search, Margins(_problem(goal, people.take(learning))[1]).guarded, certifier.chance)
    passed = [plain.best()] if cautious is None else certifier.passed(cautious)
    if people.groups is not None and len({own.group for own in tested}) < len(people.groups.labels):
        return None, plain  # A group that has no row here cannot be vouched for.
    overall = Margins(_problem(goal, used)[1])
    usable = [
        own
        for own in passed
        if own and own is not search.nobody and overall.are_kept(own.policy.decide(used.covariates))
    ]
    return min(usable, key=lambda own: own.figures[0], default=None), plain


def _unit_of(goal: Goal, aim: Constraint, scores: ScoreTable) -> float:
    """A penalty is in the outcome's units. An aim that is a share moves with the effect over its spread."""
    if goal.aim == "utility" or scores.coding.binary:
        return aim.scale
    return float(scores.effects.std()) or 1.0


def _problem(goal: Goal, people: People) -> tuple[Constraint, list[Constraint]]:
    """The figure to make least among these people, and those to keep within limits."""
    assert goal.caps is not None
    scores, limits = people.scores, list[Constraint]()
    if people.groups is None:
        limits = constraints(goal.caps, people, _shares(goal, people))
    for label, rows in people.groups.members().items() if people.groups else ():
        own = people.take(rows)
        limits += [
            replace(cap, group=label, rows=rows) for cap in constraints(goal.caps, own, _shares(goal, own))
        ]
    if goal.aim != "utility":
        return Constraint(_shares(goal, people)[goal.caps.minimised], scores), limits
    gain = goal.objective(scores, people.sides)
    scale = float(np.average(np.abs(gain.scores(scores)).max(axis=1), weights=scores.weights)) or 1.0
    loss = ActionValues(ZERO, [-step for step in gain.steps])
    return Constraint(loss, scores, scale=scale), limits


def _shares(goal: Goal, people: People) -> dict[Metric, ActionValues]:
    scores, region = people.scores, goal.region(people.scores)
    bounds = each_arms_bounds(scores, goal.odds_ratio, people.sides, region)
    bounds = [without_support(own, scores, people.unsupported, arm) for arm, own in enumerate(bounds, 1)]
    return shares_of(scores, bounds, people.unsupported, region)


def _program(aim: Constraint, limits: list[Constraint]) -> Program:
    base, slopes = [], np.zeros((1 + len(limits), *aim.scores.gammas.shape))
    for figure, own in zip((aim, *limits), slopes, strict=True):
        parts = figure.scores.weights / (figure.scores.weights.sum() * figure.scale)
        base.append((figure.values.base.score(figure.scores) * parts).sum())
        own[slice(None) if figure.rows is None else figure.rows] = (
            figure.values.scores(figure.scores) * parts[:, None]
        )
    return Program(np.array(base), slopes, np.array([own.limit / own.scale for own in limits]))
