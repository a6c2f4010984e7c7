"""Covariates that give away the treatment or the outcome, alone or together."""

import math
from collections.abc import Iterator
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
from acupolicy.study.screening import predicts_perfectly
from acupolicy.study.sites import arm_indicators, is_cluster_assigned, mixed_rows
from acupolicy.study.study import Study

# Samples bound the work. Under 30 rows show nothing for sure, and a time has many values.
_SCREENED_ROWS, _REFITTED_ROWS, _MAX_DATES, _MIN_ROWS, _MIN_TIMES = 50_000, 4_000, 10, 30, 10
# The shares of variance explained that call for a closer look, and that are too high, by whether a target is binary.
_SUSPECT, _TOO_HIGH = {True: 0.4, False: 0.8}, {True: 0.85, False: 0.985}
# A rare and deadly condition may settle the outcome too, but it does not mark so many of those who have it.
_MIN_PART_SHARE = 0.2
# No prognostic factor runs so closely with the time, or equals it in so many rows.
_MAX_CORRELATION, _MAX_EQUAL_SHARE = 0.8, 0.2
# The chance that a sound cost is refused.
_ALPHA = 1e-4
# A column is not named if the error without it is less than so many times as large, or if it explains so little.
_SLACK, _MIN_LOSS = 1.2, 0.005


def single_giveaways(study: Study) -> list[Note]:
    """These need no model, so they are known before the long work. Each column is named once."""
    choices, notes = _choices(study), dict[str, Note]()
    targets = choices | {"outcome": study.outcome}
    if study.follow_up is not None:
        targets["follow-up time"] = study.follow_up.time
        if study.follow_up.labels.censoring:
            targets["event"] = np.where(study.recorded, study.follow_up.event, np.nan)
    whole = study.clusters if is_cluster_assigned(study.clusters, study.arms) else None
    for role, target in targets.items():
        rows, is_final = (
            sample_rows(~np.isnan(target), _SCREENED_ROWS),
            role == "outcome" and study.coding.binary,
        )
        for column, values in zip(study.covariates.columns, study.covariates.values.T, strict=True):
            own, advice = (
                rows,
                "If it was recorded after the decision to treat, leave it out with `exclude=`.",
            )
            if role in choices:
                advice += " If it marks groups that were assigned whole, give it as `clusters=`."
                # Any trait of such clusters tells their arm, so each counts once.
                if whole is not None and not mixed_rows(whole, np.nan_to_num(values)).any():
                    own = np.unique(whole, return_index=True)[1]
            if predicts_perfectly(column, values[own], target[own], len(study.covariates.columns)):
                how = "alone, it predicts it almost perfectly"
            elif is_final and _is_part(values[own], target[own]):
                how = "one of its two values settles it, as a part of a composite does"
            elif is_final and column.kind == "number" and _ends_together(values[own], target[own] == 1):
                how = "many share its highest value and one outcome, as at the end of a follow-up time"
                advice += " If it is the follow-up time, give it as `time=`."
            else:
                continue
            said = f"Column {column.name!r} gives away the {role}: {how}."
            notes.setdefault(column.name, Note("leakage", said, advice=advice, columns=(column.name,)))
    for name in _other_times(study):
        said = f"Column {name!r} runs with the follow-up time, as another endpoint or the end of follow-up would."
        advice = (
            "If it was not known at the start, leave it out with `exclude=`, and any mark of its event too."
        )
        notes.setdefault(name, Note("leakage", said, advice=advice, columns=(name,)))
    return list(notes.values())


def _choices(study: Study) -> dict[str, Floats]:
    roles = [f"treatment {label!r}" for label in study.coding.arms] if study.coding.several else ["treatment"]
    return dict(zip(roles, np.array(arm_indicators(study.arms), float), strict=True))


def _is_part(values: Floats, outcome: Floats) -> bool:
    """Whether a flag marks many of the rows with the rarer outcome, and no others."""
    rarer = outcome == (outcome.mean() < 0.5)
    for end in (np.fmin.reduce(values), np.fmax.reduce(values)):
        marked = values == end
        if marked.sum() >= max(_MIN_ROWS, _MIN_PART_SHARE * rarer.sum()) and rarer[marked].all():
            return len(np.unique(values[~np.isnan(values)])) <= 2
    return False


def _ends_together(values: Floats, good: Bools) -> bool:
    """Whether many share the highest value and one outcome, as at the end of a study, unlike those just below."""
    values, good = values[~np.isnan(values)], good[~np.isnan(values)]
    last = values == values.max(initial=0)
    if last.sum() < max(_MIN_ROWS, 0.1 * len(values)) or (~last).sum() < _MIN_ROWS or values.min() < 0:
        return False
    free = good == (good[last].mean() > 0.5)
    late = ~last & (values >= np.quantile(values[~last], 0.75))
    # The top of a scale that is only prognostic has a few exceptions, and its neighbours do nearly as well.
    return bool(free[last].mean() > 0.99 and free[late].mean() < 0.5 and len(np.unique(values)) >= _MIN_TIMES)


def _other_times(study: Study) -> Iterator[str]:
    """Covariates that run with the follow-up time: another endpoint's time, or the date on which follow-up ended."""
    if study.follow_up is None:
        return
    rows = sample_rows(study.follow_up.time > 0, _SCREENED_ROWS)
    covariates, times = study.covariates.take(rows), study.follow_up.time[rows]
    dates = [column.name for column in covariates.columns if column.kind in ("date", "datetime")]
    for column, values in zip(covariates.columns, covariates.values.T, strict=True):
        if column.name in dates and any(
            _runs_with(values - covariates[own], times) for own in dates[:_MAX_DATES]
        ):
            yield column.name
        if column.kind == "number" and _runs_with(values, times):
            yield column.name


def _runs_with(values: Floats, times: Floats) -> bool:
    """By their rank correlation, less two standard errors, or by being the same time in any unit."""
    pairs = pd.DataFrame({"value": values, "time": times}).dropna()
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
            or predicts_perfectly(Column(""), cost, got.astype(float))
        ):
            name = f" in {study.roles['cost']!r}" if "cost" in study.roles else ""
            how = (
                "is 0 for everybody who did not get the treatment"
                if only_theirs
                else "differs between the arms"
            )
            said = f"The cost{name} {how}, as what was spent would. It must be what treating each person would cost."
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
            names, explained = _tellers(study, target, scores.folds == 0)
        except MissingDependencyError:  # The user's own learners work without LightGBM.
            break
        # One baseline measurement, such as height, may predict its later value nearly as well.
        if len(names) > (role == "outcome" and not study.coding.binary):
            said = f"Columns {listing(names, 12)} give away the {role}: together they explain"
            if len(names) == 1:
                said = f"Column {names[0]!r} gives away the {role}: it explains"
            said += f" {explained:.1%} of its variance in new rows."
            advice = "Leave out whichever was recorded after the decision to treat, with `exclude=`."
            notes.append(Note("leakage", said, advice=advice, columns=tuple(names)))
    return notes


def _tellers(study: Study, target: Floats, aside: Bools) -> tuple[list[str], float]:
    """The columns that all but determine the target without the arm, and their R² in the rows ``aside``."""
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
        return [], explained
    complete = np.asarray(~np.isnan(whole.covariates.select(names).values).any(axis=1))
    complete |= complete.mean() < 0.5
    if (explained := max(explained, fitted(names, complete)[2])) <= _TOO_HIGH[binary]:
        return [], explained
    while len(names) > 1 and 1 - fitted(names[:-1], complete)[2] < _SLACK * (1 - explained):
        names.pop()
    return names, explained


def _by_importance(model: Model, testing: Sample, explained: float) -> list[str]:
    """The columns that the model needs, by how much worse it predicts with each shuffled."""
    covariates = replace(testing.covariates, values=testing.covariates.values.copy(order="F"))
    shuffle, losses = np.random.default_rng(0).permutation(len(covariates)), {}
    for name in covariates.names:
        covariates[name][:] = testing.covariates[name][shuffle]
        losses[name] = explained - r_squared(testing.target, model.predict(covariates))
        covariates[name][:] = testing.covariates[name]
    return sorted((name for name in losses if losses[name] > _MIN_LOSS), key=lambda name: -losses[name])
