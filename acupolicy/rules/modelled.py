"""Rules that hold a fitted model, and so cannot be saved as JSON."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.text import listing
from acupolicy.minimax.benefit import Benefit, benefit_of, randomized_probability
from acupolicy.minimax.bounds import OddsRatio, each_arms_bounds
from acupolicy.minimax.utilities import AnyUtility
from acupolicy.rules.policy import Policy
from acupolicy.scores.scoring import OutcomeModels
from acupolicy.scores.table import ScoreTable
from acupolicy.study.covariates import Covariates


def _titles(policy: Policy) -> str:
    return listing(column.title for column in policy.columns)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PluginPolicy(Policy):
    """The unconstrained rule of the paper's corollaries, at the fitted mean outcomes."""

    models: OutcomeModels
    utility: AnyUtility
    comparator: str
    odds_ratio: OddsRatio

    def _benefit(self, covariates: Covariates) -> tuple[Benefit, ScoreTable]:
        expected = self.models.expected(covariates)
        return benefit_of(expected, self.utility, each_arms_bounds(expected, self.odds_ratio)), expected

    def decide(self, covariates: Covariates) -> Any:
        benefit, expected = self._benefit(covariates)
        return benefit.objective(self.comparator).steps[0].fitted(expected) >= 0

    def _title(self) -> str:
        return "Plug-in rule"

    def heading(self) -> list[str]:
        return super().heading()[:1]

    def _lines(self) -> list[str]:
        return [f"treat where outcome models of {_titles(self)} say that the worst-case loss is less"]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RandomizedPolicy(PluginPolicy):
    """The minimax-regret rule that may toss a coin where the sign of the benefit is not identified."""

    def predict_proba(self, X: Any, *, accept: Any = None) -> Floats:
        """Each row's chances of not treating and of treating."""
        chance = self.decide(self._accepted(X, accept))
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Any, random_state: int | None = None, *, accept: Any = None) -> Ints:
        """Draw each row's decision. Without a seed, every call draws anew."""
        chance = self.predict_proba(X, accept=accept)[:, 1]
        return np.asarray(np.random.default_rng(random_state).random(len(chance)) < chance, dtype=np.int64)

    def decide(self, covariates: Covariates) -> Floats:
        return randomized_probability(*self._benefit(covariates))

    def _title(self) -> str:
        return "Randomised rule"

    def _lines(self) -> list[str]:
        return [
            f"treat with the chance that minimises worst-case regret, by outcome models of {_titles(self)}"
        ]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ClassifierPolicy(Policy):
    """Treats where ``classifier`` predicts 1."""

    classifier: Any
    table: Callable[[Covariates], Any]

    def decide(self, covariates: Covariates) -> Bools:
        if len(covariates) == 0:
            return np.zeros(0, bool)
        return np.asarray(self.classifier.predict(self.table(covariates)) == 1)

    def _title(self) -> str:
        return "Classifier rule"

    def _lines(self) -> list[str]:
        return [f"treat where the classifier, from {_titles(self)}, predicts a positive reward"]
