"""Whether a side effect was recorded often enough, and for every kind of person."""

import math
from dataclasses import replace

import numpy as np

from acupolicy.common.arrays import Bools
from acupolicy.common.notes import Note
from acupolicy.common.text import count
from acupolicy.data.positivity import find_gaps
from acupolicy.data.side_effects import SideEffect, hidden_by_censoring
from acupolicy.data.study import Study
from acupolicy.diagnostics.overlap import gap_doubts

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


def _commoner(marked: Bools, among: Bools, than: Bools) -> bool:
    """Clearly, and by a fifth at least."""
    if not (among.any() and than.any()):
        return False
    pooled, first, second = (marked[rows].mean() for rows in (among | than, among, than))
    error = math.sqrt(pooled * (1 - pooled) * (1 / among.sum() + 1 / than.sum()))
    return bool(first - second > max(_MIN_Z * error, 0.2 * first))


def _cut_short(study: Study, role: SideEffect) -> list[Note]:
    """Without the time of each case, the censored can be neither counted nor left out if they differ in this way."""
    if (follow_up := study.follow_up) is None:
        return []
    censored, case = follow_up.censored, role.cases > 0
    if hidden_by_censoring(role, censored, study.known):
        if not any(_commoner(case, rows & censored, rows & study.known) for rows in study.in_arm.T):
            return []
        said = (
            f"Cases of {role.name!r} are commoner among the censored, as if they made people leave.",
            "Its figures rest on the other rows, so they miss some of what treatment causes.",
        )
        advice = "Fill its blank cells with 0 to count every case that was recorded."
    else:
        rarer = _commoner(case, follow_up.reached, censored)
        if not rarer or censored.mean() < _MIN_CENSORED:
            return []
        said = (
            f"Cases of {role.name!r} are rarer among the censored, as if some came after they were lost.",
            "Its figures count only the cases that were recorded, so they miss some of what treatment causes.",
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
