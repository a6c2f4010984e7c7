"""A study, checked once at the door. Start at `prepare_study`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.notes import Note
from acupolicy.study.adjustment import Adjustment, adjustment_for
from acupolicy.study.coding import Coding
from acupolicy.study.design import Design
from acupolicy.study.inputs import gather_inputs
from acupolicy.study.observed import Observed, count_attrition, observe
from acupolicy.study.outcomes import SideEffect
from acupolicy.study.rows import Weightless, choose_rows
from acupolicy.study.sites import Grouping, mixed_rows, possible_groupings
from acupolicy.study.subgroups import Levels


def prepare_study(X: Any, design: Design, features: Any = None, measured: Collection[str] = ()) -> "Study":
    """Check and encode everything. The ``measured`` columns are no labels, even if they are stored as text.

    What cannot be read is refused here. A contradiction is only noted, so that all can be told in one message.
    """
    indexed = isinstance(X, pd.DataFrame)
    inputs, on_inputs = gather_inputs(X, design)
    rows = choose_rows(inputs, indexed)
    observed, on_outcomes = observe(rows)
    adjustment, on_covariates = adjustment_for(rows.inputs, observed, features, measured)
    return Study(
        **vars(observed),
        **vars(adjustment),
        index=rows.inputs.frame.index if indexed else None,
        rows=rows.inputs.rows,
        roles=inputs.columns,
        weightless=rows.weightless,
        notes=(*on_inputs, *rows.notes, *on_outcomes, *on_covariates),
    )


@dataclass(frozen=True, eq=False)
class Practice:
    """Current practice: each row's decision. With none it is care as it was given, by the propensities.

    The decisions may be a ``column`` of X.
    """

    decisions: Floats | None = None
    column: str | None = None


AS_GIVEN = Practice()


@dataclass(frozen=True)
class Outline:
    """Scores that were not made here have no models behind them. ``prices`` has every side effect."""

    coding: Coding
    scored_here: bool
    stated: bool
    prices: Mapping[str, float]
    has_current: bool


@dataclass(frozen=True, eq=False)
class Study(Observed, Adjustment):
    """``rows`` are the positions in X of those that were kept, and ``roles`` names its columns that have one.

    Rows of weight 0 are not here, and ``weightless`` says where they were.
    The ``notes`` say how the study was read, and where the data contradict the design.
    The study of a side effect keeps the ``main_outcome``. Caps may hold within each of the ``capped_groups``.
    """

    index: Any
    rows: Ints
    roles: dict[str, str]
    weightless: Weightless | None
    notes: tuple[Note, ...]
    current: Practice | None = None
    main_outcome: Floats | None = None
    capped_groups: Levels | None = None

    @property
    def outline(self) -> Outline:
        prices = {own.name: own.price for own in self.side_effects}
        return Outline(self.coding, True, self.propensities is not None, prices, self.current is not None)

    @property
    def outcome_columns(self) -> list[str]:
        """Those of the treatment and of what followed it."""
        names = [*self.coding.columns, *(own.name for own in self.side_effects)]
        return [name for name in names if name not in self.covariates.names]

    def with_caps(self, capped: Collection[str]) -> "Study":
        """With caps on these side effects."""
        return replace(
            self, side_effects=tuple(replace(own, capped=own.name in capped) for own in self.side_effects)
        )

    def of_side_effect(self, own: SideEffect) -> "Study":
        """With that for its outcome, which is never censored."""
        known, good = ~np.isnan(own.cases), "0" if own.binary else "lower"
        main = self.coding
        coding = Coding(
            main.treatment, main.treated, own.name, good, own.binary, main.arms, main.partly_offered
        )
        attrition = count_attrition(
            coding.adjectives, self.arms, known, None, f"The side effect {own.name!r}"
        )
        outcomes: dict[str, Any] = {"outcome": own.binary - own.cases, "main_outcome": self.outcome}
        return replace(self, **outcomes, coding=coding, follow_up=None, attrition=attrition)

    def all_groupings(self) -> list[Grouping]:
        """The clusters, unless they were assigned whole, and every way in which a column may stand for sites."""
        groupings = list(possible_groupings(self.covariates))
        if self.clusters is not None and mixed_rows(self.clusters, self.arms).any():
            groupings.insert(0, Grouping(self.cluster_name or "the clusters", self.clusters, "clusters"))
        return groupings
