"""Every check that can put the figures in doubt."""

import numpy as np

from acupolicy.common.text import count
from acupolicy.data.labels import ARMS
from acupolicy.data.screening import gives_away
from acupolicy.data.study import Study
from acupolicy.errors import Doubt
from acupolicy.scores.table import ScoreTable

_EXTREME = 0.05
_SCREENED_ROWS = 50_000
_FEW = 15


def study_doubts(study: Study) -> list[str]:
    """What shows before any model is fitted."""
    return _scarcities(study) + _giveaways(study)


def _scarcities(study: Study) -> list[str]:
    sizes = {f"{ARMS[arm]} row": (study.arms == arm).sum() for arm in (1, 0)}
    if study.coding.binary:
        sizes |= {"good outcome": study.outcome.sum(), "bad outcome": (1 - study.outcome).sum()}
    if study.clusters is not None:
        sizes["cluster"] = study.clusters.max() + 1
    few = " and ".join(count(int(size), noun) for noun, size in sizes.items() if size < _FEW)
    return [Doubt(f"The study has only {few}, too few for its intervals to be trusted.")] if few else []


def _giveaways(study: Study) -> list[str]:
    covariates, targets = study.covariates, {"treatment": study.arms.astype(float), "outcome": study.outcome}
    rows = slice(None, None, max(1, len(covariates) // _SCREENED_ROWS))
    return [
        Doubt(
            f"Column {column.name!r} gives away the {role}: alone, it predicts it almost perfectly. If it was "
            "recorded after the decision to treat, leave it out with exclude= (--exclude)."
        )
        for role, target in targets.items()
        for column in covariates.columns
        if gives_away(column, covariates[column.name][rows], target[rows])
    ]


def score_doubts(study: Study, scores: ScoreTable, clip: float) -> list[str]:
    """What the user should hear about fitted propensities. Summaries count the clipped ones, however few."""
    if scores.propensities is None or study.propensities is not None:
        return []
    notes = []
    if scores.n_clipped > 0.005 * len(scores):
        notes.append(
            f"Clipped {scores.n_clipped:,} of {len(scores):,} propensities to [{clip:g}, {1 - clip:g}]."
        )
    extreme = float(np.mean(scores.propensities.min(axis=1) < _EXTREME))
    if extreme > 0.2 or scores.n_clipped > 0.05 * len(scores):
        notes.append(
            Doubt(
                f"Overlap is poor: {extreme:.0%} of rows have a propensity below {_EXTREME:g} or above "
                f"{1 - _EXTREME:g}. Figures for such rows rest on the outcome model, and intervals may be too "
                "narrow. Restrict the study to people who could have had either treatment."
            )
        )
    return notes
