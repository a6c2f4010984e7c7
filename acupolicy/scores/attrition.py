"""Let the outcomes that were seen stand for those that are missing or were censored."""

from dataclasses import dataclass

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.data.covariates import Covariates
from acupolicy.data.study import Study
from acupolicy.scores.censoring import Learners, complete_arm
from acupolicy.scores.crossfit import CrossFitter, FoldModels


@dataclass(frozen=True, eq=False)
class Seen:
    """What the scores read. A row's residual from its ``targets`` counts ``weights`` times: 0 if it is missing.

    ``fits`` are each arm's predictions of the targets, and its models. Where outcomes were lost, ``retention`` is
    ``[row, arm]``, the chance that one is seen, and ``stands_for`` says for how many each known outcome stands.
    """

    targets: Floats
    weights: Floats
    fits: list[tuple[Floats, FoldModels]]
    retention: Floats | None = None
    stands_for: Floats | None = None


def fit_outcomes(
    study: Study, targets: Floats, covariates: Covariates, fitter: CrossFitter, learners: Learners
) -> Seen:
    """Cross-fit each arm's models of the outcome, and of its loss. Unknown ``targets`` may hold any number."""
    recorded, follow_up, in_arm = study.recorded, study.follow_up, study.in_arm
    own, seen = (np.arange(len(recorded)), study.arms), in_arm.T & recorded
    weights, retention = np.ones(len(recorded)), None
    if not recorded.all():
        has_one = recorded[:, None].astype(float)
        chances = [fitter.fit(learners.loss, covariates, has_one, "propensity", rows)[0] for rows in in_arm.T]
        retention = np.clip(np.hstack(chances), learners.clip, 1)
        weights = recorded / retention[own]
    if follow_up is None or not follow_up.censored.any():
        modelled = seen if learners.outcome_models else ()
        fits = [fitter.fit(learners.outcome, covariates, targets, "outcome", rows) for rows in modelled]
        return Seen(targets, weights, fits, retention, None if retention is None else weights)
    arms = [complete_arm(follow_up, rows, covariates, fitter, learners) for rows in seen]
    followed, outcomes, so_far = (
        np.column_stack([getattr(arm, name) for arm in arms]) for name in ("followed", "outcome", "so_far")
    )
    return Seen(
        outcomes[own][:, None],
        weights,
        [(arm.means[:, None], arm.models) for arm in arms],
        followed if retention is None else followed * retention,
        weights * study.known / so_far[own],
    )
