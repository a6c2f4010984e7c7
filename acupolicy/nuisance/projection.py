"""Rough propensities given fewer covariates. They only choose between pieces, so a poor fit biases no bound."""

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.sampling import sample_rows
from acupolicy.study.covariates import Covariates
from acupolicy.study.terms import design_matrix, learn_terms

_MAX_ROWS, _ROWS_AT_ONCE = 4_000, 50_000


def given_features(propensities: Floats, features: Covariates, learning: Bools) -> Floats:
    """``[row, arm]``: least squares on the features, in the rows ``learning``."""
    rows = sample_rows(learning, _MAX_ROWS)
    terms = learn_terms(sample := features.take(rows))
    design = design_matrix(terms, sample)
    centre, spread = design.mean(axis=0), design.std(axis=0)
    spread[spread == 0] = np.inf
    design, mean = (design - centre) / spread, propensities[rows].mean(axis=0)
    slopes = np.linalg.solve(design.T @ design + np.eye(len(centre)), design.T @ (propensities[rows] - mean))
    blocks = np.array_split(np.arange(len(features)), 1 + len(features) // _ROWS_AT_ONCE)
    fitted = [(design_matrix(terms, features.take(own)) - centre) / spread @ slopes + mean for own in blocks]
    least, most = np.quantile(propensities[rows], [0, 1], axis=0)
    return np.asarray(np.clip(np.concatenate(fitted), least, most))
