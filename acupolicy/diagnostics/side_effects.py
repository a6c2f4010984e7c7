"""Whether a side effect was recorded often enough, and for every kind of person."""

from dataclasses import replace

import numpy as np

from acupolicy.common.arrays import Bools
from acupolicy.common.notes import Note
from acupolicy.common.sampling import sample_rows
from acupolicy.common.text import count
from acupolicy.diagnostics.overlap import gap_doubts
from acupolicy.nuisance.library import fit_ridge_model
from acupolicy.nuisance.model import Sample
from acupolicy.study.positivity import find_gaps
from acupolicy.study.side_effects import SideEffect, lost_with_outcome
from acupolicy.study.study import Study

_MAX_ROWS = 40_000
_FEW_CASES, _MIN_Z, _MIN_CENSORED, _NEARLY_ALL = 15, 3.3, 0.1, 0.9


def side_effect_doubts(study: Study) -> list[Note]:
    """Intervals allow for few cases, so those are a doubt only where they steer the rule."""
    doubts = []
    for role in study.side_effects:
        if role.steers and (n_cases := int((role.cases > 0).sum())) < _FEW_CASES:
            said = f"The study has only {count(n_cases, 'case')} of {role.name!r}: too few to weigh it by."
            doubts.append(Note("sample size", said, doubt=True))
        if not (own := study.of_side_effect(role)).known.all():
            doubts += [
                replace(
                    note,
                    headline=f"The side effect {role.name!r} is unknown in a whole group. {note.headline}",
                    bias=None,
                )
                for note in gap_doubts(own, [gap for gap in find_gaps(own) if gap.lost])
            ]
        doubts += _cut_short(study, role) + _blank_by_outcome(study, role)
    return doubts


def _commoner(study: Study, case: Bools, among: Bools, than: Bools) -> bool:
    """Clearly, and by a fifth at least, given the covariates and the arm."""
    rows = sample_rows(among | than, _MAX_ROWS)
    if not (case[rows].any() and among[rows].any() and than[rows].any()):
        return False
    arms = {f"\0arm {arm}": 1.0 * own for arm, own in enumerate(study.in_arm[rows].T[1:])}
    inputs = study.covariates.take(rows).with_numbers(arms)
    cases, members = (
        own - fit_ridge_model(Sample(inputs, own)).predict(inputs)
        for own in (case[rows].astype(float), among[rows].astype(float))
    )
    least = max(_MIN_Z * np.linalg.norm(cases * members), 0.2 * case[among].mean() * (members @ members))
    return bool(cases @ members > least)


def _cut_short(study: Study, role: SideEffect) -> list[Note]:
    """Without the time of each case, those who were lost can be neither counted nor left out if they differ so."""
    follow_up, case = study.follow_up, role.cases > 0
    if lost_with_outcome(role, study.known):
        if not _commoner(study, case, ~study.known, study.known):
            return []
        lost = "those with no outcome" if follow_up is None else "the censored"
        said = (
            f"Cases of {role.name!r} are commoner among {lost}, as if they made people leave.",
            "Its figures rest on the other rows, so they may miss some of what treatment causes.",
        )
        advice = "Fill its blank cells with 0 to count every case that was recorded."
    else:
        if follow_up is None or follow_up.censored.mean() < _MIN_CENSORED:
            return []
        if not _commoner(study, case, follow_up.reached, follow_up.censored):
            return []
        said = (
            f"Cases of {role.name!r} are rarer among the censored, as if some came after they were lost.",
            "Its figures count only the cases that were recorded, so they may miss some of what treatment causes.",
        )
        advice = 'Leave it blank for those who were lost with no case, and give `missing_outcomes="adjust"`.'
    return [Note("missing outcomes", *said, advice=advice, doubt=True)]


def _blank_by_outcome(study: Study, role: SideEffect) -> list[Note]:
    """Weights allow for blanks that go with the main outcome, as long as some people with each outcome have a value."""
    blank = np.isnan(role.cases)
    for good, rows in ((good, study.outcome == good) for good in (0, 1) if study.coding.binary):
        if rows.sum() >= _FEW_CASES and blank[rows].mean() > _NEARLY_ALL:
            said = f"The side effect {role.name!r} is blank for nearly all with a {('bad', 'good')[good]} outcome."
            return [
                Note("missing outcomes", said, "Its figures take them to be like the others.", doubt=True)
            ]
    return []
