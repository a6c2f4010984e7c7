"""A scored study, with what it takes to ask for whom the treatment works. No rule has a part in it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats
from acupolicy.effects.interaction import interaction_p_value
from acupolicy.effects.omnibus import HeterogeneityTest, heterogeneity_test
from acupolicy.effects.qini import QiniCurves, qini_curves
from acupolicy.effects.risk import effect_weights
from acupolicy.errors import InputError
from acupolicy.minimax.bounds import OddsRatio
from acupolicy.scores.scored_study import ScoredStudy
from acupolicy.scores.table import ScoreTable
from acupolicy.settings import ScoreSettings
from acupolicy.study.covariates import Covariates
from acupolicy.study.rankings import as_ranking, checked_ranking, ranking_column
from acupolicy.study.study import Study
from acupolicy.study.subgroups import for_study_rows


@dataclass(frozen=True, eq=False)
class Exploration:
    """The ``other_columns`` of the study do not adjust, but may divide it into subgroups."""

    study: Study | ScoredStudy
    scores: ScoreTable
    other_columns: pd.DataFrame
    settings: ScoreSettings
    n_jobs: int | None
    _curves: dict[OddsRatio, QiniCurves] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle is handed on, and the other columns may say who people are. It gets their names alone."""
        return vars(self) | {"other_columns": pd.DataFrame(columns=list(self.other_columns))}

    def other_column(self, name: str) -> pd.Series:
        if self.other_columns.empty:
            raise InputError(
                f"A pickled or copied model holds only the columns that it adjusts for. Give the column {name!r} "
                "itself, as a Series."
            )
        return self.other_columns[name]

    @property
    def covariates(self) -> Covariates:
        return self.study.covariates

    @property
    def seed(self) -> int:
        return self.settings.seed

    @property
    def outcome(self) -> Floats | None:
        return self.study.outcome if isinstance(self.study, Study) else None

    @property
    def site_columns(self) -> list[str]:
        """Those whose numbers are codes."""
        sites = [*self.study.groupings, *self.study.sites] if isinstance(self.study, Study) else []
        return [own.name for own in sites if own.kind in ("clusters", "numbers")]

    @cached_property
    def test(self) -> HeterogeneityTest:
        return heterogeneity_test(self.scores, self.covariates, self.seed)

    @cached_property
    def between_clusters(self) -> float | None:
        """The p-value for one effect in all clusters, if they have both arms to compare."""
        scores, arm = self.scores, self.test.overall.arm
        if scores.clusters is None or not isinstance(self.study, Study) or self.study.cluster_name is None:
            return None
        weights = effect_weights(scores, arm)
        return interaction_p_value(scores.effects[arm - 1], weights, scores.clusters, None, self.seed)

    def qini(self, odds_ratio: OddsRatio, score: Any = None) -> QiniCurves:
        """``score`` is a user's own ranking: a column's name, or a number for each row."""
        if score is not None:
            return self._fit_curves(odds_ratio, self._ranking(score))
        if odds_ratio not in self._curves:
            self._curves[odds_ratio] = self._fit_curves(odds_ratio)
        return self._curves[odds_ratio]

    def _fit_curves(self, odds_ratio: OddsRatio, ranking: Floats | None = None) -> QiniCurves:
        features = self.covariates.select(self.study.features)
        repeats = self.settings.repeats_for(len(self.scores))
        return qini_curves(self.scores, features, odds_ratio, self.seed, repeats, self.n_jobs, ranking)

    def _ranking(self, score: Any) -> Floats:
        if not isinstance(score, str):
            if np.ndim(score) != 1:
                raise InputError("score must be the name of a column, or one number for each row.")
            return checked_ranking(
                "score", for_study_rows(score, self.scores.index, len(self.scores), "scores")
            )
        outcomes = self.study.outcome_columns
        name = ranking_column(score, [*self.covariates.names, *self.other_columns], outcomes)
        if name in self.covariates.names:
            return as_ranking(self.covariates.column(name), self.covariates[name])
        return checked_ranking(name, self.other_column(name))
