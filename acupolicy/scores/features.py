"""Choose the covariates that a rule may read."""

import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.nuisance.folds import seed_for
from acupolicy.nuisance.importance import paired_modifiers, rank_covariates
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
    samples = (learning._replace(target=own) for own in learning.target.T)
    seed, papers = seed_for(settings.seed, "importance"), settings.outcome_learner == STUMPS
    importance, *others = (rank_covariates(own, seed, quick=not papers) for own in samples)
    if others:
        importance = (sum(others, importance) / len(effects)).sort_values(ascending=False, kind="stable")
    # The forest splits greedily, and so misses covariates that matter only together.
    paired = [] if papers else paired_modifiers(learning, settings.top_k)
    chosen = list(dict.fromkeys([*paired, *importance.index]))[: settings.top_k]
    return [name for name in importance.index if name in chosen], importance
