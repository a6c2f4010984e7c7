"""Learn a rule of each class straight from rewards, with no scores to fit."""

import acupolicy as acu
from acupolicy.rules.learning.thresholds import ThresholdLearner
from acupolicy.rules.learning.trees import TreeLearner, with_chosen_solver
from acupolicy.study.covariates import learn_covariates


def encoded(X):
    return learn_covariates(X, list(X))


def tree_learner(covariates, depth=1, rounded=False, max_bins=32):
    trees = with_chosen_solver(acu.Trees(depth, max_bins=max_bins))
    return TreeLearner(trees, covariates, 1, False, rounded)


def threshold_rule(covariates, reward, **options):
    return ThresholdLearner(acu.Thresholds(**options), covariates).fit(reward)
