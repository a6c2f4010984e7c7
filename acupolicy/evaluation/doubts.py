"""Every check that can put the figures in doubt is called from here."""

from acupolicy.data.screening import gives_away
from acupolicy.data.study import Study
from acupolicy.errors import Doubt
from acupolicy.evaluation.balance import leftover_confounding
from acupolicy.evaluation.claims import stated_propensity
from acupolicy.evaluation.overlap import fitted_overlap, gap_doubts
from acupolicy.evaluation.scarcity import dropouts, lopsided, scarcities
from acupolicy.scores.scoring import Scoring
from acupolicy.scores.support import Gap

_SCREENED_ROWS = 50_000
_CLOSELY_TIED = 0.4


def study_doubts(study: Study) -> list[str]:
    """What shows before any model is fitted."""
    return scarcities(study) + dropouts(study) + _giveaways(study) + _ties(study) + stated_propensity(study)


def score_doubts(study: Study, scoring: Scoring, clip: float, gaps: list[Gap]) -> list[str]:
    """What shows in the fitted models and the scores."""
    overlap = fitted_overlap(study, scoring.scores, clip) + gap_doubts(study, gaps)
    return overlap + leftover_confounding(study, scoring) + lopsided(study, scoring.scores)


def _ties(study: Study) -> list[str]:
    return [
        Doubt(
            f"Column {name!r} is closely tied to the treatment or the outcome, and was adjusted for as a confounder. "
            "If it was worked out from them, name it in exclude= (--exclude): it then keeps its other role."
        )
        for name, tie in study.ties.items()
        if tie > _CLOSELY_TIED
    ]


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
