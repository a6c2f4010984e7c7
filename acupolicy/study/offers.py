"""Where each arm was offered, in terms of a column that a rule can ask about.

An arm with a stated chance of 0 was not offered to that row, as at a site that did not run it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.notes import Note, notice
from acupolicy.common.text import count
from acupolicy.errors import InputError
from acupolicy.study.coding import Coding
from acupolicy.study.columns import Column
from acupolicy.study.covariates import Covariates, learn_covariates

# Each question deepens the tree, and a rule with more could not be read.
MAX_QUESTIONS = 40
# With fewer rows for each value than this, a column may tell rows apart as an id does, and says nothing of new ones.
_MIN_ROWS_PER_VALUE = 5


@dataclass(frozen=True, eq=False)
class Offer:
    """The ``arm`` was ``offered`` at some of the distinct ``values`` of the ``column``, and perhaps ``if_missing``."""

    arm: int
    column: Column
    values: Floats
    offered: Bools
    if_missing: bool

    @property
    def usual(self) -> bool:
        """Whether most values have the arm. A label that the study did not have goes with those."""
        return bool(2 * self.offered.sum() > len(self.offered))

    @property
    def turns(self) -> Ints:
        """The values to ask about, by position: the unusual labels, or the last of each run of numbers."""
        is_label = self.column.kind == "category"
        return np.flatnonzero(self.offered != self.usual if is_label else np.diff(self.offered))

    def holds(self, covariates: Covariates) -> Bools:
        """For rows of the study."""
        own = covariates[self.column.name]
        return np.where(np.isnan(own), self.if_missing, np.isin(own, self.values[self.offered]))


def offered_by(propensities: Floats | None) -> Bools | None:
    """``[row, arm]``, or None if everybody had a chance of every arm."""
    return None if propensities is None or propensities.all() else propensities > 0


def partly_offered(propensities: Floats | None, arms: Ints, labels: Sequence[str]) -> tuple[int, ...]:
    """The arms that some rows had no chance of."""
    if (offered := offered_by(propensities)) is None:
        return ()
    if n_rows := int((~offered[:, 0]).sum()):
        raise InputError(
            f"The control has a chance of 0 in {count(n_rows, 'row')}, so harm has nothing to be measured against "
            "there. Leave those rows out, or make the control an arm that everybody could get, with control= "
            "(--control)."
        )
    if (wrong := arms[~offered[np.arange(len(arms)), arms]]).size:
        raise InputError(
            f"propensity gives {labels[wrong[0]]!r} a chance of 0 in "
            f"{count(int((wrong == wrong[0]).sum()), 'row')} "
            "that got it. Check the chances and which arm has which, or leave those rows out."
        )
    return tuple(np.flatnonzero(~offered.all(axis=0)).tolist())


def find_offers(
    offered: Bools | None,
    covariates: Covariates,
    clusters: Sequence[pd.Series] = (),
    chances: Sequence[pd.Series] = (),
) -> tuple[tuple[Offer, ...], Covariates]:
    """An offer for each arm that some rows lack and some column tells, and the covariates with those columns.

    The columns of the ``clusters`` and of labels are likeliest to be the sites, and come first. Those of the
    ``chances`` come last, because new rows are least likely to have them.
    """
    if offered is None:
        return (), covariates
    offers = []
    for arm in np.flatnonzero(~offered.all(axis=0)).tolist():
        for source in _sources(covariates, clusters, chances):
            found = [_offer(arm, offered[:, arm], column, source[column.name]) for column in source.columns]
            if told := [offer for offer in found if offer is not None]:
                offers.append(
                    best := min(told, key=lambda own: (own.column.kind != "category", len(own.turns)))
                )
                if best.column.name not in covariates.names:
                    covariates = covariates.with_column(best.column, source[best.column.name])
                break
    return tuple(offers), covariates


def _sources(
    covariates: Covariates, clusters: Sequence[pd.Series], chances: Sequence[pd.Series]
) -> Iterator[Covariates]:
    def encoded(series: pd.Series) -> Covariates:
        if (name := str(series.name)) in covariates.names:
            return covariates.select([name])
        return learn_covariates(series.to_frame(name), [name])

    yield from map(encoded, clusters)
    yield covariates
    yield from map(encoded, chances)


def _offer(arm: int, offered: Bools, column: Column, values: Floats) -> Offer | None:
    distinct, codes = np.unique(values, return_inverse=True)
    shares, present = np.bincount(codes, offered) / np.bincount(codes), ~np.isnan(distinct)
    if (shares % 1).any():
        return None
    offer = Offer(arm, column, distinct[present], shares[present] == 1, bool(shares[~present].any()))
    most = MAX_QUESTIONS
    if len(values) < _MIN_ROWS_PER_VALUE * len(distinct):
        most = 0 if column.kind == "category" else 2  # One range of a number still holds for new rows.
    return offer if len(offer.turns) <= most else None


def check_offers(offers: Sequence[Offer], coding: Coding) -> None:
    """That a rule can tell where each arm is offered."""
    for arm in sorted(set(coding.partly_offered) - {offer.arm for offer in offers}):
        raise InputError(
            f"Some rows had no chance of {coding.arms[arm]!r}, and the rule must not give it to such people, but no "
            f"column of X tells them from the rest in at most {MAX_QUESTIONS} questions. Add the site or a column "
            "that says where the arm is offered, and do not exclude it. Or give that arm's chance as a column of X."
        )


def offer_notes(offers: Sequence[Offer], covariates: Covariates, coding: Coding) -> list[Note]:
    return [
        notice(
            f"{coding.arms[offer.arm]!r} was not offered to {count(int((~offer.holds(covariates)).sum()), 'row')}, "
            f"which {offer.column.name!r} tells from the rest. The rule never gives it to such people. "
            "Its average effect is for those who were offered it. Giving it to everybody means giving the others "
            "the control. Questions about where it is offered may take the tree beyond the depth that was searched."
        )
        for offer in offers
    ]
