"""Whether people had a real chance of every arm."""

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note, notice
from acupolicy.common.text import count
from acupolicy.diagnostics.positivity import PositivityGap
from acupolicy.minimax.pieces import given
from acupolicy.nuisance.propensity import clip_limits
from acupolicy.scores.table import ScoreTable
from acupolicy.scores.targets import effect_among
from acupolicy.study.sites import is_cluster_assigned
from acupolicy.study.study import Study

# Overlap is poor if the first share of rows has so low a chance of one of two arms, or the second was clipped.
_EXTREME_PROPENSITY, _MANY_EXTREME, _MANY_CLIPPED = 0.05, 0.2, 0.05
# A smaller gap cannot move an average effect by a point.
_MIN_SHARE = 0.01


def fitted_overlap(study: Study, scores: ScoreTable, clip: float) -> list[Note]:
    """What the user should hear about fitted propensities. Summaries count the clipped ones, however few."""
    if scores.nuisance is None or scores.stated:
        return []
    notes, least, several = [], clip_limits(study.in_arm, clip), study.coding.several
    if scores.n_clipped > _MANY_CLIPPED / 10 * len(scores):
        within = f"at least {least.max():.2g}" if several else f"[{least[1]:.2g}, {1 - least[0]:.4g}]"
        said = f"Clipped {scores.n_clipped:,} of {len(scores):,} propensities to {within}."
        notes.append(notice(said, "To move the limits, give `clip=`."))
    # A small arm is unlikely for everybody, and that alone is no lack of overlap.
    limits = np.minimum(_EXTREME_PROPENSITY * 2 / scores.n_arms, np.bincount(study.arms) / len(scores) / 5)
    extreme = float(np.mean((scores.nuisance.propensities < limits).any(axis=1)))
    if extreme > _MANY_EXTREME or scores.n_clipped > _MANY_CLIPPED * len(scores):
        beyond = (
            f"{limits.max():.2g} for some arm" if several else f"{limits[1]:.2g} or above {1 - limits[0]:.4g}"
        )
        said = f"Overlap is poor: {extreme:.0%} of rows have a propensity below {beyond}."
        detail = "Figures for such rows rest on the outcome model, and intervals may be too narrow."
        advice = _restrict(study)
        if is_cluster_assigned(study.clusters, study.arms):
            advice += " If the clusters were randomised, state their chances with `propensity=`."
        notes.append(
            Note("positivity", said, f"{detail} {_overlap_effect(scores)}", advice=advice, doubt=True)
        )
    return notes


def _overlap_effect(scores: ScoreTable) -> str:
    """The effect that poor overlap leaves within reach."""
    coding, said = scores.coding, []
    for arm in scores.treatments:
        effect = effect_among(scores, "overlap", arm, 0.95)
        size, lower, upper = (
            f"{1000 * own:+z,.0f}" if coding.binary else f"{own:+.3g}"
            for own in (effect.estimate, effect.ci_lower, effect.ci_upper)
        )
        words = f"{size}{' per 1,000' if coding.binary else ''} (95% interval {lower} to {upper})"
        said.append(f"{words} with {coding.arms[arm]!r}" if coding.several else words)
    what = "the chance of a good outcome" if coding.binary else coding.outcome
    lead = f"In the overlap population, of people who could have had either treatment, {what} changes by"
    return f"{lead} {', and by '.join(said)}."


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
        if (n_given := round(float(given(treat, gap.arm)[gap.members].sum()))) > 0.05 * gap.members.sum():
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
