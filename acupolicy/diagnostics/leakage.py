"""Covariates that give away the treatment or the outcome, alone or together."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note
from acupolicy.common.parallel import one_blas_thread
from acupolicy.common.sampling import sample_rows
from acupolicy.common.text import listing
from acupolicy.diagnostics.randomization import differs_by_arm
from acupolicy.errors import MissingDependencyError
from acupolicy.nuisance.learners import fit_model
from acupolicy.nuisance.model import Constant, Model, Sample, is_binary
from acupolicy.nuisance.predictions import r_squared
from acupolicy.scores.table import ScoreTable
from acupolicy.study.columns import Column
from acupolicy.study.sites import arm_indicators, is_cluster_assigned, mixed_rows
from acupolicy.study.study import Study

# Samples bound the work. Under 30 rows show nothing for sure, and a time has many values.
_SCREENED_ROWS, _REFITTED_ROWS, _MIN_ROWS, _MIN_TIMES = 50_000, 4_000, 30, 10
# The shares of variance explained that call for a closer look, and that are too high, by whether a target is binary.
_SUSPECT, _TOO_HIGH = {True: 0.4, False: 0.8}, {True: 0.85, False: 0.985}
# A rare and deadly condition may settle the outcome too, but it does not mark so many of those who have it.
_MIN_PART_SHARE = 0.2
# No prognostic factor runs so closely with the time, or equals it in so many rows.
_MAX_CORRELATION, _MAX_EQUAL_SHARE = 0.8, 0.2
# A copy of a target allows for rounding and for slips in the data. Fewer rows in all, or at each level, fit by chance.
_PERFECT_CORRELATION, _MAX_ERRORS, _MIN_STUDY, _ROWS_PER_LEVEL = 0.999, 0.05, 40, 20
# The chance that a sound cost is refused, or that one of a study's many columns separates a target by luck.
_ALPHA = 1e-4
# A column is not named if the error without it is less than so many times as large, or if it explains so little.
_SLACK, _MIN_LOSS = 1.2, 0.005


def single_giveaways(study: Study) -> list[Note]:
    """These need no model, so they are known before the long work. Each column is named once."""
    choices, roles = _choices(study), dict[str, str]()
    targets = choices | {"outcome": study.outcome}
    if study.follow_up is not None:
        targets["follow-up time"] = study.follow_up.time
        if study.follow_up.labels.censoring:
            targets["event"] = np.where(study.recorded, study.follow_up.event, np.nan)
    whole = study.clusters if is_cluster_assigned(study.clusters, study.arms) else None
    for role, target in targets.items():
        rows = sample_rows(~np.isnan(target), _SCREENED_ROWS)
        for column, values in zip(study.covariates.columns, study.covariates.values.T, strict=True):
            own = rows
            # Any trait of clusters that were assigned whole tells their arm, so each counts once.
            if role in choices and whole is not None and not mixed_rows(whole, np.nan_to_num(values)).any():
                own = np.unique(whole, return_index=True)[1]
            if _gives_away(study, role, column, values[own], target[own]):
                roles.setdefault(column.name, role)
    advice = (
        "If it was recorded after the decision to treat, leave it out with `exclude=`. If it is the follow-up time, "
        "give it as `time=`, and if it marks groups that were assigned whole, as `clusters=`."
    )
    return [
        Note("leakage", f"Column {name!r} gives away the {role}.", advice=advice, columns=(name,))
        for name, role in roles.items()
    ]


def _gives_away(study: Study, role: str, column: Column, values: Floats, target: Floats) -> bool:
    if _predicts_perfectly(column, values, target, len(study.covariates.columns)):
        return True
    if role == "outcome" and study.coding.binary:
        return _is_part(values, target) or (column.kind == "number" and _ends_together(values, target == 1))
    return role == "follow-up time" and column.kind == "number" and _runs_with(values, target)


def _choices(study: Study) -> dict[str, Floats]:
    roles = [f"treatment {label!r}" for label in study.coding.arms] if study.coding.several else ["treatment"]
    return dict(zip(roles, np.array(arm_indicators(study.arms), float), strict=True))


def _predicts_perfectly(column: Column, values: Floats, target: Floats, tries: int = 1) -> bool:
    """Whether one covariate alone predicts the target almost without error, and not as one of so many ``tries`` may."""
    present = ~np.isnan(values)
    if len(values) < _MIN_STUDY or not present.any():
        return False
    if not np.isin(target, (0, 1)).all():
        if column.kind == "category" or np.ptp(values[present]) == 0 or np.ptp(target[present]) == 0:
            return False
        correlation = np.corrcoef(values[present], target[present])[0, 1]
        return bool(present.mean() > 0.5 and abs(correlation) > _PERFECT_CORRELATION)
    distinct, groups = np.unique(values[present], return_inverse=True)
    ones, sizes = np.bincount(groups, target[present]), np.bincount(groups)
    if len(distinct) <= len(values) / _ROWS_PER_LEVEL:
        errors = np.minimum(ones, sizes - ones).sum()
    elif column.kind == "category":
        return False
    else:
        below_wrong = np.cumsum(ones) + (sizes - ones).sum() - np.cumsum(sizes - ones)
        errors = min(below_wrong.min(), present.sum() - below_wrong.max())
    errors += min(target[~present].sum(), (1 - target[~present]).sum())
    rarer = int(min(target.sum(), (1 - target).sum()))
    # Those with the rarer value fill one end of the column in 2 of the ways to choose them.
    ways = math.lgamma(len(target) + 1) - math.lgamma(rarer + 1) - math.lgamma(len(target) - rarer + 1)
    return bool(errors <= _MAX_ERRORS * rarer and ways > math.log(2 * tries / _ALPHA))


def _is_part(values: Floats, outcome: Floats) -> bool:
    """Whether a flag marks many of the rows with the rarer outcome, and no others, as a part of a composite does."""
    rarer = outcome == (outcome.mean() < 0.5)
    for end in (np.fmin.reduce(values), np.fmax.reduce(values)):
        marked = values == end
        if marked.sum() >= max(_MIN_ROWS, _MIN_PART_SHARE * rarer.sum()) and rarer[marked].all():
            return len(np.unique(values[~np.isnan(values)])) <= 2
    return False


def _ends_together(values: Floats, good: Bools) -> bool:
    """Whether many share the highest value and one outcome, as at the end of a study, unlike those just below.

    Many are a tenth of the rows, and those just below are the top quarter of the rest.
    """
    values, good = values[~np.isnan(values)], good[~np.isnan(values)]
    last = values == values.max(initial=0)
    if last.sum() < max(_MIN_ROWS, 0.1 * len(values)) or (~last).sum() < _MIN_ROWS or values.min() < 0:
        return False
    free = good == (good[last].mean() > 0.5)
    late = ~last & (values >= np.quantile(values[~last], 0.75))
    # The top of a scale that is only prognostic has a few exceptions, and its neighbours do nearly as well.
    return bool(free[last].mean() > 0.99 and free[late].mean() < 0.5 and len(np.unique(values)) >= _MIN_TIMES)


def _runs_with(values: Floats, times: Floats) -> bool:
    """As another endpoint's time would: by rank, less two standard errors, or by being the same time in any unit."""
    pairs = pd.DataFrame({"value": values, "time": times})[times > 0].dropna()
    if pairs.nunique().min() < 2 * _MIN_TIMES:
        return False
    ratios = (pairs["value"] / pairs["time"])[pairs["value"] > 0].astype(np.float32)
    equal = pairs["time"][ratios.index[ratios == ratios.mode().max()]]
    if len(equal) > _MAX_EQUAL_SHARE * len(pairs) and equal.nunique() >= 2 * _MIN_TIMES:
        return True
    return bool(pairs.rank().corr().iloc[0, 1] - 2 / math.sqrt(len(pairs)) > _MAX_CORRELATION)


def costs_as_spent(study: Study) -> list[Note]:
    """A cost is that of treating the person, so it cannot depend on whether they were treated."""
    if study.cost is None:
        return []
    costs = study.cost.reshape(len(study.arms), -1).T
    for cost, got in zip(costs, [study.arms > 0] if len(costs) == 1 else study.in_arm.T, strict=True):
        only_theirs = not cost[~got].any() and got.mean() ** np.count_nonzero(cost > 0) < _ALPHA
        if (
            only_theirs
            or differs_by_arm(study, cost, got)
            or _predicts_perfectly(Column(""), cost, got.astype(float))
        ):
            name = f" in {study.roles['cost']!r}" if "cost" in study.roles else ""
            said = (
                f"The cost{name} differs between the arms, but must be what treating each person would cost."
            )
            advice = "Give what was spent as a side effect with the price 1, in `side_effects=`."
            return [Note("leakage", said, advice=advice)]
    return []


@one_blas_thread
def joint_giveaways(study: Study, scores: ScoreTable) -> list[Note]:
    """Where a model predicted suspiciously well out of fold, look for the few columns that tell it the answer."""
    nuisance, suspects = scores.nuisance, {}
    assert nuisance is not None
    if nuisance.outcome_r2 is None or nuisance.outcome_r2 > _SUSPECT[study.coding.binary]:
        suspects["outcome"] = study.outcome
    if nuisance.propensity_r2 > _SUSPECT[True] and not is_cluster_assigned(study.clusters, study.arms):
        suspects |= _choices(study)
    notes = []
    for role, target in suspects.items():
        try:
            names = _tellers(study, target, scores.folds == 0)
        except MissingDependencyError:  # The user's own learners work without LightGBM.
            break
        # One baseline measurement, such as height, may predict its later value nearly as well.
        if len(names) > (role == "outcome" and not study.coding.binary):
            said = f"The {role} is all but determined by {listing(names, 12)}."
            advice = "Leave out whichever was recorded after the decision to treat, with `exclude=`."
            notes.append(Note("leakage", said, advice=advice, columns=tuple(names)))
    return notes


def _tellers(study: Study, target: Floats, aside: Bools) -> list[str]:
    """The columns that all but determine the target without the arm, as judged in the rows ``aside``."""
    rows = sample_rows(~np.isnan(target), _REFITTED_ROWS)
    whole, aside = Sample(study.covariates, target, clusters=study.clusters).take(rows), aside[rows]
    binary = is_binary(whole.target)

    def fitted(names: list[str], among: Bools) -> tuple[Model, Sample, float]:
        own = whole._replace(covariates=whole.covariates.select(names))
        learning, testing = own.take(among & ~aside), own.take(among & aside)
        if min(len(learning.target), len(testing.target)) < _MIN_ROWS:
            return Constant(0.0), testing, 0.0
        model = fit_model(None, learning, 0, "outcome")
        return model, testing, r_squared(testing.target, model.predict(testing.covariates))

    model, testing, explained = fitted(study.covariates.names, np.ones(len(rows), bool))
    if explained <= _SUSPECT[binary] or not (names := _by_importance(model, testing, explained)):
        return []
    # Without the idle columns and the gaps, a model can come closer.
    complete = np.asarray(~np.isnan(whole.covariates.select(names).values).any(axis=1))
    complete |= complete.mean() < 0.5
    if (explained := max(explained, fitted(names, complete)[2])) <= _TOO_HIGH[binary]:
        return []
    while len(names) > 1 and 1 - fitted(names[:-1], complete)[2] < _SLACK * (1 - explained):
        names.pop()
    return names


def _by_importance(model: Model, testing: Sample, explained: float) -> list[str]:
    """The columns that the model needs, by how much worse it predicts with each shuffled."""
    covariates = replace(testing.covariates, values=testing.covariates.values.copy(order="F"))
    shuffle, losses = np.random.default_rng(0).permutation(len(covariates)), {}
    for name in covariates.names:
        covariates[name][:] = testing.covariates[name][shuffle]
        losses[name] = explained - r_squared(testing.target, model.predict(covariates))
        covariates[name][:] = testing.covariates[name]
    return sorted((name for name in losses if losses[name] > _MIN_LOSS), key=lambda name: -losses[name])
