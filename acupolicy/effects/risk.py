"""Each person's baseline risk, predicted by models that never saw that person's outcome."""

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import weighted_mean
from acupolicy.scores.table import ScoreTable

BASELINE_RISK = "baseline_risk"


def baseline_risk(scores: ScoreTable) -> Floats | None:
    """The chance of a bad outcome under the control, or 1 less the mean outcome. It is None without outcome models.

    A fold whose outcomes are good by chance gets poor predictions from the other folds, which would pass for a trend.
    So people are ranked only within their fold, and every fold is given the risks of the whole study.
    """
    if (nuisance := scores.nuisance) is None:
        return None if scores.means is None else 1 - scores.means[:, 0]
    if nuisance.first_pass is None:
        return None
    risk, folds = 1 - nuisance.first_pass.control, nuisance.first_pass.folds
    ordered = np.sort(risk)
    for rows in (folds == fold for fold in np.unique(folds)):
        risk[rows] = ordered[(midranks(risk[rows]) * len(risk)).astype(int)]
    return risk


def midranks(values: Floats) -> Floats:
    """Between 0 and 1. Ties share one."""
    return np.asarray((pd.Series(values).rank() - 0.5) / len(values))


def pooled_outcome(scores: ScoreTable) -> Floats:
    """The predicted outcome over all arms. Its noise, unlike that of the control's, is unrelated to the effect's."""
    if (nuisance := scores.nuisance) is None:
        return np.asarray(scores.fitted_means.mean(axis=1))
    shares = [weighted_mean(own, scores.sample_weight) for own in nuisance.propensities.T]
    return np.asarray(nuisance.baseline @ shares)


def effect_weights(scores: ScoreTable, arm: int) -> Floats:
    """Each row's sampling weight, times the precision that its propensities give its score of this arm's effect."""
    weights = scores.rows_offered(arm) * (1.0 if scores.sample_weight is None else scores.sample_weight)
    ip_weights = scores.ip_weights
    return np.asarray(weights if ip_weights is None else weights / (ip_weights[:, arm] + ip_weights[:, 0]))


def outcome_precision(scores: ScoreTable) -> Floats:
    """About 1 over the variance of a binary outcome. A fitted risk near 0 or 1 is not trusted to be so."""
    chance = pooled_outcome(scores)
    variance = np.maximum(0, chance * (1 - chance)) * scores.coding.binary
    return np.asarray(1 / (variance + variance.mean() / 4) if variance.any() else np.ones(len(scores)))
