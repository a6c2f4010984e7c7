"""A study whose scores were made elsewhere."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from acupolicy.common.arrays import Ints
from acupolicy.common.notes import Note
from acupolicy.errors import InputError
from acupolicy.scores.scores import check_same_rows, check_scores, notes_on
from acupolicy.scores.table import ScoreTable
from acupolicy.study.adjustment import choose_covariates
from acupolicy.study.coding import Coding
from acupolicy.study.covariates import Covariates
from acupolicy.study.design import Design
from acupolicy.study.frames import as_frame
from acupolicy.study.offers import Offer, find_offers
from acupolicy.study.per_row import check_weights
from acupolicy.study.rows import Weightless
from acupolicy.study.study import Outline


@dataclass(frozen=True, eq=False)
class ScoredStudy:
    """A study whose scores were made elsewhere."""

    covariates: Covariates
    features: tuple[str, ...]
    scores: ScoreTable
    offers: tuple[Offer, ...] = ()
    weightless: Weightless | None = None
    other_columns: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[Note, ...] = ()

    @property
    def clusters(self) -> Ints | None:
        return self.scores.clusters

    @property
    def coding(self) -> Coding:
        return self.scores.coding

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
    offers, covariates = find_offers(scores.offered, covariates)
    others, notes = frame.drop(columns=covariates.names), [*notes_on(scores, needs_means=True), *notes]
    return ScoredStudy(covariates, allowed, scores, offers, weightless, others, tuple(notes))
