"""Let the outcomes that were seen stand for those that are missing or were censored."""

from dataclasses import dataclass

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.nuisance.censoring import Learners, complete_arm
from acupolicy.nuisance.crossfit import UNSEEN_FOLD, CrossFitter, FoldModels, Role
from acupolicy.nuisance.site_loss import site_curves, sites_that_differ
from acupolicy.study.covariates import Covariates
from acupolicy.study.study import Study


@dataclass(frozen=True, eq=False)
class CensoringWeights:
    """For how many rows each known outcome ``stands``, and each row's ``least`` chance of having one in any arm."""

    stands: Floats
    least: Floats


@dataclass(frozen=True, eq=False)
class Seen:
    """What the scores read. A row's residual from its ``targets`` counts ``weights`` times: 0 if it is missing.

    ``fits`` are each arm's predictions of the targets, and its models. The rest is for a study that lost
    outcomes. For ``retention``, see `Nuisance`. The loss is adjusted for the ``sites``.
    """

    targets: Floats
    weights: Floats
    fits: list[tuple[Floats, FoldModels]]
    sites: list[str]
    retention: Floats | None = None
    shortfall: CensoringWeights | None = None


def _chance_recorded(
    study: Study, members: Bools, covariates: Covariates, fitter: CrossFitter, learners: Learners
) -> tuple[Floats, list[str]]:
    """Each row's chance of having an outcome in this arm, and the sites that it is adjusted for."""
    lost, has_one = ~study.recorded, study.recorded[:, None].astype(float)
    role = Role("propensity", f"having a value of {study.coding.outcome}", "the model of who has an outcome")
    chance = fitter.fit(learners.loss, covariates, has_one, role, [members])[0][0][:, 0]
    differing = sites_that_differ(study, members, lost, fitter.folds == UNSEEN_FOLD)
    risk = -np.log(np.clip(chance, max(learners.clip, 1e-6), 1))
    by_site = site_curves(differing, np.where(lost, 0, np.inf), lost, fitter.weights, {np.inf: risk})
    return np.where(by_site.covered, np.exp(-by_site.cumulative(np.inf)), chance), by_site.names


def fit_outcomes(
    study: Study,
    targets: Floats,
    covariates: Covariates,
    fitter: CrossFitter,
    learners: Learners,
    earlier: Seen | None = None,
) -> Seen:
    """Cross-fit each arm's models of the outcome, and of its loss. Unknown ``targets`` may hold any number.

    An outcome may be known only for those whose ``earlier`` one is known. It then has those weights too.
    Having a side effect recorded may depend on the main outcome, which a learner of the user's would not expect.
    """
    recorded, follow_up, in_arm = study.recorded, study.follow_up, study.in_arm
    own, seen = (np.arange(len(recorded)), study.arms), in_arm.T & recorded
    weights, retention, sites = np.ones(len(recorded)), None, list[str]()
    if not recorded.all():
        stands = weights if earlier is None or earlier.shortfall is None else earlier.shortfall.stands
        inputs, chosen = covariates, learners
        if study.main_outcome is not None:
            inputs = covariates.with_numbers({"\0outcome": study.main_outcome})
            chosen = learners._replace(loss=None)
        chances = [_chance_recorded(study, rows, inputs, fitter, chosen) for rows in in_arm.T & (stands > 0)]
        retention = np.clip(np.column_stack([chance for chance, _ in chances]), learners.clip, 1)
        sites = [name for _, names in chances for name in names]
        weights = stands * recorded / retention[own]
        if earlier is not None and earlier.retention is not None:
            retention = retention * earlier.retention
    if follow_up is None or not follow_up.censored.any():
        known = study.propensities is not None and recorded.all()
        role = Role("trial outcome" if known else "outcome", study.coding.outcome)
        fits = (
            fitter.fit(learners.outcome, covariates, targets, role, list(seen))
            if learners.outcome_models
            else []
        )
        shortfall = None if retention is None else CensoringWeights(weights, retention.min(axis=1))
        return Seen(targets, weights, fits, sites, retention, shortfall)
    arms = [complete_arm(study, rows, covariates, fitter, learners) for rows in seen]
    followed, kept, outcomes, so_far = (
        np.column_stack([getattr(arm, name) for arm in arms])
        for name in ("followed", "retention", "outcome", "so_far")
    )
    has_outcome = 1.0 if retention is None else retention
    return Seen(
        outcomes[own][:, None],
        weights,
        [(arm.means[:, None], arm.models) for arm in arms],
        sites + [name for arm in arms for name in arm.sites],
        kept * has_outcome,
        CensoringWeights(weights * study.known / so_far[own], (followed * has_outcome).min(axis=1)),
    )
