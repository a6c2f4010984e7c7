"""Each row's fitted chance of each arm."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.data.groups import Grouping
from acupolicy.data.study import Study
from acupolicy.scores.crossfit import UNSEEN_FOLD, CrossFitter
from acupolicy.scores.groups import matched_to_groups

# An arm smaller than this has honest propensities near any fixed limit, so its limit shrinks with it.
_SMALL_ARM = 0.05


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
) -> tuple[Floats, int]:
    """``[row, arm]``, and how many rows were clipped.

    A category's ``rates`` take its place. With both, a model would learn how its own fold differs from the rest.
    """
    grouped, in_arm = [grouping.name for grouping in groupings], study.in_arm
    kept = [c.name for c in study.covariates.columns if c.kind != "category" or c.name not in grouped]
    covariates, unseen = study.covariates.select(kept).with_numbers(rates), fitter.folds == UNSEEN_FOLD
    raw, _ = fitter.fit(learner, covariates, in_arm[:, 1:].astype(float), "propensity")
    for arm, chances in enumerate(raw.T if groupings else (), 1):
        chances[:] = matched_to_groups(chances, in_arm[:, arm], groupings, study.sample_weight, unseen)
    least = clip_limits(in_arm[~unseen], clip)
    clipped = np.clip(raw, least[1:], 1 - least[0])
    control = np.maximum(1 - clipped.sum(axis=1), least[0])
    return np.column_stack([control, clipped]), int((clipped != raw).any(axis=1).sum())
