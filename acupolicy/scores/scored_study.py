"""A study whose scores were made elsewhere."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from acupolicy.common.arrays import Bools, Ints
from acupolicy.common.notes import Note
from acupolicy.errors import InputError
from acupolicy.scores.scores import check_same_rows, check_scores, notes_on
from acupolicy.scores.table import ScoreTable
from acupolicy.study.adjustment import choose_covariates
from acupolicy.study.coding import Coding
from acupolicy.study.columns import encode_column
from acupolicy.study.covariates import Covariates
from acupolicy.study.design import Design
from acupolicy.study.frames import as_frame
from acupolicy.study.gaps import Gap, columns_of, gap_words
from acupolicy.study.offers import stated_gaps
from acupolicy.study.per_row import check_weights
from acupolicy.study.rows import Weightless
from acupolicy.study.study import Outline
from acupolicy.study.subgroups import Levels


@dataclass(frozen=True, eq=False)
class ScoredStudy:
    """A study whose scores were made elsewhere."""

    covariates: Covariates
    features: tuple[str, ...]
    scores: ScoreTable
    gaps: tuple[Gap, ...] = ()
    weightless: Weightless | None = None
    other_columns: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[Note, ...] = ()
    capped_groups: Levels | None = None

    @property
    def clusters(self) -> Ints | None:
        return self.scores.clusters

    @property
    def possible(self) -> Bools | None:
        return self.scores.possible

    @property
    def coding(self) -> Coding:
        return self.scores.coding

    @property
    def outcome_columns(self) -> list[str]:
        return self.scores.outcome_columns

    @property
    def outline(self) -> Outline:
        return self.scores.outline


def prepare_scored_study(
    X: Any, design: Design, scores: Any, features: Any, measured: Collection[str]
) -> ScoredStudy:
    if ignored := [name for name in design.given() if name not in ("adjust", "exclude", "accept", "current")]:
        raise InputError(
            f"Scores already stand for the treatment, the outcome and the design, so {ignored[0]} would be ignored. "
            "Leave it out. Weights, clusters and costs go into Scores."
        )
    check_same_rows(X, scores := check_scores(scores))
    frame, weightless = as_frame(X), None
    if scores.sample_weight is not None and not (counted := scores.sample_weight > 0).all():
        weights, weightless = check_weights(scores.sample_weight[counted]), Weightless(counted, scores.index)
        frame, scores = frame[counted], replace(scores.take(counted), sample_weight=weights)
    taken = [name for name in scores.outcome_columns if scores.nuisance is not None]
    covariates, allowed, _, notes = choose_covariates(frame, design, features, taken, measured)
    gaps, covariates = _gaps_of(scores, frame, covariates)
    others, notes = frame.drop(columns=covariates.names), [*notes_on(scores, needs_means=True), *notes]
    return ScoredStudy(
        covariates, allowed, replace(scores, gaps=gaps), gaps, weightless, others, tuple(notes)
    )


def _gaps_of(
    scores: ScoreTable, frame: pd.DataFrame, covariates: Covariates
) -> tuple[tuple[Gap, ...], Covariates]:
    """The scores' gaps, and the covariates with their columns. Any column of X may tell the stated ones."""
    if not scores.coding.found_gaps:
        return stated_gaps(scores.possible, covariates)
    for gap in scores.gaps:
        for column in columns_of([gap]):
            if column.name not in frame:
                raise InputError(
                    f"{gap_words(gap, scores.coding)}. The rule must tell such people from the rest, but X lacks "
                    f"{column.name!r}. Add that column, as it was when the scores were made."
                )
            if column.name not in covariates.names:
                covariates = covariates.with_column(column, encode_column(column, frame[column.name])[0])
    return scores.gaps, covariates
