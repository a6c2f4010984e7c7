"""Choose a tree's depth by cross-validation within the learning rows."""

from dataclasses import dataclass

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.estimate import estimate_mean, weighted_mean
from acupolicy.nuisance.crossfit import UNSEEN_FOLD
from acupolicy.rules.learning.availability import Availability
from acupolicy.rules.learning.trees import TreeLearner, Trees
from acupolicy.scores.features import choose_features
from acupolicy.scores.table import ScoreTable
from acupolicy.settings import ScoreSettings
from acupolicy.study.covariates import Covariates

# Two-sided, so a deeper tree has to win a one-sided test at 5%.
_LEVEL = 0.9


@dataclass(frozen=True)
class DepthChoice:
    """``excess_loss[d]`` is the held-out worst-case loss at depth d, less that of the best depth."""

    depth: int
    excess_loss: tuple[float, ...]
    std_error: tuple[float, ...]


class DepthChooser:
    """Covariates and bins are chosen anew without each fold."""

    def __init__(
        self,
        trees: Trees,
        candidates: Covariates,
        scores: ScoreTable,
        settings: ScoreSettings,
        n_jobs: int | None,
        availability: Availability | None = None,
    ) -> None:
        learning = scores.folds != UNSEEN_FOLD
        self._scores, self._deepest = scores.take(learning), trees.depth
        folds, candidates = scores.folds[learning], candidates.take(learning)
        self._parts: list[tuple[Bools, TreeLearner, Covariates]] = []
        for fold in range(folds.max() + 1):
            own = folds == fold
            effects, weights = self._scores.steering_effects, self._scores.sample_weight
            names, _ = choose_features(candidates, effects, weights, ~own, settings)
            chosen = candidates.select(names)
            within = availability and availability.take(~own)
            learner = TreeLearner(trees, chosen.take(~own), n_jobs, False, availability=within)
            self._parts.append(
                (own, learner, (availability.covariates if availability else chosen).take(own))
            )

    def choose(self, terms: Floats) -> DepthChoice:
        """The least depth that is not clearly worse than the best, given the rewards ``[learning row, arm]``."""
        weights = self._scores.sample_weight
        reward = terms if weights is None else terms * weights[:, None]
        earned = np.zeros((self._deepest + 1, len(terms)))
        for own, learner, judged in self._parts:
            for depth, row in enumerate(earned):
                row[own] = terms[own, learner.fit_matrix(reward[~own], depth).decide(judged)]
        best = earned[np.argmax([weighted_mean(row, weights) for row in earned])]
        excess = [estimate_mean(best - row, self._scores.sampling, _LEVEL) for row in earned]
        depth = next(depth for depth, estimate in enumerate(excess) if not estimate.ci_lower > 0)
        return DepthChoice(depth, tuple(e.estimate for e in excess), tuple(e.std_error for e in excess))
