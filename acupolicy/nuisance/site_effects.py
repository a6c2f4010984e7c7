"""Let any learner's models see each small group or cluster, also one that they never learned from.

Given a group's count of treated rows, which of them were treated says nothing more of the group. So the count
may include a row's own arm. The rows that a rule is learned from use no count but their own.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import logit

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.study.covariates import Covariates
from acupolicy.study.sites import Grouping, arm_indicators

# Matching takes a few rounds, or up to ten for a group of one arm, whose log odds move by at most 1 in each.
_ROUNDS = 30
# Keeps the log odds of such a group finite.
_EPSILON = 1e-4
# A cluster's other rows count as if there were at least this many more, with no residual.
_MIN_SHRINKAGE = 10.0


def group_rates(groupings: Sequence[Grouping], arms: Ints, unseen: Bools) -> dict[str, Floats]:
    """Covariates: for each grouping and then each arm that tells them apart, its log odds in each row's group."""

    def log_odds(codes: Ints, members: Bools, rows: Bools) -> Floats:
        treated, sizes = np.bincount(codes, rows & members), np.bincount(codes, rows)
        return np.asarray(logit((treated + members[~unseen].mean()) / (sizes + 1))[codes])

    pairs, everybody = itertools.product(groupings, arm_indicators(arms)), np.ones(len(arms), bool)
    return {
        f"\0rate {i}": np.where(
            unseen, log_odds(own.codes, arm, everybody), log_odds(own.codes, arm, ~unseen)
        )
        for i, (own, arm) in enumerate(pairs)
    }


def matched_to_groups(
    chances: Floats, arms: Ints, groupings: Sequence[Grouping], weights: Floats, unseen: Bools
) -> Floats:
    """``[row, arm]``, with each group's log odds moved until each arm's chances add up to its count."""
    members = arm_indicators(arms)

    def matched(counted: Floats) -> Floats:
        odds = np.clip(chances, _EPSILON, 1 - _EPSILON).T.copy()
        for _ in range(_ROUNDS):
            moved = 0.0
            for grouping, (own, got) in itertools.product(
                groupings, zip(odds[-len(members) :], members, strict=True)
            ):
                codes, fitted = grouping.codes, own / odds.sum(axis=0)
                gap = np.bincount(codes, counted * (np.clip(got, _EPSILON, 1 - _EPSILON) - fitted))
                step = np.clip(gap / (np.bincount(codes, counted * fitted * (1 - fitted)) + 1e-12), -1, 1)
                own *= np.exp(step)[codes]
                moved = max(moved, np.abs(step).max())
            if moved < 1e-3:
                break
        return np.asarray((odds / odds.sum(axis=0)).T)

    learning = matched(weights * ~unseen)
    return np.where(unseen[:, None], matched(weights), learning) if unseen.any() else learning


def cluster_shifts(residuals: Floats, clusters: Ints, unseen: Bools) -> Floats:
    """For each row, the shrunken mean residual of the others in its cluster. The residuals are out of fold."""
    sizes, seen = np.bincount(clusters), np.bincount(clusters, ~unseen) > 0
    residuals = residuals - residuals[~unseen].mean()
    sums = np.bincount(clusters, residuals)
    squares = np.square(residuals[~unseen]).sum()
    between = (np.square(sums[seen]).sum() - squares) / max(1, (sizes * (sizes - 1))[seen].sum())
    if not between > 0:
        return np.zeros(len(residuals))
    shrinkage = max(_MIN_SHRINKAGE, squares / (~unseen).sum() / between - 1)
    return np.asarray((sums[clusters] - residuals) / (sizes[clusters] - 1 + shrinkage))


def rates_by_value(
    covariates: Covariates, groupings: Sequence[Grouping], rates: dict[str, Floats], rows: Bools
) -> dict[str, tuple[str, pd.Series]]:
    """For each of the rates, its column and its value at each value of that, as the learning ``rows`` had it."""
    owners = [grouping for grouping in groupings for _ in range(len(rates) // len(groupings))]
    return {
        name: (g.name, pd.Series(rate[rows]).groupby(covariates[g.name][rows], dropna=False).first())
        for g, (name, rate) in zip(owners, rates.items(), strict=True)
    }
