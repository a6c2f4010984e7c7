"""Let any learner's models see each small group or cluster, also one that they never learned from.

Given a group's count of treated rows, which of them were treated says nothing more of the group. So the count
may include a row's own arm. The rows that a rule is learned from use no count but their own.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.data.covariates import Covariates
from acupolicy.data.groups import Grouping

_ROUNDS = 30
_EDGE = 1e-4
# A cluster's other rows count as if there were at least this many more, with no residual.
_LEAST_SHRINKAGE = 10.0


def group_rates(groupings: Sequence[Grouping], arms: Ints, unseen: Bools) -> dict[str, Floats]:
    """Covariates: for each grouping, the log odds of treatment in each row's group."""

    def log_odds(codes: Ints, rows: Bools) -> Floats:
        treated, sizes = (np.bincount(codes, rows & among) for among in (arms > 0, True))
        share = np.mean(arms[~unseen] > 0)
        return np.asarray(logit((treated + share) / (sizes + 1))[codes])

    return {
        f"\0rate {i}": np.where(
            unseen, log_odds(grouping.codes, unseen | True), log_odds(grouping.codes, ~unseen)
        )
        for i, grouping in enumerate(groupings)
    }


def matched_to_groups(
    chances: Floats, in_arm: Bools, groupings: Sequence[Grouping], weights: Floats, unseen: Bools
) -> Floats:
    """The chances of one arm, with each group's log odds moved until they add up to its count."""

    def matched(counted: Floats) -> Floats:
        link = logit(np.clip(chances, _EDGE, 1 - _EDGE))
        for _ in range(_ROUNDS):
            moved = 0.0
            for grouping in groupings:
                codes, fitted = grouping.codes, expit(link)
                gap = np.bincount(codes, counted * (np.clip(in_arm, _EDGE, 1 - _EDGE) - fitted))
                step = np.clip(gap / (np.bincount(codes, counted * fitted * (1 - fitted)) + 1e-12), -1, 1)
                link, moved = link + step[codes], max(moved, np.abs(step).max())
            if moved < 1e-3:
                break
        return np.asarray(expit(link))

    learning = matched(weights * ~unseen)
    return np.where(unseen, matched(weights), learning) if unseen.any() else learning


def cluster_shifts(residuals: Floats, clusters: Ints, unseen: Bools) -> Floats:
    """For each row, the shrunken mean residual of the others in its cluster. The residuals are out of fold."""
    sizes, seen = np.bincount(clusters), np.bincount(clusters, ~unseen) > 0
    residuals = residuals - residuals[~unseen].mean()
    sums = np.bincount(clusters, residuals)
    squares = np.square(residuals[~unseen]).sum()
    between = (np.square(sums[seen]).sum() - squares) / max(1, (sizes * (sizes - 1))[seen].sum())
    if not between > 0:
        return np.zeros(len(residuals))
    shrinkage = max(_LEAST_SHRINKAGE, squares / (~unseen).sum() / between - 1)
    return np.asarray((sums[clusters] - residuals) / (sizes[clusters] - 1 + shrinkage))


def rates_by_value(
    covariates: Covariates, groupings: Sequence[Grouping], rates: dict[str, Floats], rows: Bools
) -> dict[str, tuple[str, pd.Series]]:
    """For each of the rates, its column and its value at each value of that, as the learning ``rows`` had it."""
    return {
        name: (g.name, pd.Series(rate[rows]).groupby(covariates[g.name][rows], dropna=False).first())
        for g, (name, rate) in zip(groupings, rates.items(), strict=True)
    }
