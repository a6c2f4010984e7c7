"""Every check that can put the figures in doubt is called from here."""

from collections.abc import Iterable
from dataclasses import replace

from acupolicy.common.notes import Note
from acupolicy.data.positivity import PositivityGap
from acupolicy.data.sites import looks_like_codes
from acupolicy.data.study import Study
from acupolicy.diagnostics.attrition import few_followed, follow_up_among_covariates, seldom_seen
from acupolicy.diagnostics.leakage import joint_giveaways, single_giveaways
from acupolicy.diagnostics.overlap import fitted_overlap, gap_doubts, overlap_effect
from acupolicy.diagnostics.randomization import randomization_check
from acupolicy.diagnostics.residual import residual_confounding
from acupolicy.diagnostics.sample_size import dropouts, outlying_outcomes, small_samples
from acupolicy.diagnostics.side_effects import side_effect_doubts
from acupolicy.scores.scoring import Scoring

_MIN_SHIFT_IN_SE = 0.7


def study_doubts(study: Study) -> list[Note]:
    """What shows before any model is fitted."""
    return (
        small_samples(study)
        + dropouts(study)
        + few_followed(study)
        + side_effect_doubts(study)
        + follow_up_among_covariates(study)
        + single_giveaways(study)
        + _post_treatment_columns(study)
        + _first_doubt(randomization_check(study, arm) for arm in range(1, len(study.coding.arms)))
    )


def score_doubts(
    study: Study, scoring: Scoring, clip: float, gaps: list[PositivityGap], n_jobs: int | None
) -> list[Note]:
    """What shows in the fitted models and the scores."""
    overlap = fitted_overlap(study, scoring.scores, clip) + gap_doubts(study, gaps)
    if poor := [note for note in overlap if note.doubt and not (note.bias and all(gap.lost for gap in gaps))]:
        overlap[overlap.index(poor[0])] = replace(
            poor[0], detail=poor[0].detail + overlap_effect(scoring.scores)
        )
    overlap += seldom_seen(study, scoring.shortfall)
    return (
        _guesses(study, scoring)
        + _unless_named_alone(study, joint_giveaways(study, scoring))
        + overlap
        + _first_doubt(
            residual_confounding(study, scoring.scores, arm, n_jobs) for arm in scoring.scores.treatments
        )
        + outlying_outcomes(study, scoring.scores)
    )


def _unless_named_alone(study: Study, notes: list[Note]) -> list[Note]:
    """Those that name some column of which `study_doubts` has not warned."""
    told = {note.columns[0] for note in single_giveaways(study)} if notes else set()
    return [note for note in notes if not told.issuperset(note.columns)]


def _first_doubt(by_arm: Iterable[list[Note]]) -> list[Note]:
    return next(filter(None, by_arm), [])


def _guesses(study: Study, scoring: Scoring) -> list[Note]:
    """To adjust for each value is sound whatever the numbers are, so only what looks like codes brings a warning."""
    return [
        Note(
            "sites",
            f"Treatment varies from one value of {grouping.name!r} to the next, as it does between sites, so each "
            "value is adjusted for by itself.",
            "It is not in the rule." if grouping.name not in study.features else "",
            advice="If they are codes, make the column a pandas Categorical.",
            command_advice="If they are codes, read them as labels with --categorical.",
            columns=(grouping.name,),
            quiet=not looks_like_codes(grouping, study.arms),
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
