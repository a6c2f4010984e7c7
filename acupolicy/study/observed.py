"""The rows that are analysed: what each got, how it fared, and its part in the design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.notes import notice, warn
from acupolicy.errors import InputError
from acupolicy.study.arms import code_arms, named_arms, positions_in, rows_of_arms
from acupolicy.study.attrition import Attrition, code_recorded, count_attrition, half_recorded, recorded_rows
from acupolicy.study.by_arm import stated_costs, stated_propensities
from acupolicy.study.coding import Coding
from acupolicy.study.design import Design
from acupolicy.study.follow_up import FollowUp, read_follow_up
from acupolicy.study.frames import as_numbers
from acupolicy.study.heaps import heaps_in
from acupolicy.study.inputs import Inputs, incomplete_rows
from acupolicy.study.offers import check_offered, offered_by
from acupolicy.study.per_row import check_clusters, check_costs, check_propensities, check_weights
from acupolicy.study.side_effects import SIDE_EFFECT, SideEffect, check_prices, read_side_effect
from acupolicy.study.start_stop import one_row_each
from acupolicy.study.weightless import Weightless, counted_rows, set_aside_weightless


class Rows(NamedTuple):
    """``lost`` has the arms of the incomplete rows, and ``every`` the labels of all arms, if some were left out."""

    inputs: Inputs
    weightless: Weightless | None
    lost: pd.Series
    every: list[str]


@dataclass(frozen=True, eq=False)
class Observed:
    """``arms`` numbers each row's arm, with the control at 0.

    The ``outcome`` is NaN where it is missing or was censored, and ``attrition`` then counts such rows.
    Stated ``propensities`` have a column for each arm, and so may the ``cost``.
    ``whole_weights`` says that the weights were whole numbers, not all the same, before they were scaled.
    ``dropped`` counts the incomplete rows of each arm.
    """

    arms: Ints
    outcome: Floats
    coding: Coding
    follow_up: FollowUp | None
    propensities: Floats | None
    sample_weight: Floats | None
    whole_weights: bool
    clusters: Ints | None
    cost: Floats | None
    side_effects: tuple[SideEffect, ...]
    dropped: tuple[int, ...]
    attrition: Attrition | None

    @property
    def in_arm(self) -> Bools:
        """``[row, arm]``."""
        return np.equal.outer(self.arms, np.arange(len(self.coding.arms)))

    @property
    def offered(self) -> Bools:
        """``[row, arm]``: whether the row had a chance of the arm."""
        return np.ones(self.in_arm.shape, bool) if self.propensities is None else self.propensities > 0

    @property
    def known(self) -> Bools:
        """The rows whose outcome is neither missing nor censored."""
        return ~np.isnan(self.outcome)

    @property
    def fared_well(self) -> Bools:
        """The rows whose outcome is known to be better than the mean."""
        return np.asarray(self.outcome > np.nanmean(self.outcome))

    @property
    def recorded(self) -> Bools:
        """The rows whose outcome is not missing, though it may be censored."""
        return self.known if self.follow_up is None else ~np.isnan(self.follow_up.time)


def rows_to_analyse(inputs: Inputs, design: Design, indexed: bool) -> Rows:
    every: list[str] = []
    if "start" in inputs.given:
        inputs = one_row_each(inputs.take(counted_rows(inputs.given)), design)
    if design.arms is not None:
        kept, every = rows_of_arms(inputs.given["treatment"], design.arms)
        inputs = inputs.take(kept)
    index = inputs.frame.index if indexed else None
    weightless, counted = set_aside_weightless(inputs.given, inputs.names, design, index)
    given = (inputs := inputs.take(counted)).given
    incomplete, found = incomplete_rows(given, inputs.names, design.drop_incomplete, design.missing_outcomes)
    warn(*half_recorded(given, inputs.names), *[notice(f"Dropped {found}.")] * bool(incomplete.any()))
    return Rows(inputs.take(~incomplete), weightless, given["treatment"][incomplete], every)


def observe(rows: Rows, design: Design) -> Observed:
    given, names = rows.inputs.given, rows.inputs.names
    arms, labels = code_arms(
        given["treatment"], names["treatment"], design.treated, design.control, design.arms
    )
    if not (recorded := recorded_rows(given)).any():
        raise InputError("No row has an outcome. Check that these are the right columns.")
    follow_up = None
    if "time" in given:
        follow_up = read_follow_up(given, names, recorded, design.horizon, design.event, design.good)
        outcome, good, binary = follow_up.outcome, follow_up.good, True
    else:
        outcome, good, binary = code_recorded(given["outcome"], recorded, names["outcome"], design.good)
    coding = Coding(names["treatment"], " or ".join(labels[1:]), names["outcome"], good, binary, labels)
    propensities, cost = _stated_by_arm(rows, design, labels)
    if (offered := offered_by(propensities)) is not None:
        coding = check_offered(offered, arms, coding)
    observed = Observed(
        arms,
        outcome,
        coding if follow_up is None else follow_up.coded(coding, names),
        follow_up,
        propensities,
        check_weights(given.get("sample_weight")),
        "sample_weight" in given and _are_whole(as_numbers(given["sample_weight"], "sample_weight")),
        check_clusters(given.get("clusters")),
        cost,
        tuple(
            read_side_effect(given[SIDE_EFFECT + name], names[SIDE_EFFECT + name], price)
            for name, price in check_prices(design.side_effects).items()
        ),
        tuple(np.bincount(positions_in(rows.lost, labels) + 1, minlength=len(labels) + 1)[1:].tolist()),
        count_attrition(coding.adjectives, np.equal.outer(arms, range(len(labels))), recorded, follow_up),
    )
    _check_heaps(observed, rows.inputs)
    return observed


def _are_whole(weights: Floats) -> bool:
    return bool(np.ptp(weights) and not (weights % 1).any())


def _stated_by_arm(rows: Rows, design: Design, labels: Sequence[str]) -> tuple[Floats | None, Floats | None]:
    """The propensities and the costs."""
    given, every = rows.inputs.given, rows.every
    order = labels if design.arms is None else named_arms(design.arms)
    split = {role: {arm: given[key] for arm, key in keys.items()} for role, keys in rows.inputs.parts.items()}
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
        split["propensity"], every = dict.fromkeys(labels[1:], given["propensity"]), list(labels)
    if "propensity" in split:
        return stated_propensities(split["propensity"], labels, order, every), cost
    return check_propensities(given.get("propensity")), cost


def _check_heaps(observed: Observed, inputs: Inputs) -> None:
    """In the user's own numbers, which the study does not keep."""
    names = inputs.names
    if not observed.coding.binary:
        warn(*heaps_in(names["outcome"], observed.coding.sign * observed.outcome, "outcome"))
    if observed.follow_up is not None:
        warn(*heaps_in(names["time"], observed.follow_up.time, "time"))
    for role, words in {"sample_weight": "weight", "cost": "cost"}.items():
        if role in inputs.given:
            warn(*heaps_in(names[role], as_numbers(inputs.given[role], role), words))
    for own in observed.side_effects:
        warn(*heaps_in(own.name, own.cases, "side effect"))
