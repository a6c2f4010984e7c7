"""Whether a side effect was recorded often enough, and for every kind of person."""

from dataclasses import replace

from acupolicy.common.notes import Note
from acupolicy.common.text import count
from acupolicy.data.positivity import find_gaps
from acupolicy.data.study import Study
from acupolicy.diagnostics.overlap import gap_doubts

_FEW_CASES = 15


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
    return doubts
