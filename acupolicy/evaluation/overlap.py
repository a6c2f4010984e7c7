"""Whether people had a real chance of either arm."""

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.text import count
from acupolicy.data.labels import ARMS
from acupolicy.data.study import Study
from acupolicy.errors import Doubt
from acupolicy.scores.estimate import weighted_mean
from acupolicy.scores.propensity import clip_limits
from acupolicy.scores.support import Gap
from acupolicy.scores.table import ScoreTable

_EXTREME = 0.05
_NOTABLE = 0.01


def fitted_overlap(study: Study, scores: ScoreTable, clip: float) -> list[str]:
    """What the user should hear about fitted propensities. Summaries count the clipped ones, however few."""
    if scores.propensities is None or study.propensities is not None:
        return []
    notes, least = [], clip_limits(study.in_arm, clip)
    if scores.n_clipped > 0.005 * len(scores):
        notes.append(
            f"Clipped {scores.n_clipped:,} of {len(scores):,} propensities to [{least[1]:.2g}, {1 - least[0]:.4g}]. "
            "To move the limits, give clip= (--clip)."
        )
    # A small arm is unlikely for everybody, and that alone is no lack of overlap.
    limits = np.minimum(_EXTREME, study.in_arm.mean(axis=0) / 5)
    extreme = float(np.mean((scores.propensities < limits).any(axis=1)))
    if extreme > 0.2 or scores.n_clipped > 0.05 * len(scores):
        notes.append(
            Doubt(
                f"Overlap is poor: {extreme:.0%} of rows have a propensity below {limits[1]:.2g} or above "
                f"{1 - limits[0]:.4g}. Figures for such rows rest on the outcome model, and intervals may be too "
                "narrow. Restrict the study to people who could have had either treatment."
            )
        )
    return notes


def _words(gap: Gap, study: Study) -> str:
    got = int((study.arms[gap.members] == gap.arm).sum())
    some = f"{got or 'none'} {'was' if got < 2 else 'were'} {ARMS[gap.arm]}"
    return f"Of the {count(int(gap.members.sum()), 'row')} where {gap}, {some}"


def gap_doubts(study: Study, gaps: list[Gap]) -> list[str]:
    """A gap that is large enough to move the average effect."""
    large = [gap for gap in gaps if weighted_mean(gap.members.astype(float), study.sample_weight) >= _NOTABLE]
    advice = "Figures for them are the models' guess. Restrict the study to people who could have had either treatment."
    return [Doubt(f"{'. '.join(_words(gap, study) for gap in large[:3])}. {advice}")] if large else []


def rule_doubts(study: Study, gaps: list[Gap], treat: Floats) -> list[str]:
    """Gaps, of any size, in which the rule gives the arm that was not seen."""
    doubts: list[str] = []
    for gap in gaps:
        given = round(float((treat if gap.arm else 1 - treat)[gap.members].sum()))
        if given > 0.05 * gap.members.sum():
            action = "treats" if gap.arm else "withholds treatment from"
            doubts.append(
                Doubt(
                    f"{_words(gap, study)}, yet the rule {action} {given:,} of them. The study cannot say what that "
                    "does. Do not use the rule for such people."
                )
            )
    return doubts[:3]
