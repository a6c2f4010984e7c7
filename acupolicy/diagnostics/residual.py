"""Confounding that the models leave: wherever the residuals of both treatment and outcome can still be predicted.

The bias of doubly robust scores is the product of the two models' errors. So boosted trees learn each residual, and
what they predict is multiplied by the other, which they never saw.
"""

import math
from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note
from acupolicy.common.parallel import run_tasks
from acupolicy.common.sampling import sample_rows
from acupolicy.common.text import listing
from acupolicy.errors import MissingDependencyError, import_lightgbm
from acupolicy.nuisance.boosting import BINNING, REPRODUCIBLE, as_dataset, boost
from acupolicy.nuisance.model import Sample
from acupolicy.scores.table import ScoreTable
from acupolicy.study.study import Study

# These bound the work.
_MAX_ROWS, _ROUNDS = 40_000, 60
# Chance reaches the z-score once in 400. A bias of half a standard error takes a 95% interval down to 92%.
_MIN_Z, _MIN_BIAS_IN_SE = 3.0, 0.5
# Small greedy trees find checklists, and large ones with random cuts find covariates that matter only together.
_TREES = [
    {"num_leaves": 8, "learning_rate": 0.1},
    {"num_leaves": 32, "learning_rate": 0.2, "extra_trees": True},
]
_EVERY_TREE = REPRODUCIBLE | BINNING | {"feature_fraction_bynode": 0.5, "metric": "None"}
# Trees learn only part of a pattern that the models have missed. In simulated checklists it was a fifth to two thirds.
_SHARE_SEEN = 0.4


def residual_confounding(study: Study, scores: ScoreTable, arm: int, n_jobs: int | None) -> list[Note]:
    """Doubt the figures if the fitted weights leave an imbalance just where the outcome models err."""
    if (nuisance := scores.nuisance) is None or scores.stated:
        return []
    rows = sample_rows(np.isin(study.arms, (0, arm)), _MAX_ROWS)
    covariates, treated, errors = study.covariates.take(rows), study.arms[rows] > 0, nuisance.residuals[rows]
    own, control = nuisance.propensities[rows].T[[arm, 0]]
    chance, weights = own / (own + control), scores.weights[rows] / np.where(treated, own, control)
    errors = errors - (np.bincount(treated, weights * errors) / np.bincount(treated, weights))[1 * treated]
    outlook = 0 * chance if nuisance.outcomes is None else nuisance.outcomes[rows][:, [0, arm]].mean(axis=1)
    # Each may read its own model's predictions. Given both models', their noise would pass for confounding.
    samples = [
        Sample(covariates.with_numbers({"\0fitted": fitted}), target)
        for fitted, target in ((chance, treated - chance), (outlook, errors / (errors.std() or 1)))
    ]
    try:
        learned = run_tasks(_boosted, None, samples, n_jobs=n_jobs, where="here")
    except MissingDependencyError:  # The user's own learners work without LightGBM.
        return []
    units, doubts = np.arange(len(rows)) if study.clusters is None else study.clusters[rows], {}
    for (imbalance, first), (miss, second) in zip(*learned, strict=True):
        products = imbalance * errors / np.where(treated, 1 - chance, chance)
        products += errors.std() * miss * np.where(treated, 1, -1)
        products *= weights / (weights.sum() * _SHARE_SEEN)
        bias, spread = products.sum(), np.bincount(units, products - products.mean())
        # With one or two covariates both sets of trees cut alike, and so the two products share their noise.
        noise = math.sqrt((2 if len(covariates.columns) < 3 else 1) * np.square(spread).sum())
        if abs(bias) > max(_MIN_Z * noise, _MIN_BIAS_IN_SE * scores.ate(arm=arm).std_error):
            blamed = [covariates.names[j] for j in np.argsort(-(first * second)[:-1], kind="stable")[:3]]
            doubts[abs(bias)] = _doubt(study, arm, blamed, bias, noise)
    return [doubts[max(doubts)]] if doubts else []


def _doubt(study: Study, arm: int, blamed: list[str], bias: float, noise: float) -> Note:
    coding = study.coding
    shown = f"{1000 * bias:+.0f} per 1,000" if coding.binary else f"{coding.sign * bias:+.2g}"
    effect = f"the effect of {coding.arms[arm]!r}" if coding.several else "the effect"
    return Note(
        "residual confounding",
        f"Confounding by a pattern in {listing(blamed)} or others is left: the arms differ in it after weighting, "
        "and the outcome models miss it too.",
        f"That may have moved {effect} by very roughly {shown}.",
        advice="Try other learners, or add the score or the criteria by which treatment was chosen to the covariates.",
        doubt=True,
        bias=2 * (abs(bias) + noise),  # The trees may have seen only half of their usual share.
    )


def _boosted(_: None, sample: Sample) -> list[tuple[Floats, Floats]]:
    """For each kind of trees, what they predict for these same rows, and each covariate's gain."""
    data, fitted, gains = as_dataset(sample, _EVERY_TREE), [], []

    def keep(predictions: Floats, _: Any) -> tuple[str, float, bool]:
        """LightGBM shows a metric the predictions that it already has."""
        fitted.append(predictions.copy())
        return "", 0.0, False

    for params in _TREES:
        boost(trees := import_lightgbm().Booster(_EVERY_TREE | params, data), _ROUNDS)
        trees.eval_train(keep)
        gains.append(trees.feature_importance("gain"))
    return list(zip(fitted, gains, strict=True))
