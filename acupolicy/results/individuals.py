"""What the study says of each new person, as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.common.notes import settled, warn
from acupolicy.common.parallel import run_tasks
from acupolicy.effects.individuals import FIGURES
from acupolicy.errors import InputError
from acupolicy.evaluation.result import Result
from acupolicy.rules.policy import unexpected_missing
from acupolicy.study.covariates import apply_covariates
from acupolicy.study.gaps import columns_of

# Blocks of this many rows share out among the cores, and bound the memory.
_ROWS_AT_ONCE = 25_000


def effects_table(result: Result, X: Any, accept: Any) -> pd.DataFrame:
    """See `MinimaxPolicy.predict_effects`."""
    study, models = result.study, result.scores.outcome_models
    if models is None or not models.arms:
        raise InputError(
            "predict_effects needs outcome models, and this fit has none. Fit on the treatment and the outcome, and "
            'not on scores, with method="dr".'
        )
    if result.confounding > 1:
        raise InputError(
            "Under confounding, a new person's effect would have a range that depends on their propensity, and no "
            "model of that is kept. Use refit(confounding=1) for the effects if nothing is hidden."
        )
    names = dict.fromkeys([*study.features, *models.names, *(own.name for own in columns_of(study.gaps))])
    known = study.covariates.select(list(names))
    X = _as_table(X, list(names))
    people = apply_covariates(X, known.columns, known.inputs, result.plan.design.missing)
    lacking = {name: int(np.isnan(people[name]).sum()) for name in names if not np.isnan(known[name]).any()}
    warn(*settled([*people.notes, *unexpected_missing(lacking, "are taken to have a typical value")], accept))

    predictor, arms = result.run.predictor, result.coding.arms[1:]

    def block(_: None, start: int) -> Floats:
        return predictor.figures(people.take(slice(start, start + _ROWS_AT_ONCE)), result.goal.odds_ratio)

    starts = range(0, len(people), _ROWS_AT_ONCE)
    blocks = run_tasks(block, None, starts, n_jobs=result.plan.settings.n_jobs, where="here")
    figures = np.concatenate([np.empty((0, len(arms), len(FIGURES))), *blocks]).reshape(-1, len(FIGURES))
    index = X.index if isinstance(X, pd.DataFrame | pd.Series) else pd.RangeIndex(len(people))
    table = pd.DataFrame(figures, index.repeat(len(arms)), FIGURES, copy=False)
    table.insert(0, "arm", np.tile(np.array(arms, object), len(people)))
    return table


def _as_table(X: Any, names: list[str]) -> Any:
    """One person may come as a row of a DataFrame, or as a dict of values."""
    if isinstance(X, pd.Series) and names[0] in X.index:
        return pd.DataFrame([X.to_dict()], index=[X.name or 0])
    return pd.DataFrame([X]) if isinstance(X, Mapping) and not any(map(np.ndim, X.values())) else X
