"""What a study is adjusted for, and which of those columns a rule may read."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.notes import Note, notice
from acupolicy.common.parallel import one_blas_thread
from acupolicy.common.sampling import sample_rows
from acupolicy.errors import InputError
from acupolicy.study.columns import Column, as_labels, learn_encoding
from acupolicy.study.covariates import Covariates, check_level_counts, learn_covariates, unchecked_covariates
from acupolicy.study.decisions import repeats_treatment
from acupolicy.study.design import Design
from acupolicy.study.frames import column_names
from acupolicy.study.heaps import heaps_in
from acupolicy.study.inputs import NEVER_COVARIATES, Inputs
from acupolicy.study.observed import Observed
from acupolicy.study.offers import Offer, find_offers, offered_by
from acupolicy.study.repeats import Repeats, find_repeats
from acupolicy.study.sites import (
    Grouping,
    find_groupings,
    groupings_of_clusters,
    is_cluster_assigned,
    looks_like_codes,
)
from acupolicy.study.terms import learn_basis

# A wider table is likely transposed, and would take hours.
MAX_COVARIATES = 5_000
# In fewer rows, any values may be distinct by chance.
_MIN_IDS = 20
# The regressions that judge a column of weights or costs stay quick with so many rows and terms, and do not overfit.
_MAX_ROWS, _MAX_TERMS, _ROWS_PER_TERM = 20_000, 30, 40
# No confounder depends so closely on the treatment and the outcome.
_MAX_DEPENDENCE = 0.8
# A bias of so many standard errors brings the coverage of a 95% interval down to 89%.
_MAX_SHIFT_IN_SE = 0.7


@dataclass(frozen=True, eq=False)
class Adjustment:
    """All ``covariates`` adjust, and a rule may read the ``features``.

    The propensity is matched to the counts of the ``groupings``, and loss to follow-up to those of the ``sites``.
    ``cluster_name`` is set if the clusters adjust. The ``offers`` tell where an arm has a stated chance of 0.
    If people have ``repeats``, a count of treated rows varies ``design_effect`` times as much as it otherwise would.
    The ``other_columns`` of X do not adjust, and are kept for the checks and for subgroups. Among them, the
    ``identifiers`` only tell people apart.
    """

    covariates: Covariates
    features: tuple[str, ...]
    groupings: tuple[Grouping, ...]
    sites: tuple[Grouping, ...]
    cluster_name: str | None
    offers: tuple[Offer, ...]
    repeats: Repeats | None
    design_effect: float
    other_columns: pd.DataFrame
    identifiers: tuple[str, ...]


class Selection(NamedTuple):
    """A rule may read the ``features``. The ``identifiers`` were left out, because they only tell people apart."""

    covariates: Covariates
    features: tuple[str, ...]
    identifiers: tuple[str, ...]
    notes: list[Note]


def adjustment_for(
    inputs: Inputs, observed: Observed, features: Any, measured: Collection[str]
) -> tuple[Adjustment, list[Note]]:
    frame, design, arms = inputs.frame, inputs.design, observed.arms
    asked = _named_features(features, frame)
    taken = _taken(inputs, arms, asked)
    read = _read_covariates(frame, design, asked, taken, measured)
    ids = _possible_ids(read, frame.drop(columns=[*read.names, *taken]), observed.clusters)
    repeats = find_repeats({name: read[name] for name in read.names}, observed.outcome, ids, arms)
    design_effect = 1.0 if repeats is None else repeats.design_effect(arms)
    people: list[Ints | slice] = [slice(None)]
    if repeats is not None and repeats.name is not None:
        people.append(np.unique(ids[repeats.name], return_index=True)[1])
    covariates, allowed, identifiers, notes = _selected(read, design, asked, people)
    for column in (column for column in covariates.columns if column.kind == "number"):
        notes += heaps_in(column.name, covariates[column.name])

    # The columns of the design adjust too, unless they are excluded.
    excluded = design.listed("exclude", list(frame.columns)) or []
    roles = {role: name for role, name in inputs.columns.items() if name not in excluded}
    clusters = sites = None
    if "sites" in inputs.given:
        covariates, sites = _with_sites(covariates, inputs.given["sites"])
    if (
        observed.clusters is not None
        and inputs.columns.get("clusters", inputs.given["clusters"].name) not in excluded
    ):
        clusters = Grouping(inputs.given["clusters"].name, observed.clusters, "clusters")
    tellers = (
        [frame[name] for role, name in roles.items() if role.startswith(kind)]
        for kind in ("clusters", "propensity")
    )
    offers, covariates = find_offers(offered_by(observed.propensities), covariates, *tellers)
    groupings: tuple[Grouping, ...] = ()
    if observed.propensities is None:  # Under a stated propensity nothing confounds.
        if observed.clusters is not None and is_cluster_assigned(observed.clusters, arms):
            groupings = groupings_of_clusters(covariates, arms, observed.clusters)
        else:
            groupings = find_groupings(covariates, arms, clusters, design_effect, observed.fared_well)
        covariates, said = _with_weights_and_costs(covariates, observed, roles, design)
        notes += said
    for name in (own.name for own in groupings if asked is None and looks_like_codes(own, arms)):
        # A cut through numbers that only stand for groups would mean nothing.
        allowed = tuple(own for own in allowed if own != name) or allowed
        headline = (
            f"Treatment varies from one value of {name!r} to the next, so the values were taken for sites."
        )
        notes.append(
            notice(headline, "To let a rule cut those numbers, name the column in `features=`.", name)
        )
    adjustment = Adjustment(
        covariates=covariates,
        features=allowed,
        groupings=groupings,
        sites=tuple(own for own in (clusters, sites) if own is not None),
        cluster_name=None if clusters is None or is_cluster_assigned(clusters.codes, arms) else clusters.name,
        offers=offers,
        repeats=repeats,
        design_effect=design_effect,
        other_columns=frame.drop(columns=covariates.names, errors="ignore"),
        identifiers=identifiers,
    )
    return adjustment, notes


def choose_covariates(
    frame: pd.DataFrame,
    design: Design,
    features: Any = None,
    taken: Collection[str] = (),
    measured: Collection[str] = (),
) -> Selection:
    """For rows whose scores were made elsewhere. The columns ``taken`` have other roles."""
    asked = _named_features(features, frame)
    return _selected(_read_covariates(frame, design, asked, taken, measured), design, asked, [slice(None)])


def _named_features(features: Any, frame: pd.DataFrame) -> list[str] | None:
    return None if features is None else column_names(features, list(frame.columns), "features")


def _taken(inputs: Inputs, arms: Ints, asked: Sequence[str] | None) -> list[str]:
    """The columns that have another role, and current practice where that only says who was treated.

    Weights, clusters and the like may be ``asked`` for as features too.
    """
    roles, practice = inputs.columns.items(), inputs.design.current
    taken = [name for role, name in roles if role.startswith(NEVER_COVARIATES) or name not in (asked or ())]
    if (
        isinstance(practice, str)
        and practice in inputs.frame
        and repeats_treatment(inputs.frame[practice], arms)
    ):
        taken.append(practice)
    return taken


def _read_covariates(
    frame: pd.DataFrame,
    design: Design,
    asked: list[str] | None,
    taken: Collection[str],
    measured: Collection[str],
) -> Covariates:
    """The columns that the design lets adjust, and the features ``asked`` for."""
    every = list(frame.columns)
    excluded, adjust = design.listed("exclude", every) or [], design.listed("adjust", every)
    for argument, names, dropped in (("features", asked, [*taken, *excluded]), ("adjust", adjust, excluded)):
        for name in (name for name in names or () if name in dropped):
            raise InputError(
                f"Column {name!r} is in {argument}, but is excluded or has another role. Remove one."
            )
    practice = [design.current] if isinstance(design.current, str) else []
    wanted = set(every if adjust is None else [*adjust, *(asked or ()), *practice]) - {*taken, *excluded}
    if len(wanted) > MAX_COVARIATES:
        raise InputError(
            f"There are {len(wanted):,} covariates, and the limit is {MAX_COVARIATES:,}. Drop some."
        )
    return learn_covariates(frame, [name for name in every if name in wanted], measured)


def _selected(
    covariates: Covariates, design: Design, asked: Sequence[str] | None, people: Sequence[Ints | slice]
) -> Selection:
    """Without the columns that say nothing, unless they were named. An id tells apart any of the sets of ``people``."""
    kept, allowed, identifiers, notes = [], [], [], list(covariates.notes)
    adjust = design.listed("adjust", covariates.inputs) or ()
    for column in covariates.columns:
        name, values = column.name, covariates[column.name]
        if name in (asked or ()):
            kept.append(name)
        elif _is_constant(values):
            said = f"Column {name!r} is the same in every row, so it was left out."
            notes.append(notice(said, column=name))
        elif not any(_tells_rows_apart(column, values[rows]) for rows in people):
            kept.append(name)
            allowed.append(name)
        elif name in adjust and column.kind == "number":  # As an order of enrolment, which no rule reads.
            kept.append(name)
        else:
            identifiers.append(name)
            said = f"Column {name!r} only tells people apart, so it was left out."
            notes.append(notice(said, "To use it, name it in `features=`.", name))
    if not (chosen := allowed if asked is None else asked):
        raise InputError(
            " ".join(["There is no covariate for a rule to read. Name one in features.", *map(str, notes)])
        )
    check_level_counts(covariates := covariates.select(kept))
    return Selection(covariates, tuple(chosen), tuple(identifiers), notes)


def _is_constant(values: Floats) -> bool:
    missing = np.isnan(values)
    return bool(missing.all() or (not missing.any() and values.min() == values.max()))


def _tells_rows_apart(column: Column, values: Floats) -> bool:
    """Whether labels hardly ever repeat, or whole numbers never do and only count the rows.

    A tenth of the labels may repeat, and a third of the numbers may have been dropped since the rows were numbered.
    """
    present = values[~np.isnan(values)]
    if len(present) < _MIN_IDS:
        return False
    if column.kind == "category":
        return len(column.levels) > 0.9 * len(present)
    if column.kind != "number" or (present % 1).any() or len(np.unique(present)) < len(values):
        return False
    return bool(np.ptp(present) < 1.5 * len(present) or (np.diff(present) > 0).all())


def _possible_ids(covariates: Covariates, others: pd.DataFrame, clusters: Ints | None) -> dict[str, Floats]:
    """A column that does not adjust may still say who is who."""
    tables = covariates, unchecked_covariates(others)
    ids = {own.name: table[own.name] for table in tables for own in table.columns if "date" not in own.kind}
    return ids if clusters is None else ids | {"the clusters": clusters.astype(float)}


def _with_sites(covariates: Covariates, cells: pd.Series) -> tuple[Covariates, Grouping]:
    name = f"{cells.name} (sites)" if cells.name in covariates.names else cells.name
    column, values = as_labels(*learn_encoding(name, cells)[:2])  # However they are stored, they are labels.
    check_level_counts(covariates := covariates.with_column(column, values))
    return covariates, Grouping(column.name, np.unique(values, return_inverse=True)[1], "labels")


def _with_weights_and_costs(
    covariates: Covariates, observed: Observed, roles: dict[str, str], design: Design
) -> tuple[Covariates, list[Note]]:
    """Their columns adjust, unless they follow from the treatment or the outcome.

    No data tell a confounder from a column that was worked out afterwards, so the user must where it matters.
    """
    named, notes = design.listed("adjust", covariates.inputs) or (), []
    advice = (
        "If it was fixed before treatment, name it in `adjust=` with the covariates, or else in `exclude=`."
    )
    for role, values in {"sample_weight": observed.sample_weight, "cost": observed.cost}.items():
        name = roles.get(role)
        if values is None or name is None or name in covariates.names or not np.ptp(values):
            continue
        dependence, shift = (0, 0) if name in named else _dependence_and_shift(values, covariates, observed)
        if dependence > _MAX_DEPENDENCE:
            said = f"Column {name!r} follows from the treatment or the outcome, so it does not adjust."
            notes.append(notice(said, column=name))
            continue
        if abs(shift) > _MAX_SHIFT_IN_SE:
            said = f"To adjust for {name!r} moves the effect by {abs(shift):.1f} standard errors."
            notes.append(Note("leakage", said, advice=advice, columns=(name,)))
        covariates = covariates.with_numbers({name: values})
    return covariates, notes


@one_blas_thread
def _dependence_and_shift(values: Floats, others: Covariates, observed: Observed) -> tuple[float, float]:
    """Two things that linear regressions say of a column, in the rows that have an outcome.

    How far, from 0 to 1, the treatment and the outcome account for what the other covariates leave of it. And by how
    many standard errors adjusting for it moves the effect.
    """
    rows = sample_rows(observed.known, _MAX_ROWS)
    values, arm, outcome = values[rows], 1.0 * (observed.arms[rows] > 0), observed.outcome[rows]
    values, outcome = (
        np.log(values) if values.min() > 0 else values,
        (outcome - outcome.mean()) / outcome.std(),
    )
    terms = learn_basis(others.take(rows), values)[1][:, : min(_MAX_TERMS, len(rows) // _ROWS_PER_TERM)]
    base = np.column_stack([np.ones(len(rows)), terms])
    crossed = np.column_stack([base, base * arm[:, None], base * outcome[:, None], arm * outcome])
    left = [np.square(_left(values, own)).sum() / max(1, len(rows) - own.shape[1]) for own in (base, crossed)]
    if not left[0] > 1e-9 * values.var():  # The covariates say it all.
        return 0.0, 0.0
    weights, effects = observed.sample_weight, []
    roots = np.ones(len(rows)) if weights is None else np.sqrt(weights[rows])
    for design in (np.column_stack([base, values]), base):
        d, y = (_left(roots * target, roots[:, None] * design) for target in (arm, outcome))
        effects.append((d @ y) / (d @ d or 1))
    error = (
        np.linalg.norm(d * (y - effects[1] * d)) / (d @ d or 1) * math.sqrt(len(rows) / observed.known.sum())
    )
    return float(1 - left[1] / left[0]), float((effects[0] - effects[1]) / (error or 1))


def _left(values: Floats, design: Floats) -> Floats:
    return np.asarray(values - design @ np.linalg.lstsq(design, values)[0])
