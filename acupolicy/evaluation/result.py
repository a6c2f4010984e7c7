"""One learned rule with all that is known of it, and what the rules of one fit share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note, distinct, notice
from acupolicy.common.text import listing, titled
from acupolicy.diagnostics.covariate_benchmarks import CovariateBenchmarks
from acupolicy.diagnostics.overlap import rule_doubts
from acupolicy.diagnostics.tables import Diagnosis, diagnose
from acupolicy.effects.exploration import Exploration
from acupolicy.evaluation.comparisons import Comparison, comparisons, only_arm
from acupolicy.evaluation.metrics import Figures, estimate_effects
from acupolicy.evaluation.this_rule import EffectModel, ThisRule
from acupolicy.evaluation.utility_warnings import trial_notes, utility_notes
from acupolicy.minimax.utilities import Utility
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.learning.planning import Plan
from acupolicy.rules.learning.rules import Learned
from acupolicy.rules.learning.splits import Splits
from acupolicy.rules.policy import Policy
from acupolicy.scores.table import ScoreTable
from acupolicy.study.coding import Coding
from acupolicy.study.design import Design
from acupolicy.study.positivity import PositivityGap
from acupolicy.study.study import Study
from acupolicy.study.variable_labels import checked_labels


@dataclass(frozen=True)
class Stability:
    """The share of refits whose rule reads each covariate, and of their decisions that equal the final rule's."""

    usage: dict[str, float]
    agreement: float


@dataclass(frozen=True, eq=False)
class Run:
    """What all rules of one fit share. Its notes are kept by their source, because a refit keeps some and not others.

    The ``benchmarks`` are how far covariates move the odds of treatment, where the propensity was fitted.
    """

    plan: Plan
    design: Design
    splits: Splits
    exploration: Exploration
    study_notes: list[Note]
    score_notes: list[Note]
    setting_notes: list[Note] = field(default_factory=list)
    gaps: list[PositivityGap] = field(default_factory=list)
    benchmarks: CovariateBenchmarks | None = None

    @property
    def notes(self) -> list[Note]:
        return self.setting_notes + self.study_notes + self.score_notes

    @property
    def scores(self) -> ScoreTable:
        return self.splits.main.scoring.scores

    @cached_property
    def effect_model(self) -> EffectModel:
        return EffectModel(self.splits, deep=getattr(self.plan.policy_class, "depth", 0) > 2)

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        study = self.splits.study
        return diagnose(study, self.splits.main.scoring) if isinstance(study, Study) else None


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
    def policy(self) -> Policy:
        return self.learned.policy

    @property
    def refits(self) -> list[Policy]:
        return [learned.policy for learned in self.of_folds]

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that give this rule, for the record."""
        own, swept = self.run.plan, vars(self.goal).items() - vars(self.run.plan.goal).items()
        settings = dict(sorted(own.settings.as_dict().items())) | self.design.described() | dict(swept)
        left_out = ("n_jobs", "progress", "labels", "priced", "prices")
        return {name: value for name, value in settings.items() if name not in left_out}

    @property
    def prices(self) -> dict[str, float]:
        """Of every side effect."""
        return self.run.scores.prices | self.goal.prices

    @property
    def design(self) -> Design:
        return replace(self.run.design, side_effects=self.prices or None)

    @property
    def judged_by(self) -> Goal:
        return replace(self.goal, confounding=self.confounding)

    @property
    def judged_in_outcomes(self) -> bool:
        """Whether the verdict reads the gain in good outcomes, or a multiple of it."""
        utility = self.goal.utility
        plain = isinstance(utility, Utility) and utility.gain == utility.loss and not utility.cost
        return self.goal.aim != "utility" or (
            plain and self.run.scores.cost is None and not any(self.prices.values())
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
        return estimate_effects(self.run.scores, self.judged_by)

    @property
    def coding(self) -> Coding:
        return self.run.scores.coding

    @property
    def outcome_label(self) -> str:
        """The words that the user or the file gave for the outcome's column, if any."""
        return self._labels.get(self.coding.outcome, "")

    def label_of(self, name: str) -> str:
        """A column's name, with any such words."""
        return titled(name, self._labels.get(name, ""))

    @cached_property
    def _labels(self) -> dict[str, str]:
        covariates = self.run.splits.study.covariates
        return {**covariates.carried, **checked_labels(self.run.plan.settings.labels, covariates.inputs)}

    @property
    def sample(self) -> str:
        return next(iter(self.figures))

    @cached_property
    def notes(self) -> list[Note]:
        """Those of the run, and then those of this goal and this rule."""
        run, study = self.run, self.run.splits.study
        notes = (
            run.notes
            + _choice_notes(run)
            + (utility_notes(self.goal.utility, run.scores) if self.goal.aim == "utility" else [])
            + trial_notes(self.goal, run.scores)
        )
        if run.gaps and isinstance(study, Study):
            notes += rule_doubts(study, run.gaps, decisions(self.policy, run.splits))
        return distinct(notes)

    @cached_property
    def this_rule(self) -> ThisRule:
        return ThisRule(self.run.effect_model, self.judged_by, self.learned, self.figures)


def _choice_notes(run: Run) -> list[Note]:
    if run.plan.settings.top_k is not None or run.splits.main.scoring.importance is None:
        return []
    return [
        notice(
            f"Of {len(run.splits.study.features):,} covariates, the rule may read the top ten for the effect: "
            f"{listing(run.plan.features_of(run.splits.main))}.",
            "To choose others, give `features=` or `top_k=`.",
        )
    ]


def decisions(policy: Policy, splits: Splits) -> Floats:
    """A rule's decision for every row of the study."""
    return np.asarray(policy.decide(splits.study.covariates), dtype=np.float64)
