"""The empirical-Bayes ridge, against scikit-learn and known slopes."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from acupolicy.nuisance.ridge import mackay_step


def test_the_posterior_mean_is_a_ridge_regression_with_a_free_intercept():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(40, 5)), 3 + rng.normal(size=40)
    X -= X.mean(axis=0)
    design = np.column_stack([np.ones(40), X])
    step = mackay_step(design.T @ design, design.T @ y, np.full(5, 1 / 20), np.zeros(5, int), 0.01, 0.0)
    ridge, eigenvalues = Ridge(alpha=20).fit(X, y), np.linalg.eigvalsh(X.T @ X)
    np.testing.assert_allclose(step.coefficients, [ridge.intercept_, *ridge.coef_])
    assert step.effective_df == pytest.approx((eigenvalues / (eigenvalues + 20)).sum())


def test_each_group_learns_the_scale_of_its_own_slopes():
    rng, groups, scales = np.random.default_rng(0), np.repeat([0, 1], 300), np.array([0.1, 1.0])
    estimates = scales[groups] * rng.standard_t(3, 600) + rng.normal(0, 0.05, 600)
    variances = np.ones(600)
    for _ in range(20):
        variances = mackay_step(400 * np.eye(600), 400 * estimates, variances, groups, 0.01, 0.0).variances
    # Under a Student prior, the mean of the slopes' precisions is 1 / scale**2.
    np.testing.assert_allclose((1 / variances).reshape(2, 300).mean(axis=1) ** -0.5, scales, rtol=0.2)
