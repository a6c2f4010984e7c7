"""Whether an id that does not adjust hides an order of enrolment that confounds."""

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.notes import Note
from acupolicy.common.sampling import sample_rows
from acupolicy.nuisance.library import fit_ridge_model
from acupolicy.nuisance.model import Sample
from acupolicy.study.columns import label_of
from acupolicy.study.sites import arm_indicators, heterogeneity_p_value, is_cluster_assigned
from acupolicy.study.study import Study

# The arms must drift beyond doubt. Outcomes that hardly drift with them leave no bias to speak of.
_ARMS_ALPHA, _OUTCOME_ALPHA = 1e-3, 0.05
_MAX_ROWS, _MIN_IDS, _PERIODS = 20_000, 40, (2, 4, 16, 64)
# Neighbours correlate so well only if the file was sorted by arm or outcome before it was numbered.
_SORTED, _SORTED_WITHIN = 0.75, 0.4
# Clusters of fewer rows are people, and too small to adjust for one by one.
_SMALL_CLUSTER = 5


def drifting_arms(study: Study) -> list[Note]:
    """Ids are left out, and clusters of one arm cannot adjust. Neither will do if their order tells who was treated."""
    names, named = list(study.identifiers), study.roles.get("clusters")
    for clusters in (own.codes for own in study.sites if own.name == named and study.propensities is None):
        if named in study.other_columns and (
            is_cluster_assigned(clusters, study.arms) or np.bincount(clusters).mean() < _SMALL_CLUSTER
        ):
            names.append(str(named))
    return [
        Note(
            "order",
            f"The arms' shares and the outcomes drift along {name!r}, which does not adjust.",
            "If it follows the order of enrolment, time may confound.",
            advice="Then give the date or the order as a number, name that in `adjust=` with the other covariates, "
            "and state no `propensity=` unless it is right at every time. If the order means nothing, name this "
            "column in `exclude=`.",
            columns=(name,),
        )
        for name in names
        if _drifts(study.other_columns[name], study)
    ]


def _drifts(ids: pd.Series, study: Study) -> bool:
    """Whether both an arm's share and the outcomes do, in some order of the ids. Rows that share one count once.

    Drift that the stated chances or the covariates account for, as a date or a site may, is adjusted for already.
    """
    rows = sample_rows(~ids.duplicated().to_numpy() & ids.notna().to_numpy(), _MAX_ROWS)
    if len(rows) < _MIN_IDS:
        return False
    orders, arms = _orders(ids.iloc[rows]), [marked[rows] for marked in arm_indicators(study.arms)]
    fared_well = study.fared_well[rows]
    if any(_is_sorted(marked[order]) for order in orders for marked in (*arms, fared_well)):
        return False
    alpha = _ARMS_ALPHA / len(orders) / len(arms)

    def beyond_chance(place: int, order: Ints) -> bool:
        marked, covariates = arms[place], study.covariates.take(rows)
        if study.propensities is None:
            chance = fit_ridge_model(Sample(covariates, marked.astype(float))).predict(covariates)
        else:
            chance = study.propensities[rows, place - len(arms)]
        return _drift(marked[order], chance[order]) < alpha

    return any(
        _drift(fared_well[order]) < _OUTCOME_ALPHA
        and _drift(marked[order]) < alpha
        and beyond_chance(place, order)
        for order in orders
        for place, marked in enumerate(arms)
    )


def _orders(ids: pd.Series) -> list[Ints]:
    """Their natural order, in which P9 precedes P10, and that of each number in them, as in 05-0123 or 123/2018."""
    labels = pd.Series(list(map(label_of, ids)))
    numbers = pd.DataFrame(labels.str.findall("[0-9]+").str[-3:].tolist(), dtype=float).to_numpy().T
    stems = pd.factorize(labels.str.replace("[0-9]+", "", regex=True), sort=True)[0]
    ties = np.random.default_rng(0).random(len(ids))
    return [np.lexsort([ties, *keys]) for keys in ([*numbers[::-1], stems], *([own] for own in numbers))]


def _is_sorted(marked: Bools) -> bool:
    """Whether like rows come in runs: all together, or within periods, where drift over time leaves none."""
    changes, periods = (marked[1:] != marked[:-1]).mean(), np.array_split(marked, _PERIODS[2])
    within = np.mean([own.var() for own in periods])
    return bool(changes < 2 * max((1 - _SORTED) * marked.var(), (1 - _SORTED_WITHIN) * within))


def _drift(marked: Bools, chance: Floats | None = None) -> float:
    """The p-value for one share in all periods, be they long or short, or for one gap from each row's ``chance``."""
    n = len(marked)
    if not 0 < marked.mean() < 1:
        return 1.0
    expected = marked.mean() if chance is None else np.clip(chance + marked.mean() - chance.mean(), 0, 1)
    periods = [np.arange(n) * k // n for k in _PERIODS if 10 * k <= n]
    return len(periods) * min(
        heterogeneity_p_value(own, np.ones(n), marked, expected, 1.0) for own in periods
    )
