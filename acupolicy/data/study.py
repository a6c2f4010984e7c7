"""Check a study's inputs once, at the door."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.notes import Note, warn
from acupolicy.data.arms import code_arms, named_arms, positions_in, rows_of_arms
from acupolicy.data.attrition import (
    OUTCOME_ROLES,
    Attrition,
    code_recorded,
    count_attrition,
    half_recorded,
    recorded_rows,
)
from acupolicy.data.by_arm import stated_costs, stated_propensities
from acupolicy.data.coding import Coding
from acupolicy.data.covariates import Covariates
from acupolicy.data.deaths import deaths_among_censored
from acupolicy.data.decisions import repeats_treatment
from acupolicy.data.design import Design
from acupolicy.data.enrolment import Allocation
from acupolicy.data.follow_up import FollowUp, read_follow_up
from acupolicy.data.frames import as_frame, as_numbers, column_names
from acupolicy.data.inputs import Parts, incomplete_rows, per_row_inputs, with_plain_labels
from acupolicy.data.missing_codes import missing_code_notes
from acupolicy.data.offers import Offer, check_offered, find_offers, offered_by
from acupolicy.data.outline import Outline, Practice
from acupolicy.data.people import become_clusters, find_people, person_ids, with_enrolment_order
from acupolicy.data.per_row import check_clusters, check_costs, check_propensities, check_weights
from acupolicy.data.post_treatment import MAX_DEPENDENCE, dependence_on_targets
from acupolicy.data.selection import left_out, read_covariates, select_covariates
from acupolicy.data.side_effects import SIDE_EFFECT, SideEffect, check_prices, read_side_effect
from acupolicy.data.sites import (
    Grouping,
    find_groupings,
    groupings_of_clusters,
    hides_order,
    is_cluster_assigned,
    looks_like_codes,
    mixed_rows,
    possible_groupings,
)
from acupolicy.data.start_stop import one_row_each
from acupolicy.data.weightless import Weightless, counted_rows, set_aside_weightless
from acupolicy.errors import InputError


@dataclass(frozen=True, eq=False)
class Study:
    """Checked data. ``features`` are the covariates that a rule may read; all of them adjust.

    ``arms`` numbers each row's arm, with the control at 0. Stated ``propensities`` have a column for each arm,
    and so may the ``cost``.
    ``cluster_name`` is set if the clusters adjust, and ``dropped`` counts the incomplete rows of each arm.
    ``shifts`` says by how many standard errors each column of weights or costs that adjusts moves the effect.
    The ``outcome`` is NaN where it is missing or was censored, and ``attrition`` then counts such rows.
    Rows of weight 0 are not here, and ``weightless`` says where they were.
    ``sites`` are the clusters unless they are excluded. Loss is adjusted for them even if they were assigned whole.
    The ``offers`` tell where an arm has a stated chance of 0.
    Where people repeat, a count of treated rows varies ``design_effect`` times as much as among independent rows.
    ``rows`` are the positions in X of those that were kept.
    The ``other_columns`` of X do not adjust, and are kept for subgroups.
    The study of a side effect keeps the ``main_outcome``.
    """

    covariates: Covariates
    features: tuple[str, ...]
    arms: Ints
    outcome: Floats
    coding: Coding
    index: Any = None
    propensities: Floats | None = None
    sample_weight: Floats | None = None
    clusters: Ints | None = None
    cost: Floats | None = None
    groupings: tuple[Grouping, ...] = ()
    cluster_name: str | None = None
    dropped: tuple[int, ...] = ()
    shifts: dict[str, float] = field(default_factory=dict)
    follow_up: FollowUp | None = None
    attrition: Attrition | None = None
    weightless: Weightless | None = None
    sites: Grouping | None = None
    offers: tuple[Offer, ...] = ()
    design_effect: float = 1.0
    side_effects: tuple[SideEffect, ...] = ()
    current: Practice | None = None
    rows: Ints | slice = field(default_factory=lambda: slice(None))
    other_columns: pd.DataFrame = field(default_factory=pd.DataFrame)
    main_outcome: Floats | None = None

    @property
    def outline(self) -> Outline:
        prices = {own.name: own.price for own in self.side_effects}
        return Outline(self.coding, True, self.propensities is not None, prices, self.current is not None)

    def of_side_effect(self, own: SideEffect) -> "Study":
        """With that for its outcome, which is never censored."""
        known, good = ~np.isnan(own.cases), "0" if own.binary else "lower"
        coding = Coding(
            self.coding.treatment,
            self.coding.treated,
            own.name,
            good,
            own.binary,
            self.coding.arms,
            self.coding.partly_offered,
        )
        attrition = count_attrition(
            coding.adjectives, self.in_arm, known, None, f"The side effect {own.name!r}"
        )
        outcomes: dict[str, Any] = {"outcome": own.binary - own.cases, "main_outcome": self.outcome}
        return replace(self, **outcomes, coding=coding, follow_up=None, attrition=attrition)

    @property
    def offered(self) -> Bools:
        """``[row, arm]``: whether the row had a chance of the arm."""
        return np.ones(self.in_arm.shape, bool) if self.propensities is None else self.propensities > 0

    @property
    def known(self) -> Bools:
        """The rows whose outcome is neither missing nor censored."""
        return ~np.isnan(self.outcome)

    @property
    def recorded(self) -> Bools:
        """The rows whose outcome is not missing, though it may be censored."""
        return self.known if self.follow_up is None else ~np.isnan(self.follow_up.time)

    def all_groupings(self) -> list[Grouping]:
        """The clusters, unless they were assigned whole, and every way in which a column may stand for sites."""
        mixed = self.clusters is not None and mixed_rows(self.clusters, self.arms).any()
        own = (
            [Grouping(self.cluster_name or "the clusters", self.clusters, "clusters")]
            if mixed and self.clusters is not None
            else []
        )
        return [*own, *possible_groupings(self.covariates)]

    @property
    def in_arm(self) -> Bools:
        """``[row, arm]``."""
        return np.equal.outer(self.arms, np.arange(len(self.coding.arms)))


_NEVER_COVARIATES = ("treatment", *OUTCOME_ROLES)


def prepare_study(X: Any, design: Design, features: Any = None, measured: Collection[str] = ()) -> Study:
    """Check and encode everything."""
    design.check()
    frame = as_frame(X)
    given, columns, parts = per_row_inputs(X, design, frame)
    names = {role: role if series.name is None else str(series.name) for role, series in given.items()}
    every: list[str] = []
    for role in (role for role in _NEVER_COVARIATES if role in given):
        name = names[role]
        if name not in columns.values() and name in frame and frame[name].equals(given[role]):
            warn(
                Note("left out", f"Column {name!r} of X is the {role}, so it was left out of the covariates.")
            )
            columns[role] = name
    design, given = with_plain_labels(design, given, names)
    given["row"] = pd.Series(np.arange(len(frame)), given["treatment"].index)
    prices, counted = check_prices(design.side_effects), counted_rows(given)
    people, joined, linking = one_row_each(*_rows_of(frame, given, counted), names, design)
    if len(people) < counted.sum():
        if prices:
            raise InputError(
                "The rows are start-stop intervals, so it is unclear how their side effects add up. Give one row for "
                "each person."
            )
        frame, given, columns = people, joined, columns | linking
    if design.arms is not None:
        kept, every = rows_of_arms(given["treatment"], design.arms)
        frame, given = _rows_of(frame, given, kept)
    weightless, counted = set_aside_weightless(
        given, names, design, frame.index if isinstance(X, pd.DataFrame) else None
    )
    frame, given = _rows_of(frame, given, counted)
    incomplete, found = incomplete_rows(given, names, design.drop_incomplete, design.missing_outcomes)
    lost = given["treatment"][incomplete]
    warn(*half_recorded(given, names))
    frame, given = _rows_of(frame, given, ~incomplete)
    arms, labels = code_arms(
        given["treatment"], names["treatment"], design.treated, design.control, design.arms
    )
    outcome, good, binary, follow_up = _read_outcome(design, given, names)
    coding = Coding(names["treatment"], " or ".join(labels[1:]), names["outcome"], good, binary, labels)
    dropped = tuple(np.bincount(positions_in(lost, labels) + 1, minlength=len(labels) + 1)[1:].tolist())
    if len(lost):
        by_arm = [f"{n:,} {name}" for n, name in zip(dropped, coding.adjectives, strict=True)]
        warn(Note("dropped rows", f"Dropped {found}: {' and '.join(by_arm[::-1])}."))
    # A column of the design may be a feature too, if the user says so.
    asked = None if features is None else column_names(features, list(frame.columns), "features")
    taken = [
        name
        for role, name in columns.items()
        if role.startswith((*_NEVER_COVARIATES, SIDE_EFFECT)) or name not in (asked or ())
    ]
    practice = [design.current] if isinstance(design.current, str) and design.current in frame else []
    taken += [name for name in practice if repeats_treatment(frame[name], arms)]
    excluded = [] if design.exclude is None else column_names(design.exclude, list(frame.columns), "exclude")
    covariates, read = read_covariates(frame, asked, {*taken, *excluded}, measured)
    study = Study(
        covariates,
        (),
        arms,
        outcome,
        coding,
        index=frame.index if isinstance(X, pd.DataFrame) else None,
        sample_weight=check_weights(given.get("sample_weight")),
        clusters=check_clusters(given.get("clusters")),
        dropped=dropped,
        follow_up=follow_up,
        weightless=weightless,
        side_effects=tuple(
            read_side_effect(given[SIDE_EFFECT + name], columns[SIDE_EFFECT + name], price)
            for name, price in prices.items()
        ),
        rows=given["row"].to_numpy(),
        **_stated_by_arm(design, given, parts, labels, every),
    )
    study = replace(
        study, attrition=count_attrition(coding.adjectives, study.in_arm, study.recorded, follow_up)
    )
    if follow_up is not None:
        study = replace(study, coding=follow_up.coded(study.coding, names["time"]))
        warn(*deaths_among_censored(frame, follow_up.censored, follow_up.event, names["outcome"]))
    warn(*_missing_codes(study, given, names))
    study, person, ids = _with_people(study, frame[[name for name in excluded if name not in taken]], asked)
    read = [note for note in read if set(note.columns) <= set(study.covariates.names)]
    covariates, allowed = select_covariates(study.covariates, read, asked, _allocation(study))
    study = replace(study, covariates=covariates, features=allowed)
    study = _with_offers(study, {role: frame[name] for role, name in columns.items() if name not in excluded})
    clusters = (columns | person).get("clusters")
    if clusters and clusters not in (*excluded, *ids) and hides_order(study.clusters, arms):
        ids.append(clusters)
    covariates = with_enrolment_order(study.covariates, frame[ids], _allocation(study))
    warn(*(left_out(name, "is an id") for name in ids if name not in (clusters, *covariates.names)))
    study = replace(study, covariates=covariates)
    adjusting = {role: name for role, name in (names | columns | person).items() if name not in excluded}
    study = _with_adjusting_roles(study, adjusting, [name for name in taken if name in adjusting.values()])
    codes = [own.name for own in study.groupings if asked is None and looks_like_codes(own, arms)]
    features = tuple(name for name in allowed if name not in codes) or allowed
    return replace(study, features=features, other_columns=frame.drop(columns=study.covariates.names))


def _rows_of(
    frame: pd.DataFrame, given: dict[str, pd.Series], rows: Bools
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    return (frame, given) if rows.all() else (frame[rows], {role: own[rows] for role, own in given.items()})


def _missing_codes(study: Study, given: dict[str, pd.Series], names: dict[str, str]) -> Iterator[Note]:
    if not study.coding.binary:
        yield from missing_code_notes(names["outcome"], study.coding.sign * study.outcome, "outcome")
    if study.follow_up is not None:
        yield from missing_code_notes(names["time"], study.follow_up.time, "time")
    for role, words in {"sample_weight": "weight", "cost": "cost"}.items():
        if role in given:
            yield from missing_code_notes(names[role], as_numbers(given[role], role), words)


def _outcomes(study: Study) -> list[Floats]:
    return [study.outcome, *([] if study.follow_up is None else [study.follow_up.time])]


def _allocation(study: Study) -> Allocation:
    choices = study.in_arm - (0.0 if study.propensities is None else study.propensities)
    return Allocation(list(choices.T[int(not study.coding.several) :]), _outcomes(study))


def _with_people(
    study: Study, excluded: pd.DataFrame, asked: Sequence[str] | None
) -> tuple[Study, dict[str, str], list[str]]:
    """Where people repeat, their ids leave the covariates, and one may become the clusters.

    Also gives that role its name, and names the ids.
    """
    covariates, role = study.covariates, {}
    if (found := find_people(covariates, excluded, _outcomes(study), study.arms)) is None:
        return study, {}, []
    if become_clusters(found, _outcomes(study), study.clusters):
        study, role = replace(study, clusters=found.people), {"clusters": str(found.name)}
    ids = [name for name in person_ids(covariates, found) if name not in (asked or ())]
    covariates = covariates.select([name for name in covariates.names if name not in ids])
    return replace(study, covariates=covariates, design_effect=found.design_effect(study.arms)), role, ids


def _read_outcome(
    design: Design, given: dict[str, pd.Series], names: dict[str, str]
) -> tuple[Floats, str, bool, FollowUp | None]:
    """What `code_outcome` gives, and then the follow-up if there are times."""
    status, recorded = given["outcome"], recorded_rows(given)
    if not recorded.any():
        raise InputError("No row has an outcome. Check that these are the right columns.")
    if "time" not in given:
        return *code_recorded(status, recorded, names["outcome"], design.good), None
    follow_up = read_follow_up(
        status, given["time"], recorded, names, design.horizon, design.event, design.good
    )
    return follow_up.outcome, follow_up.good, True, follow_up


def _stated_by_arm(
    design: Design, given: dict[str, pd.Series], parts: Parts, labels: Sequence[str], every: Sequence[str]
) -> dict[str, Any]:
    """The stated ``propensities`` and ``cost``. ``every`` has the labels of the arms left out too."""
    order = labels if design.arms is None else named_arms(design.arms)
    split = {role: {arm: given[key] for arm, key in keys.items()} for role, keys in parts.items()}
    cost = (
        stated_costs(split["cost"], labels, order, every)
        if "cost" in split
        else check_costs(given.get("cost"))
    )
    if "propensity" in given and len(labels) > 2:
        if given["propensity"].nunique() > 1:
            raise InputError(
                "With several arms, one column of propensities does not say whose chance it is. Give a dict with a "
                "number or a column for each arm (--propensity A=0.5,B=0.25,C=0.25)."
            )
        split["propensity"], every = dict.fromkeys(labels[1:], given["propensity"]), labels
    if "propensity" in split:
        return {"cost": cost, "propensities": stated_propensities(split["propensity"], labels, order, every)}
    return {"cost": cost, "propensities": check_propensities(given.get("propensity"))}


def _with_offers(study: Study, roles: dict[str, pd.Series]) -> Study:
    """A column of the design that tells where an arm was offered joins the covariates, so that a rule can ask it."""
    if (offered := offered_by(study.propensities)) is None:
        return study
    coding = check_offered(offered, study.arms, study.coding)
    clusters, chances = (
        [series for role, series in roles.items() if role.startswith(kind)]
        for kind in ("clusters", "propensity")
    )
    offers, covariates = find_offers(offered, study.covariates, clusters, chances)
    return replace(study, coding=coding, covariates=covariates, offers=offers)


def _with_adjusting_roles(study: Study, names: dict[str, str], columns: list[str]) -> Study:
    """Let the clusters, and columns of weights and costs, adjust too. Under a stated propensity nothing confounds."""
    covariates, clusters = study.covariates, None
    if study.clusters is not None and "clusters" in names:
        clusters = Grouping(names["clusters"], study.clusters, "clusters")
    mixed = clusters is not None and not is_cluster_assigned(clusters.codes, study.arms)
    study = replace(study, cluster_name=names["clusters"] if mixed else None, sites=clusters)
    if study.propensities is not None:
        return study
    for role in (role for role in ("sample_weight", "cost") if names.get(role) in columns):
        values, targets = getattr(study, role), [(study.arms > 0).astype(float), study.outcome]
        if np.ptp(values) == 0:
            continue
        dependence, shift = dependence_on_targets(values, covariates, targets, study.sample_weight)
        if dependence > MAX_DEPENDENCE:
            said = f"Column {names[role]!r} follows from the treatment or the outcome, so it does not adjust."
            warn(Note("post-treatment", said, columns=(names[role],)))
        else:
            covariates = covariates.with_numbers({names[role]: values})
            study = replace(study, shifts=study.shifts | {names[role]: shift})
    if study.clusters is not None and is_cluster_assigned(study.clusters, study.arms):
        groupings = groupings_of_clusters(study.covariates, study.arms, study.clusters)
        return replace(study, covariates=covariates, groupings=groupings)
    groupings = find_groupings(study.covariates, study.arms, clusters, study.design_effect)
    return replace(study, covariates=covariates, groupings=groupings)
