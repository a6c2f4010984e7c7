"""Let the outcomes that were seen stand for those that are missing or were censored."""

from dataclasses import dataclass

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.data.covariates import Covariates
from acupolicy.data.study import Study
from acupolicy.nuisance.censoring import Learners, complete_arm
from acupolicy.nuisance.crossfit import CrossFitter, FoldModels


@dataclass(frozen=True, eq=False)
class CensoringWeights:
    """For how many rows each known outcome ``stands``, and each row's ``least`` chance of having one in any arm."""

    stands: Floats
    least: Floats


@dataclass(frozen=True, eq=False)
class Seen:
    """What the scores read. A row's residual from its ``targets`` counts ``weights`` times: 0 if it is missing.

    ``fits`` are each arm's predictions of the targets, and its models. The rest is for a study that lost
    outcomes. For ``retention``, see `Nuisance`.
    """

    targets: Floats
    weights: Floats
    fits: list[tuple[Floats, FoldModels]]
    retention: Floats | None = None
    shortfall: CensoringWeights | None = None


def fit_outcomes(
    study: Study, targets: Floats, covariates: Covariates, fitter: CrossFitter, learners: Learners
) -> Seen:
    """Cross-fit each arm's models of the outcome, and of its loss. Unknown ``targets`` may hold any number."""
    recorded, follow_up, in_arm = study.recorded, study.follow_up, study.in_arm
    own, seen = (np.arange(len(recorded)), study.arms), in_arm.T & recorded
    weights, retention = np.ones(len(recorded)), None
    if not recorded.all():
        has_one = recorded[:, None].astype(float)
        chances = [
            fitter.fit(
                learners.loss, covariates, has_one, "propensity", rows, name="the model of who has an outcome"
            )[0]
            for rows in in_arm.T
        ]
        retention = np.clip(np.hstack(chances), learners.clip, 1)
        weights = recorded / retention[own]
    if follow_up is None or not follow_up.censored.any():
        modelled = seen if learners.outcome_models else ()
        fits = [fitter.fit(learners.outcome, covariates, targets, "outcome", rows) for rows in modelled]
        shortfall = None if retention is None else CensoringWeights(weights, retention.min(axis=1))
        return Seen(targets, weights, fits, retention, shortfall)
    arms = [complete_arm(follow_up, rows, covariates, fitter, learners) for rows in seen]
    followed, kept, outcomes, so_far = (
        np.column_stack([getattr(arm, name) for arm in arms])
        for name in ("followed", "retention", "outcome", "so_far")
    )
    has_outcome = 1.0 if retention is None else retention
    return Seen(
        outcomes[own][:, None],
        weights,
        [(arm.means[:, None], arm.models) for arm in arms],
        kept * has_outcome,
        CensoringWeights(weights * study.known / so_far[own], (followed * has_outcome).min(axis=1)),
    )
