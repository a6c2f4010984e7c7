"""What a study is adjusted for: its covariates, its sites, and the columns of its design that may confound."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from acupolicy.common.notes import collecting, notice, warn
from acupolicy.study.columns import as_labels, learn_column
from acupolicy.study.covariates import Covariates, check_level_counts, unchecked_covariates
from acupolicy.study.decisions import repeats_treatment
from acupolicy.study.design import Design
from acupolicy.study.heaps import heaps_in
from acupolicy.study.inputs import NEVER_COVARIATES, Inputs
from acupolicy.study.observed import Observed
from acupolicy.study.offers import Offer, find_offers, offered_by
from acupolicy.study.post_treatment import may_adjust
from acupolicy.study.repeats import Repeats, find_repeats
from acupolicy.study.selection import read_covariates, select_covariates
from acupolicy.study.sites import (
    Grouping,
    find_groupings,
    groupings_of_clusters,
    is_cluster_assigned,
    looks_like_codes,
)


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


def adjustment_for(
    inputs: Inputs, design: Design, observed: Observed, asked: Sequence[str] | None, measured: Collection[str]
) -> Adjustment:
    """The features ``asked`` for may have a part in the design too."""
    frame, arms = inputs.frame, observed.arms
    excluded = design.listed("exclude", list(frame.columns)) or []
    taken = _taken(inputs, design, observed, asked)
    read = read_covariates(frame, design, asked, taken, measured)
    repeats = _repeats(read, frame.drop(columns=[*read.names, *taken]), observed)
    design_effect = 1.0 if repeats is None else repeats.design_effect(arms)
    people = slice(None) if repeats is None else repeats.first_rows
    covariates, features, identifiers = select_covariates(read, design, asked, people)
    for column in (column for column in covariates.columns if column.kind == "number"):
        warn(*heaps_in(column.name, covariates[column.name]))

    sites = []
    if "sites" in inputs.given:
        covariates, declared = _with_sites(covariates, inputs.given["sites"], inputs.names["sites"])
        sites.append(declared)
    clusters = None
    if observed.clusters is not None and inputs.names["clusters"] not in excluded:
        sites.insert(0, clusters := Grouping(inputs.names["clusters"], observed.clusters, "clusters"))
    roles = {role: frame[name] for role, name in inputs.columns.items() if name not in excluded}
    tellers = (
        [own for role, own in roles.items() if role.startswith(kind)] for kind in ("clusters", "propensity")
    )
    offers, covariates = find_offers(offered_by(observed.propensities), covariates, *tellers)

    groupings: tuple[Grouping, ...] = ()
    if observed.propensities is None:  # Under a stated propensity nothing confounds.
        groupings = _groupings(covariates, observed, clusters, design_effect)
        numbers = {role: own.name for role, own in roles.items() if own.name not in covariates.names}
        covariates = _with_weights_and_costs(covariates, observed, numbers, design)
    mixed = clusters is not None and not is_cluster_assigned(clusters.codes, arms)
    return Adjustment(
        covariates,
        features if asked is not None else _without_codes(features, groupings, observed),
        groupings,
        tuple(sites),
        inputs.names["clusters"] if mixed else None,
        offers,
        repeats,
        design_effect,
        frame.drop(columns=covariates.names, errors="ignore"),
        identifiers,
    )


def _taken(inputs: Inputs, design: Design, observed: Observed, asked: Sequence[str] | None) -> list[str]:
    """The columns that have another role, and current practice where that only says who was treated."""
    taken = [
        name
        for role, name in inputs.columns.items()
        if role.startswith(NEVER_COVARIATES) or name not in (asked or ())
    ]
    practice = [design.current] if isinstance(design.current, str) and design.current in inputs.frame else []
    return taken + [name for name in practice if repeats_treatment(inputs.frame[name], observed.arms)]


def _repeats(covariates: Covariates, others: pd.DataFrame, observed: Observed) -> Repeats | None:
    """A column that does not adjust may still say who is who."""
    values = dict(zip(covariates.names, covariates.values.T, strict=True))
    ids = {
        own.name: values[own.name]
        for own in covariates.columns
        if own.kind in ("number", "category", "ordered")
    }
    unread = unchecked_covariates(others)
    ids |= {name: unread[name] for name in unread.names}
    if observed.clusters is not None:
        ids["the clusters"] = observed.clusters.astype(float)
    outcomes = [observed.outcome, *([] if observed.follow_up is None else [observed.follow_up.time])]
    return find_repeats(values, outcomes, ids, observed.arms)


def _with_sites(covariates: Covariates, cells: pd.Series, name: str) -> tuple[Covariates, Grouping]:
    with collecting():  # However they are stored, they are labels.
        column, values = as_labels(*learn_column(name + " (sites)" * (name in covariates.names), cells))
    check_level_counts(covariates := covariates.with_column(column, values))
    return covariates, Grouping(column.name, np.unique(values, return_inverse=True)[1], "labels")


def _groupings(
    covariates: Covariates, observed: Observed, clusters: Grouping | None, design_effect: float
) -> tuple[Grouping, ...]:
    if observed.clusters is not None and is_cluster_assigned(observed.clusters, observed.arms):
        return groupings_of_clusters(covariates, observed.arms, observed.clusters)
    return find_groupings(covariates, observed.arms, clusters, design_effect, observed.fared_well)


def _with_weights_and_costs(
    covariates: Covariates, observed: Observed, names: dict[str, str], design: Design
) -> Covariates:
    targets = [(observed.arms > 0).astype(float), observed.outcome]
    named = design.listed("adjust", covariates.inputs) or ()
    for role in (role for role in ("sample_weight", "cost") if role in names):
        name, values = names[role], getattr(observed, role)
        if name in named or may_adjust(name, values, covariates, targets, observed.sample_weight):
            covariates = covariates.with_numbers({name: values})
    return covariates


def _without_codes(
    features: tuple[str, ...], groupings: Sequence[Grouping], observed: Observed
) -> tuple[str, ...]:
    """A cut through numbers that only stand for groups would mean nothing."""
    numbered = [own for own in groupings if own.kind == "numbers"]
    codes = [own.name for own in numbered if looks_like_codes(own, observed.arms)]
    kept = tuple(name for name in features if name not in codes) or features
    for own in numbered:
        said = (
            f"Treatment varies from one value of {own.name!r} to the next, as it does between sites, so each value "
            f"is adjusted for by itself.{' No rule reads it.' * (own.name not in kept)}"
        )
        warn(notice(said, "If they are sites, name the column in `sites=`.", own.name))
    return kept
