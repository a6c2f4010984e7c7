"""Every check that can put the figures in doubt is called from here."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note
from acupolicy.common.sampling import sample_rows
from acupolicy.data.positivity import PositivityGap
from acupolicy.data.screening import predicts_perfectly
from acupolicy.data.sites import arm_indicators, is_cluster_assigned, mixed_rows
from acupolicy.data.study import Study
from acupolicy.diagnostics.attrition import few_followed, follow_up_among_covariates, seldom_seen
from acupolicy.diagnostics.balance import residual_confounding
from acupolicy.diagnostics.overlap import fitted_overlap, gap_doubts
from acupolicy.diagnostics.randomization import randomization_check
from acupolicy.diagnostics.sample_size import dropouts, outlying_outcomes, small_samples
from acupolicy.scores.scoring import Scoring

_SCREENED_ROWS = 50_000
_MIN_SHIFT_IN_SE = 0.7


def study_doubts(study: Study) -> list[Note]:
    """What shows before any model is fitted."""
    return (
        small_samples(study)
        + dropouts(study)
        + few_followed(study)
        + follow_up_among_covariates(study)
        + _leakage(study)
        + _post_treatment_columns(study)
        + _first_doubt(randomization_check(study, arm) for arm in range(1, len(study.coding.arms)))
    )


def score_doubts(study: Study, scoring: Scoring, clip: float, gaps: list[PositivityGap]) -> list[Note]:
    """What shows in the fitted models and the scores."""
    overlap = fitted_overlap(study, scoring.scores, clip) + gap_doubts(study, gaps)
    overlap += seldom_seen(study, scoring.shortfall)
    return (
        _guesses(scoring)
        + overlap
        + _first_doubt(residual_confounding(study, scoring.scores, arm) for arm in scoring.scores.treatments)
        + outlying_outcomes(study, scoring.scores)
    )


def _first_doubt(by_arm: Iterable[list[Note]]) -> list[Note]:
    return next(filter(None, by_arm), [])


def _guesses(scoring: Scoring) -> list[Note]:
    return [
        Note(
            "sites",
            f"Treatment varies from one value of {grouping.name!r} to the next, as it does between sites, so each "
            "value "
            "is adjusted for by itself.",
            advice="If they are codes, make the column a pandas Categorical.",
            command_advice="If they are codes, read them as labels with --categorical.",
            columns=(grouping.name,),
        )
        for grouping in scoring.groupings
        if grouping.kind == "numbers"
    ]


def _post_treatment_columns(study: Study) -> list[Note]:
    """No data tell a confounder from a column that was worked out afterwards, so the user must where it matters."""
    return [
        Note(
            "post-treatment",
            f"Adjusting for {name!r} moves the effect by {abs(shift):.1f} standard errors.",
            "That is right if it was fixed before treatment.",
            advice="If it depends on the treatment or the outcome, name it in `exclude=`: it then keeps its "
            "other role.",
            columns=(name,),
            doubt=True,
        )
        for name, shift in study.shifts.items()
        if abs(shift) > _MIN_SHIFT_IN_SE
    ]


def _leakage(study: Study) -> list[Note]:
    covariates, targets = study.covariates, {"outcome": study.outcome}
    arms = arm_indicators(study.arms)
    roles = [f"treatment {label!r}" for label in study.coding.arms] if study.coding.several else ["treatment"]
    targets = {role: members.astype(float) for role, members in zip(roles, arms, strict=True)} | targets
    if study.follow_up is not None:
        event = np.where(study.recorded, study.follow_up.event, np.nan)
        targets |= {"follow-up time": study.follow_up.time} | (
            {"event": event} if study.follow_up.others else {}
        )
    rows = {role: sample_rows(~np.isnan(target), _SCREENED_ROWS) for role, target in targets.items()}
    whole = study.clusters if is_cluster_assigned(study.clusters, study.arms) else None

    def screened(role: str, values: Floats) -> Any:
        """Where clusters were assigned whole, any trait of theirs tells their arm. Each then counts once."""
        if whole is None or role not in roles or mixed_rows(whole, np.nan_to_num(values)).any():
            return rows[role]
        return np.unique(whole, return_index=True)[1]

    return [
        Note(
            "leakage",
            f"Column {column.name!r} gives away the {role}: alone, it predicts it almost perfectly.",
            advice="If it was recorded after the decision to treat, leave it out with `exclude=`.",
            columns=(column.name,),
            doubt=True,
        )
        for role, target in targets.items()
        for column, values in zip(covariates.columns, covariates.values.T, strict=True)
        for own in [screened(role, values)]
        if predicts_perfectly(column, values[own], target[own])
    ]
