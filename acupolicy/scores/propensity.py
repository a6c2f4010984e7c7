"""Each row's fitted chance of each arm."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.data.groups import Grouping
from acupolicy.data.study import Study
from acupolicy.scores.crossfit import UNSEEN_FOLD, CrossFitter
from acupolicy.scores.estimate import weighted_mean
from acupolicy.scores.groups import matched_to_groups

# An arm smaller than this has honest propensities near any fixed limit, so its limit shrinks with it.
_SMALL_ARM = 0.05
# More would narrow the intervals faster than the errors, and they would cover too seldom.
_MIXTURES = (0.0, 0.01, 0.02, 0.03)


def clip_limits(in_arm: Bools, clip: float) -> Floats:
    """The least propensity allowed for each arm."""
    return np.asarray(clip * np.minimum(1, in_arm.mean(axis=0) / _SMALL_ARM))


def fit_propensities(
    study: Study,
    groupings: Sequence[Grouping],
    rates: dict[str, Floats],
    fitter: CrossFitter,
    learner: Any,
    clip: float,
    temper: bool,
) -> tuple[Floats, int]:
    """``[row, arm]``, and how many rows were clipped.

    A category's ``rates`` take its place. With both, a model would learn how its own fold differs from the rest.
    To ``temper`` trades a little imbalance for steadier weights, so it needs outcome models behind it.
    """
    grouped, in_arm = [grouping.name for grouping in groupings], study.in_arm
    kept = [c.name for c in study.covariates.columns if c.kind != "category" or c.name not in grouped]
    covariates, unseen = study.covariates.select(kept).with_numbers(rates), fitter.folds == UNSEEN_FOLD
    raw, _ = fitter.fit(learner, covariates, in_arm[:, 1:].astype(float), "propensity")
    least = clip_limits(in_arm[~unseen], clip)
    weights = np.ones(len(raw)) if study.sample_weight is None else study.sample_weight
    for chances, members in zip(raw.T, in_arm.T[1:], strict=True):
        if temper:
            chances[:] = _tempered(chances, members, weights * ~unseen)
        if groupings:
            chances[:] = matched_to_groups(chances, members, groupings, weights, unseen)
    clipped = np.clip(raw, least[1:], 1 - least[0])
    control = np.maximum(1 - clipped.sum(axis=1), least[0])
    return np.column_stack([control, clipped]), int((clipped != raw).any(axis=1).sum())


def _tempered(chances: Floats, members: Bools, weights: Floats) -> Floats:
    """Mix in as much of the arm's overall share as these out-of-fold chances bear without predicting worse.

    The likelihood hardly tells 0.01 from 0.03, but the variance of the scores does.
    """
    share = weighted_mean(members.astype(float), weights)
    mixed = [chances + mixture * (share - chances) for mixture in _MIXTURES]
    fits = [weighted_mean(np.log(np.maximum(np.where(members, p, 1 - p), 1e-6)), weights) for p in mixed]
    return next(p for p, fit in zip(mixed[::-1], fits[::-1], strict=True) if fit >= fits[0])
