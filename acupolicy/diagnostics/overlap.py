"""Whether people had a real chance of every arm."""

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note, notice
from acupolicy.common.text import count
from acupolicy.diagnostics.positivity import PositivityGap
from acupolicy.minimax.pieces import given
from acupolicy.nuisance.propensity import clip_limits
from acupolicy.scores.table import ScoreTable
from acupolicy.study.sites import is_cluster_assigned
from acupolicy.study.study import Study

# Overlap is poor if the first share of rows has so low a chance of one of two arms, or the second was clipped.
_EXTREME_PROPENSITY, _MANY_EXTREME, _MANY_CLIPPED = 0.05, 0.2, 0.05
# A few clipped rows are usual. A rule that gives an arm to fewer of a group does so by the way.
_SOME_CLIPPED, _MIN_GIVEN = 0.005, 0.05
# A smaller gap cannot move an average effect by a point.
_MIN_SHARE = 0.01


def fitted_overlap(study: Study, scores: ScoreTable, clip: float) -> list[Note]:
    """What the user should hear about fitted propensities. Summaries count the clipped ones, however few."""
    if scores.nuisance is None or scores.stated:
        return []
    notes, least = [], clip_limits(study.in_arm, clip).max()
    if scores.n_clipped > _SOME_CLIPPED * len(scores):
        said = f"Clipped {scores.n_clipped:,} of {len(scores):,} propensities, to keep each arm's at {least:.2g}."
        notes.append(notice(said, "To move the limits, give `clip=`."))
    # A small arm is unlikely for everybody, and that alone is no lack of overlap. So a fifth of its share will do.
    limits = np.minimum(_EXTREME_PROPENSITY * 2 / scores.n_arms, np.bincount(study.arms) / len(scores) / 5)
    extreme = float(np.mean((scores.nuisance.propensities < limits).any(axis=1)))
    if extreme > _MANY_EXTREME or scores.n_clipped > _MANY_CLIPPED * len(scores):
        said = (
            f"Overlap is poor: {extreme:.0%} of rows have a propensity below {limits.max():.2g} for some arm."
        )
        detail = "Figures for such rows rest on the outcome model, and intervals may be too narrow."
        advice = (
            f'{_restrict(study)} In Python, scores_.ate(target="overlap") gives the effect in such people.'
        )
        if is_cluster_assigned(study.clusters, study.arms):
            advice = "If the clusters were randomised, state their chances with `propensity=`."
        notes.append(Note("positivity", said, detail, advice=advice, doubt=True))
    return notes


def _restrict(study: Study) -> str:
    choice = "any arm" if study.coding.several else "either treatment"
    return f"Restrict the study to people who could have had {choice}."


def restrict_to_seen(study: Study) -> str:
    earlier = "" if study.follow_up is None else ", or give an earlier `horizon=`"
    return f"Restrict the study to people whose outcome could be seen{earlier}."


def _words(gap: PositivityGap, study: Study) -> str:
    def were(rows: Bools) -> str:
        return f"{rows.sum():,} were" if rows.sum() > 1 else f"{rows.sum() or 'none'} was"

    got = gap.members & (study.arms == gap.arm)
    where = f"where {gap}" if gap.conditions else "in certain clusters"
    arm = f"{'given ' if study.coding.several else ''}{study.coding.adjectives[gap.arm]}"
    said = f"Of the {count(int(gap.members.sum()), 'row')} {where}, {were(got)} {arm}"
    if not gap.lost:
        return said
    if study.follow_up is None:
        return f"{said}, and of those {were(got & study.known)} followed until the outcome was known"
    return f"{said}, and of those {were(got & study.follow_up.reached)} followed to the horizon"


def _largest_bias(study: Study, gaps: list[PositivityGap]) -> float:
    """The models' guess for these people can be off by the whole range of the outcome."""
    members = np.any([gap.members for gap in gaps], axis=0)
    return float(np.average(members, weights=study.sample_weight) * np.ptp(study.outcome[study.known]))


def gap_doubts(study: Study, gaps: list[PositivityGap]) -> list[Note]:
    """A gap that is large enough to move the average effect."""
    large = [gap for gap in gaps if np.average(gap.members, weights=study.sample_weight) >= _MIN_SHARE]
    if not large:
        return []
    first, *others = (f"{_words(gap, study)}." for gap in large[:3])
    detail = " ".join([*others, "Figures for them are the models' guess."])
    advice = restrict_to_seen(study) if large[0].lost else _restrict(study)
    return [Note("positivity", first, detail, advice=advice, doubt=True, bias=_largest_bias(study, large))]


def rule_doubts(study: Study, gaps: list[PositivityGap], treat: Floats) -> list[Note]:
    """Gaps, of any size, in which the rule gives the arm that was not seen."""
    doubts = []
    for gap in gaps:
        if (
            n_given := round(float(given(treat, gap.arm)[gap.members].sum()))
        ) > _MIN_GIVEN * gap.members.sum():
            action = (
                "gives that to" if study.coding.several else ("withholds treatment from", "treats")[gap.arm]
            )
            doubt = Note(
                "positivity",
                f"{_words(gap, study)}, yet the rule {action} {n_given:,} of them.",
                "The study cannot say what that does.",
                advice="Do not use the rule for such people.",
                columns=(str(gap), study.coding.arms[gap.arm]),
                doubt=True,
                bias=_largest_bias(study, [gap]),
            )
            doubts.append(doubt)
    return doubts[:3]
