"""Every check of a study is called from here. Each gives notes: contradictions, or true limits."""

from collections.abc import Iterable
from dataclasses import replace

from acupolicy.common.notes import Note
from acupolicy.diagnostics.attrition import few_followed, seldom_seen
from acupolicy.diagnostics.drift import drifting_arms
from acupolicy.diagnostics.follow_up import flags_among_censored, other_times
from acupolicy.diagnostics.groups import undeclared_groups, weights_as_counts
from acupolicy.diagnostics.leakage import costs_as_spent, joint_giveaways, single_giveaways
from acupolicy.diagnostics.overlap import fitted_overlap, gap_doubts, overlap_effect
from acupolicy.diagnostics.randomization import randomization_check
from acupolicy.diagnostics.residual import residual_confounding
from acupolicy.diagnostics.sample_size import dropouts, outlying_outcomes, small_samples
from acupolicy.diagnostics.side_effects import side_effect_doubts
from acupolicy.scores.table import ScoreTable
from acupolicy.study.covariates import unchecked_covariates
from acupolicy.study.positivity import PositivityGap
from acupolicy.study.study import Study


def contradictions(study: Study, accepted: Iterable[str]) -> list[Note]:
    """Where the data deny what was declared, as far as that shows before any model is fitted."""
    others = unchecked_covariates(
        study.other_columns.drop(columns=list(study.roles.values()), errors="ignore")
    )
    shape = weights_as_counts(study, others) or undeclared_groups(study, [study.covariates, others])
    if shape and shape[0].kind not in accepted:
        return shape  # The other checks count each row, and would give the wrong advice.
    leaks = single_giveaways(study) + other_times(study)
    leaks = list({note.columns: note for note in reversed(leaks)}.values())[::-1]
    stated = _first_doubt(randomization_check(study, arm) for arm in range(1, len(study.coding.arms)))
    named = {name for note in leaks for name in note.columns}
    return (
        shape
        + leaks
        + costs_as_spent(study)
        + flags_among_censored(study, others)
        + drifting_arms(study)
        + [note for note in stated if not named.intersection(note.columns)]
    )


def study_doubts(study: Study) -> list[Note]:
    """The limits that show before any model is fitted."""
    return small_samples(study) + dropouts(study) + few_followed(study) + side_effect_doubts(study)


def score_doubts(
    study: Study, scores: ScoreTable, clip: float, gaps: list[PositivityGap], n_jobs: int | None
) -> list[Note]:
    """What shows in the fitted models and the scores."""
    overlap = fitted_overlap(study, scores, clip) + gap_doubts(study, gaps)
    if poor := [note for note in overlap if note.doubt and not (note.bias and all(gap.lost for gap in gaps))]:
        overlap[overlap.index(poor[0])] = replace(poor[0], detail=poor[0].detail + overlap_effect(scores))
    overlap += seldom_seen(study, scores.shortfall)
    return (
        joint_giveaways(study, scores)
        + overlap
        + _first_doubt(residual_confounding(study, scores, arm, n_jobs) for arm in scores.treatments)
        + outlying_outcomes(study, scores)
    )


def _first_doubt(by_arm: Iterable[list[Note]]) -> list[Note]:
    return next(filter(None, by_arm), [])
