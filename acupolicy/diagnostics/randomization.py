"""Whether the arms came about as declared: by the stated propensity, and not by an order of enrolment."""

import math
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.notes import Note
from acupolicy.common.sampling import sample_rows
from acupolicy.common.text import listing
from acupolicy.diagnostics.balance import contrasts_of
from acupolicy.nuisance.library import fit_ridge_model
from acupolicy.nuisance.model import Sample
from acupolicy.study.columns import label_of
from acupolicy.study.sites import arm_indicators, heterogeneity_p_value, is_cluster_assigned
from acupolicy.study.study import Study

# The chance that a rightly stated propensity is refused.
_ALPHA = 5e-4
# The arms must drift beyond doubt. Outcomes that hardly drift with them leave no bias to speak of.
_ARMS_ALPHA, _OUTCOME_ALPHA = 1e-3, 0.05
# Drift is sought in long periods and in short ones, each with ten rows or more, in a sample that bounds the work.
_PERIODS, _MIN_IDS, _MAX_ROWS = (2, 4, 16, 64), 40, 20_000
# Neighbours correlate so well only if the file was sorted by arm or outcome before it was numbered.
_SORTED, _SORTED_WITHIN = 0.75, 0.4
# Clusters of fewer rows are people, and too small to adjust for one by one.
_SMALL_CLUSTER = 5


def randomization_check(study: Study, arm: int) -> list[Note]:
    """Test it on one arm and the control: overall, along itself, along each covariate, and between sites."""
    if study.propensities is None:
        return []
    found = contrasts_of(study, study.propensities, arm)
    own, control = study.propensities[found.rows].T[[arm, 0]]
    chance, got = own / (own + control), study.arms[found.rows] > 0
    weights = np.ones(len(got)) if study.sample_weight is None else study.sample_weight[found.rows]
    tails = _tails(study, found.rows, got, chance, [1.0, chance - chance.mean(), *found.matrix.T], weights)
    alarm = _ALPHA / (len(study.coding.arms) - 1)

    fix = "Check the value and which label is which, or leave `propensity=` out to have it fitted."
    if tails[0] < alarm / 2:
        stated, seen = weighted_mean(chance, weights), np.average(got, weights=weights)
        said = f"The stated propensity is {stated:.3g} on average, but {seen:.1%} were treated."
        if study.coding.several:
            label = study.coding.arms[arm]
            said = f"Of the rows of {label!r} and the control, {seen:.1%} are {label!r}, where {stated:.1%} is stated."
        return [Note("propensity", said, advice=fix)]
    if tails[1] < alarm / 2:
        said = "The stated propensity does not match the arms where it is high and where it is low."
        return [Note("propensity", said, advice=fix)]

    tries = np.where(np.arange(len(found.names)) < found.n_plain, found.n_plain, found.tried)
    chances = dict(zip(found.names, tails[2:] * tries, strict=True))
    groupings = [] if is_cluster_assigned(study.clusters, study.arms) else study.all_groupings()
    for sites in groupings:
        spread = heterogeneity_p_value(
            sites.codes[found.rows], weights, got, chance, 0.0, study.design_effect
        )
        chances[str(sites)] = min(spread * len(groupings), chances.get(str(sites), 1.0))
    odd = sorted((name for name in chances if chances[name] < alarm), key=chances.__getitem__)
    odd = [name for name in odd if name not in found.names[found.n_plain :]] or odd
    said = f"The arms differ in {listing(odd, 3)} far beyond what the stated propensity allows."
    advice = (
        "If that was recorded after treatment began, leave it out with `exclude=`. If it decided who was treated or "
        "who remained, leave `propensity=` out to have it fitted, and adjust for all that decided, such as the period."
    )
    return [Note("propensity", said, advice=advice, columns=tuple(odd))] if odd else []


def differs_by_arm(study: Study, values: Floats, got: Bools) -> bool:
    """Whether those who ``got`` some arms differ in these values by more than any stated chances allow."""
    if study.propensities is None or not np.ptp(values):
        return False
    chance = study.propensities[:, np.unique(study.arms[got])].sum(axis=1)
    return bool(_tails(study, slice(None), got, chance, [values - values.mean()])[0] < _ALPHA)


def _tails(
    study: Study, rows: Ints | slice, got: Bools, chance: Floats, terms: list[Any], weights: Any = 1.0
) -> Floats:
    """For each term, Bennett's bound on the chance of so large a sum of it times (got - chance).

    That holds for rare terms too. Clusters that were assigned whole count as one draw each.
    """
    whole = study.clusters if is_cluster_assigned(study.clusters, study.arms) else None
    design_effect = study.design_effect if whole is None else 1.0
    gaps, sds = weights * (got - chance), weights * np.sqrt(chance * (1 - chance))
    reach = weights * np.maximum(chance, 1 - chance)

    def tail(term: Any) -> float:
        spread, steps = term * sds, term * reach
        if whole is not None:
            spread, steps = np.bincount(whole[rows], spread), np.bincount(whole[rows], steps)
        variance, step = design_effect * np.square(spread).sum(), design_effect * np.abs(steps).max()
        if not variance > 0:
            return 1.0
        ratio = step * abs((term * gaps).sum()) / variance
        return 2 * math.exp(-variance / step**2 * ((1 + ratio) * math.log1p(ratio) - ratio))

    return np.array([tail(term) for term in terms])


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
