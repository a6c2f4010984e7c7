"""Checks on the adjustment for confounding."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.data.design import learn_terms
from acupolicy.data.labels import ARMS
from acupolicy.data.study import Study
from acupolicy.evaluation.balance import Contrasts, contrasts_of
from acupolicy.scores.estimate import Sampling, effective_size, estimate_mean, weighted_mean
from acupolicy.scores.scoring import Scoring

_GROUPS = 10
_BINS = 40


@dataclass(frozen=True, eq=False)
class Diagnosis:
    overlap: pd.DataFrame
    balance: pd.DataFrame
    effective_size: pd.DataFrame
    calibration: pd.DataFrame
    n_clipped: int
    labels: dict[str, str]


def diagnose(study: Study, scoring: Scoring) -> Diagnosis:
    chances = scoring.scores.propensities
    assert chances is not None
    weights = (1.0 if study.sample_weight is None else study.sample_weight) * (1 / chances[study.in_arm])
    return Diagnosis(
        overlap_table(study, chances[:, 1]),
        balance_table(study, weights, contrasts_of(study, chances)),
        size_table(study, weights if scoring.shortfall is None else weights * scoring.shortfall.stands),
        calibration_table(study, chances[:, 1], scoring),
        scoring.scores.n_clipped,
        {column.name: column.label for column in study.covariates.columns},
    )


def balance_table(study: Study, after: Floats, found: Contrasts) -> pd.DataFrame:
    """Standardised differences of treated from untreated, before and after weighting. Largest after first.

    Beside each covariate and level, it has the products of two that are least balanced.
    """
    before = np.ones(len(after)) if study.sample_weight is None else study.sample_weight

    def differences(values: Floats, rows: Any) -> Floats:
        arms = study.in_arm[rows].T
        spread = np.sqrt(np.mean([values[arm].var() for arm in arms])) or values.std()
        means = np.array(
            [[weighted_mean(values[arm], w[rows][arm]) for arm in arms] for w in (before, after)]
        )
        return np.asarray((means[:, 1] - means[:, 0]) / (spread or np.inf))

    covariates = study.covariates
    rows = [
        (t.words(covariates), *differences(t.values(covariates), slice(None)))
        for t in learn_terms(covariates)
    ]
    for j in range(-found.n_shapes, 0):
        rows.append((found.names[j], *differences(found.matrix[:, j], found.rows)))
    table = pd.DataFrame(rows, columns=["covariate", "before", "after"])
    return table.sort_values("after", key=np.abs, ascending=False, kind="stable", ignore_index=True)


def size_table(study: Study, weights: Floats) -> pd.DataFrame:
    """Each arm's rows, and how many equally weighted rows they are worth."""
    members = {name: study.arms == arm for arm, name in enumerate(ARMS)}
    rows = [(name, int(arm.sum()), effective_size(weights[arm])) for name, arm in members.items()]
    return pd.DataFrame(rows, columns=["arm", "n", "effective_n"])


def overlap_table(study: Study, propensity: Floats) -> pd.DataFrame:
    """Each arm's number of rows in bins of the propensity."""
    edges = np.linspace(0, 1, _BINS + 1)
    counts = {name: np.histogram(propensity[study.arms == arm], edges)[0] for arm, name in enumerate(ARMS)}
    return pd.DataFrame({"lower": edges[:-1], "upper": edges[1:], **counts})


def calibration_table(study: Study, propensity: Floats, scoring: Scoring) -> pd.DataFrame:
    """Cross-fitted predictions against what was observed, in tenths of each model's predictions."""
    models = {"propensity": (propensity, 1.0 * study.arms, np.ones(len(propensity), bool))}
    if scoring.predicted is not None and scoring.observed is not None:
        pair = study.coding.sign * scoring.predicted, study.coding.sign * scoring.observed
        models |= {f"outcome if {name}": (*pair, study.arms == arm) for arm, name in enumerate(ARMS)}
    rows = []
    for model, (expected, observed, among) in models.items():
        groups = np.searchsorted(np.quantile(expected[among], np.arange(1, _GROUPS) / _GROUPS), expected)
        for group in np.unique(groups[among]):
            members = among & (groups == group)
            weights, clusters = (
                None if v is None else v[members] for v in (study.sample_weight, study.clusters)
            )
            seen = estimate_mean(observed[members], Sampling(weights, clusters), 0.95)
            mean = weighted_mean(expected[members], weights)
            rows.append((model, int(members.sum()), mean, seen.estimate, seen.ci_lower, seen.ci_upper))
    return pd.DataFrame(rows, columns=["model", "n", "predicted", "observed", "ci_lower", "ci_upper"])
