"""Choose the covariates that a rule may read."""

import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.nuisance.folds import seed_for
from acupolicy.nuisance.importance import forest_importance, model_importance
from acupolicy.nuisance.learners import STUMPS
from acupolicy.nuisance.model import Sample
from acupolicy.settings import ScoreSettings
from acupolicy.study.covariates import Covariates


def choose_features(
    candidates: Covariates, effects: Floats, weights: Floats | None, rows: Bools, settings: ScoreSettings
) -> tuple[list[str], pd.Series | None]:
    """The ``top_k`` most important in these ``rows`` and the whole ranking, or all and None if there are no more.

    ``effects`` has a row for each arm after the control, and for each outcome that has a say.
    """
    if settings.top_k is None or len(candidates.columns) <= settings.top_k:
        return candidates.names, None
    learning = Sample(candidates, effects.T, weights).take(rows)
    if settings.outcome_learner == STUMPS:  # The paper's learner comes with the paper's ranking.
        shares = forest_importance(learning, seed_for(settings.seed, "importance"))
    else:
        shares = model_importance(learning)
    importance = pd.Series(shares, candidates.names, name="importance").sort_values(
        ascending=False, kind="stable"
    )
    return list(importance.index[: settings.top_k]), importance
