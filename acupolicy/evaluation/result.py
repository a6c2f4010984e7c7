"""One learned rule with all that is known of it, and what the rules of one fit share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note, distinct, notice
from acupolicy.common.text import listing, titled
from acupolicy.diagnostics.overlap import rule_doubts
from acupolicy.evaluation.comparisons import Comparison, comparisons, only_arm
from acupolicy.evaluation.metrics import Figures, estimate_effects
from acupolicy.evaluation.run import Run
from acupolicy.evaluation.this_rule import ThisRule
from acupolicy.evaluation.utility_warnings import trial_notes, utility_notes
from acupolicy.minimax.utilities import Utility
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.learning.planning import Plan
from acupolicy.rules.learning.rules import Learned
from acupolicy.rules.policy import Policy
from acupolicy.scores.scored_study import ScoredStudy
from acupolicy.scores.table import ScoreTable
from acupolicy.study.coding import Coding
from acupolicy.study.design import Design
from acupolicy.study.study import Study
from acupolicy.study.variable_labels import checked_labels


@dataclass(frozen=True)
class Stability:
    """The share of refits whose rule reads each covariate, and of their decisions that equal the final rule's."""

    usage: dict[str, float]
    agreement: float


@dataclass(frozen=True, eq=False)
class Result:
    """``figures`` has the held-out sample first, if there is one. ``of_folds`` is what each fold learned.

    The figures allow for hidden ``confounding`` of that strength, which is the goal's unless the rule was judged anew.
    ``allowed`` are the arms that the caps would allow for everybody.
    ``overturned`` has the strength that each favourable comparison would bear, by its metric.
    """

    run: Run
    goal: Goal
    learned: Learned
    figures: dict[str, Figures]
    confounding: float
    of_folds: Sequence[Learned]
    stability: Stability | None
    allowed: tuple[int, ...]
    overturned: dict[str, float]

    @property
    def plan(self) -> Plan:
        return self.run.plan

    @property
    def study(self) -> Study | ScoredStudy:
        return self.run.study

    @property
    def scores(self) -> ScoreTable:
        return self.run.scores

    @property
    def features(self) -> list[str]:
        """The covariates that the rule could choose among."""
        return self.run.main.features(self.plan)

    @property
    def policy(self) -> Policy:
        return self.learned.policy

    @property
    def refits(self) -> list[Policy]:
        return [learned.policy for learned in self.of_folds]

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that give this rule, for the record."""
        own, swept = self.plan, vars(self.goal).items() - vars(self.plan.goal).items()
        settings = dict(sorted(own.settings.as_dict().items())) | self.design.described() | dict(swept)
        left_out = ("n_jobs", "progress", "labels", "priced", "prices")
        return {name: value for name, value in settings.items() if name not in left_out}

    @property
    def prices(self) -> dict[str, float]:
        """Of every side effect."""
        return self.scores.prices | self.goal.prices

    @property
    def design(self) -> Design:
        return replace(self.plan.design, side_effects=self.prices or None)

    @property
    def judged_by(self) -> Goal:
        return replace(self.goal, confounding=self.confounding)

    @property
    def judged_in_outcomes(self) -> bool:
        """Whether the verdict reads the gain in good outcomes, or a multiple of it."""
        utility = self.goal.utility
        plain = isinstance(utility, Utility) and utility.gain == utility.loss and not utility.cost
        return self.goal.aim != "utility" or (
            plain and self.scores.cost is None and not any(self.prices.values())
        )

    @property
    def comparisons(self) -> list[Comparison]:
        return comparisons(self.figures, self.goal, self.coding, self.allowed)

    def rivals_by(self, how: str) -> list[int]:
        """The arms against which the rule is "better", "unclear" or "worse" on held-out rows."""
        return [own.arm for own in self.comparisons if own.how == how]

    @property
    def only_arm(self) -> int | None:
        """The arm that the rule gives everybody, if it does."""
        return only_arm(self.figures, self.coding)

    @cached_property
    def effects(self) -> Figures:
        return estimate_effects(self.scores, self.judged_by)

    @property
    def coding(self) -> Coding:
        return self.scores.coding

    @property
    def outcome_label(self) -> str:
        """The words that the user or the file gave for the outcome's column, if any."""
        return self._labels.get(self.coding.outcome, "")

    def label_of(self, name: str) -> str:
        """A column's name, with any such words."""
        return titled(name, self._labels.get(name, ""))

    @cached_property
    def _labels(self) -> dict[str, str]:
        covariates = self.study.covariates
        return {**covariates.carried, **checked_labels(self.plan.settings.labels, covariates.inputs)}

    @property
    def sample(self) -> str:
        return next(iter(self.figures))

    @cached_property
    def notes(self) -> list[Note]:
        """Those of the run, and then those of this goal and this rule."""
        run, study = self.run, self.study
        notes = (
            run.notes
            + _choice_notes(run)
            + (utility_notes(self.goal.utility, run.scores) if self.goal.aim == "utility" else [])
            + trial_notes(self.goal, run.scores)
        )
        if run.gaps and isinstance(study, Study):
            notes += rule_doubts(study, run.gaps, decisions(self.policy, run))
        return distinct(notes)

    @cached_property
    def this_rule(self) -> ThisRule:
        return ThisRule(self.run, self.judged_by, self.learned, self.figures)


def _choice_notes(run: Run) -> list[Note]:
    if run.plan.settings.top_k is not None or run.scores.importance is None:
        return []
    return [
        notice(
            f"Of {len(run.study.features):,} covariates, the rule may read the top ten for the effect: "
            f"{listing(run.main.features(run.plan))}.",
            "To choose others, give `features=` or `top_k=`.",
        )
    ]


def decisions(policy: Policy, run: Run) -> Floats:
    """A rule's decision for every row of the study."""
    return np.asarray(policy.decide(run.study.covariates), dtype=np.float64)
