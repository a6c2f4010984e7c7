"""A study, checked once at the door."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.notes import Note, collecting, refuse, settled, warn
from acupolicy.errors import InputError
from acupolicy.study.adjustment import Adjustment, adjustment_for
from acupolicy.study.attrition import count_attrition
from acupolicy.study.coding import Coding
from acupolicy.study.design import Design
from acupolicy.study.inputs import read_inputs
from acupolicy.study.observed import Observed, observe, rows_to_analyse
from acupolicy.study.outline import Outline, Practice
from acupolicy.study.questions import open_questions
from acupolicy.study.selection import named_features
from acupolicy.study.side_effects import SideEffect
from acupolicy.study.sites import Grouping, mixed_rows, possible_groupings
from acupolicy.study.weightless import Weightless


@dataclass(frozen=True, eq=False)
class Study(Observed, Adjustment):
    """``rows`` are the positions in X of those that were kept, and ``roles`` names its columns that have one.

    Rows of weight 0 are not here, and ``weightless`` says where they were.
    The ``notes`` say how the study was read, and where the data contradict the design.
    The study of a side effect keeps the ``main_outcome``.
    """

    index: Any
    rows: Ints
    roles: dict[str, str]
    weightless: Weightless | None
    notes: tuple[Note, ...]
    current: Practice | None = None
    main_outcome: Floats | None = None

    @property
    def outline(self) -> Outline:
        prices = {own.name: own.price for own in self.side_effects}
        return Outline(self.coding, True, self.propensities is not None, prices, self.current is not None)

    def with_caps(self, capped: Collection[str]) -> "Study":
        """With caps on these side effects."""
        return replace(
            self, side_effects=tuple(replace(own, capped=own.name in capped) for own in self.side_effects)
        )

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

    def all_groupings(self) -> list[Grouping]:
        """The clusters, unless they were assigned whole, and every way in which a column may stand for sites."""
        mixed = self.clusters is not None and mixed_rows(self.clusters, self.arms).any()
        own = (
            [Grouping(self.cluster_name or "the clusters", self.clusters, "clusters")]
            if mixed and self.clusters is not None
            else []
        )
        return [*own, *possible_groupings(self.covariates)]


def prepare_study(X: Any, design: Design, features: Any = None, measured: Collection[str] = ()) -> Study:
    """Check and encode everything. The ``measured`` columns are no labels, even if they are stored as text."""
    with collecting() as notes:
        try:
            inputs, design = read_inputs(X, design)
            refuse(open_questions(inputs, design))
            indexed = isinstance(X, pd.DataFrame)
            kept = rows_to_analyse(inputs, design, indexed)
            inputs, observed = kept.inputs, observe(kept, design)
            adjustment = adjustment_for(
                inputs, design, observed, named_features(features, inputs.frame), measured
            )
        except InputError:
            settled(notes, design.accept)  # A contradiction that was found first may be the cause.
            raise
    warn(*notes)
    return Study(
        **vars(observed),
        **vars(adjustment),
        index=inputs.frame.index if indexed else None,
        rows=inputs.given["row"].to_numpy(),
        roles=inputs.columns,
        weightless=kept.weightless,
        notes=tuple(notes),
    )
