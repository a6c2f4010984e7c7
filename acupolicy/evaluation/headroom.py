"""An upper 95% limit on what any rule of a class gains over the best single arm.

The best rule of the class is one fixed rule, whose own upper confidence limit holds in 95% of studies. The highest such
limit of any rule in the class is at least as high, so it needs no correction for their number, and an exact search
finds it. Each rule's limit has its own standard error, which is small if it gives most people the leading arm.
That error is the square root of a sum over people. Any tangent to the root lies above it, and is a sum of rewards.

No rule gains more over the best arm than over a mixture of arms. Where arms are close, a mixture is the steadier rival.
The data choose the mixture, so the critical value allows for all mixtures of the arms that could be the best.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, comb

from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import implied_error, variance_of_mean
from acupolicy.errors import InputError
from acupolicy.evaluation.metrics import estimate_piece
from acupolicy.evaluation.result import Result
from acupolicy.minimax.pieces import ActionValues, arms_given, given
from acupolicy.rules.learning.policy_classes import Learner, fit_rewards, make_learner, named_columns
from acupolicy.rules.learning.thresholds import Thresholds
from acupolicy.rules.learning.trees import Trees
from acupolicy.scores.table import ScoreTable
from acupolicy.solvers.native import NativeSolver
from acupolicy.study.binning import Proposals, label_codes
from acupolicy.study.covariates import Covariates

_ALPHA = 0.05
# In standard errors behind the leader: an arm is no longer worth mixing in, and is no longer taken for the best.
_MIXED_WITHIN, _BEATEN = 1.5, 3.0
# In rows times candidate trees, roughly. A search of this size takes about a second.
_QUICK = 2e9
_KNOWN: WeakKeyDictionary[Result, float] = WeakKeyDictionary()


def why_no_headroom(result: Result) -> str:
    if not isinstance(result.plan.policy_class, Trees | Thresholds):
        return "The headroom needs an exact search, which only trees and threshold rules have."
    if result.confounding > 1:
        return "The headroom allows for no hidden confounding. Use refit(confounding=1) for it."
    return ""


def quick_headroom(result: Result) -> float | None:
    """Where there is one, and finding it adds little to the time of a fit."""
    rules, columns = result.plan.policy_class, covariates_read(result).columns
    depth, bins = (rules.depth, rules.max_bins or len(result.scores)) if isinstance(rules, Trees) else (1, 1)
    axes = sum(min(len(own.levels), 32) if own.kind == "category" else 1 for own in columns)
    work = axes**depth * bins ** max(0, depth - 2) * (len(result.scores) + 1000)
    return None if work > _QUICK or why_no_headroom(result) else headroom(result)


def headroom(result: Result) -> float:
    """By the goal, in the units of the metric "advantage". The class may read every feature, and ignores any caps."""
    if reason := why_no_headroom(result):
        raise InputError(reason)
    if result not in _KNOWN:
        _KNOWN[result] = _highest_limit(result)
    return _KNOWN[result]


def _highest_limit(result: Result) -> float:
    scores, covariates = result.scores, covariates_read(result)
    values = result.goal.objective(scores, result.learned.classifiers.sides)
    terms, shares = values.scores(scores), scores.weights / scores.weights.sum()
    behind, error, inflation = _standings(values, scores, int(np.argmax(shares @ terms)))
    if not error or getattr(result.plan.policy_class, "depth", 1) == 0:
        return 0.0
    mixture = np.maximum(0, 1 - behind / _MIXED_WITHIN)
    gains = terms - (terms @ mixture)[:, None] / mixture.sum()
    # Where events are rare, a group that happened to have none would otherwise seem certain.
    squares = np.maximum(gains**2, (gains**2 + shares @ gains**2) / 2)
    gains, variances = shares[:, None] * gains, inflation * shares[:, None] ** 2 * squares
    z, learner = _critical_value(int((behind < _BEATEN).sum())), _learner(result, covariates, gains)

    def limit(tangent: float) -> tuple[float, float]:
        """With the tangent at this standard error. Also the standard error of the rule that sets the limit."""
        rewards = gains + z * variances / (2 * tangent)
        best = fit_rewards(learner, len(scores) * (rewards - rewards[:, :1])).decide(covariates)
        # The learned rule may have had a question added for a small group.
        highest = max(_total(rewards, own) for own in (best, result.run.decisions(result.policy)))
        return highest + z * tangent / 2, math.sqrt(_total(variances, best))

    # The further the other arms are behind, the fewer people the best rule gives them.
    first, reached = limit(guess := error * min(0.6, 2 / max(1e-9, np.partition(behind, 1)[1])))
    return first if 0.6 < reached / guess < 1.6 else min(first, limit(max(reached, guess / 2))[0])


def _total(by_arm: Floats, decisions: Floats) -> float:
    return float(sum(by_arm[:, arm] @ given(decisions, arm) for arm in arms_given(decisions)))


def _standings(values: ActionValues, scores: ScoreTable, leader: int) -> tuple[Floats, float, float]:
    """How many standard errors each arm is behind the leader, and the mean of those errors.

    Last comes the most by which clusters or rare events raise their variance. That serves for any part of the rows.
    """
    behind, errors, inflation = np.full(scores.n_arms, np.inf), [], 1.0
    behind[leader] = 0
    for arm in set(range(scores.n_arms)) - {leader}:
        piece = values.under(leader) - values.under(arm)
        lead = estimate_piece(piece, scores)
        plain = variance_of_mean(piece.score(scores), scores.sample_weight, None)
        if plain > 0 and lead.ci_upper > lead.ci_lower:
            errors.append(implied_error(lead))
            behind[arm], inflation = lead.estimate / errors[-1], max(inflation, errors[-1] ** 2 / plain)
    return behind, float(np.mean(errors or 0)), inflation


def _critical_value(n_arms: int) -> float:
    """For the highest z-score of any mixture of so many independent normal errors: a chi-bar-squared quantile.

    >>> [round(_critical_value(n_arms), 3) for n_arms in (1, 2)]
    [1.645, 2.057]
    """
    positive = np.arange(1, n_arms + 1)
    chances = comb(n_arms, positive) / 2**n_arms
    return float(brentq(lambda z: chances @ chdtrc(positive, z**2) - _ALPHA, 1, 10))


def covariates_read(result: Result) -> Covariates:
    names = [*result.study.features, *named_columns(result.plan.policy_class)]
    return result.study.covariates.select(list(dict.fromkeys(names)))


def _learner(result: Result, covariates: Covariates, gains: Floats) -> Learner:
    """Exact, whatever the fit's solver. A category may be cut in the order of its labels' gains under any arm."""
    plan, shrunken, orders = result.plan, result.run.main.shrunken, {}
    for column in (own for own in covariates.columns if own.kind == "category" and len(own.levels) > 2):
        sizes = np.bincount(codes := label_codes(covariates[column.name]))
        means = (
            np.bincount(codes, own) / np.where(sizes, sizes, np.nan)
            for own in (gains[:, 1:] - gains[:, :1]).T
        )
        orders[column.name] = list(means)
    proposals = Proposals(orders=orders) | (shrunken.proposals if shrunken else Proposals())
    rules = plan.policy_class
    if isinstance(rules, Trees):
        rules = Trees(rules.depth, NativeSolver(), max_bins=rules.max_bins, min_node_size=rules.min_node_size)
    seed, n_jobs, arms = plan.scoring.seed, plan.settings.n_jobs, result.coding.arms
    return make_learner(
        rules, covariates, seed, n_jobs, rounded=plan.regularize, actions=arms, proposals=proposals
    )
