"""One learned rule with its figures."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common import checks
from acupolicy.common.estimate import Estimate
from acupolicy.common.notes import accepted_checks
from acupolicy.common.privacy import too_few
from acupolicy.errors import InputError
from acupolicy.evaluation.capped_groups import group_table
from acupolicy.evaluation.findings import Findings, times
from acupolicy.evaluation.headroom import headroom, quick_headroom
from acupolicy.evaluation.held_out import practice_figures
from acupolicy.evaluation.metrics import by_name, effects_by_arm, tidy
from acupolicy.evaluation.next_trial import USUAL_POWER, next_trial, trial_if_any
from acupolicy.evaluation.population import control_mean
from acupolicy.evaluation.records import goal_record, plain
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.side_effects import side_effect_table
from acupolicy.evaluation.weighing import findings_of, lead_over
from acupolicy.report.answers import robustness
from acupolicy.report.details import scale_words
from acupolicy.report.leaves import leaves_of, tree_parts
from acupolicy.report.rivals import plot_outcomes
from acupolicy.report.study import study_counts
from acupolicy.report.summary import (
    Sections,
    detail_sections,
    rule_section,
    study_section,
)
from acupolicy.report.write_up import write_up_text
from acupolicy.results.answered import Answered
from acupolicy.results.heterogeneity import Heterogeneity, heterogeneity_of, qini_of
from acupolicy.rules.policy import Policy


class Summary(Answered):
    """What to do, what that gains and costs, and how sure we are. It prints as text, and displays in a notebook.

    Attributes
    ----------
    policy, n, ate
        The rule, the number of rows, and the average treatment effect. With several arms, that is None.
    effects
        Each arm's average effect against the control, by its label.
    recommendation
        The action that the study supports, as a `Recommendation`. It need not be what ``policy`` does.
    verdict, details
        The four answers as one paragraph, and the text and tables that stand behind them.
    write_up
        Methods and Results for a paper, with their references, written from this run.
    robustness, overturned_at, recorded_strengths
        Where the propensity was fitted and an action is recommended: how strong a hidden confounder would have to
        be to overturn its leads, in words and by metric. For scale, how far covariates move the odds of treatment.
    table, leaves
        Tidy estimates as from `evaluate_policy`, overall and for each leaf of a tree.
    this_rule
        The same columns and metrics for the one rule that is returned. They are corrected, by a model, for its
        having been chosen on these rows, or held-out after a single split. ``leaves`` has such ``corrected_`` columns.
    heterogeneity
        The test of whether the effect varies between people, and with which covariates.
    side_effects
        For each ``name`` and ``sample``: the extra cases per person over treating nobody, their interval, the number
        needed to harm, the price, and the price at which the best choice for everybody flips. Otherwise None.
    practice
        Tidy estimates of how the rule departs from current practice, which in an observational study is by default
        care as it was given, and of its gain over treating as many people by predicted risk.
    flips_at_loss
        The loss at which the best decision for everybody changes, or None. ``leaves`` has that of each leaf.
    usage, agreement
        Across the refits of cross-validation: the share that use each covariate, and the share of their
        decisions that equal this rule's. Otherwise None.
    headroom
        An upper 95% limit on what any rule of this class, on any of the features, gains over the best single arm.
        It is in the units of the metric "advantage", which are those of the outcome unless something has a price.
    capped_groups, capped_groups_cost
        With ``Caps(by=)``: the figures of ``this_rule`` in each ``level``, and how much worse the mean outcome is for
        keeping to the caps in each, and not only on average. Otherwise None.
    duality_gap
        Under caps: how much better the aim could at most be met, on the training rows.
    notes
        How the study was read, which checks the analyst accepted, and the limits that were warned of.
    """

    def __init__(self, result: Result) -> None:
        self._result, stability, caps = result, result.stability, result.learned.caps
        self.n, self.notes = len(result.scores), list(map(str, result.notes))
        self.effects = effects_by_arm(result.effects, result.coding)
        self.ate: Any = None if result.coding.several else self.effects[result.coding.arms[1]]
        benchmarks = result.run.benchmarks
        self.recorded_strengths = None if benchmarks is None else benchmarks.each
        self.usage = None if stability is None else stability.usage
        self.agreement = None if stability is None else stability.agreement
        self.duality_gap = None if caps is None else caps.duality_gap

    @property
    def _findings(self) -> Findings:
        return findings_of(self._result)

    @property
    def robustness(self) -> str:
        found = self._findings
        if found.overturned:
            return f"{robustness(found)} {scale_words(self._result)}".strip()
        return "" if found.randomised or self.recommendation.kind == "undecided" else robustness(found)

    @property
    def overturned_at(self) -> dict[str, float]:
        found = self._findings
        leads = {lead_over(found.goal, found.coding, arm)[0]: at for arm, at in found.overturned.items()}
        return by_name(leads, found.coding)

    @cached_property
    def write_up(self) -> str:
        return write_up_text(self._result)

    @cached_property
    def policy(self) -> Policy:
        result = self._result
        design = result.design.for_saving(result.coding, result.policy.inputs)
        return replace(result.policy, metadata=self._record(), design=design)

    @cached_property
    def table(self) -> pd.DataFrame:
        return tidy(self._result.figures, self._result.coding)

    @cached_property
    def this_rule(self) -> pd.DataFrame:
        return tidy({self._result.this_rule.sample: self._result.this_rule.figures}, self._result.coding)

    @cached_property
    def heterogeneity(self) -> Heterogeneity:
        return heterogeneity_of(self._result)

    @cached_property
    def side_effects(self) -> pd.DataFrame | None:
        return side_effect_table(self._result)

    @cached_property
    def practice(self) -> pd.DataFrame:
        return tidy({self._result.sample: practice_figures(self._result)}, self._result.coding)

    @property
    def flips_at_loss(self) -> float | None:
        loss = self._result.this_rule.whole_study[1]
        return None if math.isnan(loss) else loss

    @property
    def leaves(self) -> pd.DataFrame | None:
        return self._result.this_rule.leaves

    @property
    def headroom(self) -> float:
        return headroom(self._result)

    @cached_property
    def capped_groups(self) -> pd.DataFrame | None:
        return group_table(self._result)

    @property
    def capped_groups_cost(self) -> Estimate | None:
        return (
            None
            if (own := self._findings.group_caps) is None
            else times(own.change, -self._result.coding.sign)
        )

    def trial_size(self, power: float = USUAL_POWER) -> int:
        """The people that a new trial needs to confirm this rule against its best rival, at the two-sided 5% level.

        It rests on the corrected gain. If there is none to confirm, it raises an `InputError` that says so.
        """
        if checks.share(power, "power") < 0.5:
            raise InputError(f"power must be at least 0.5, such as 0.8, not {power:g}.")
        return next_trial(self._result).size(power)

    def plot(self, ax: Any = None) -> Any:
        """The tree, with each leaf's people, risks by arm and corrected effect. Returns the axes."""
        from acupolicy.rules.drawing import plot_tree

        if self.leaves is None:
            raise InputError("Only a tree has a picture. Print this rule instead, or use plot_outcomes.")
        return plot_tree(*tree_parts(self._result), ax)

    def plot_outcomes(self, ax: Any = None) -> Any:
        """The outcomes under the rule and under its rivals. Returns the axes."""
        return plot_outcomes(findings_of(self._result), ax)

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain JSON values."""
        search = {name: getattr(self.policy, name) for name in ("features", "solver", "optimal", "method")}
        rule = {"rule": str(self.policy).splitlines(), "description": str(self._result.coding)}
        own = {
            "this_rule": plain(
                {self._result.this_rule.sample: by_name(self._result.this_rule.figures, self._result.coding)}
            ),
            "write_up": self.write_up,
            "flips_at_loss": self.flips_at_loss,
            "heterogeneity": self.heterogeneity.to_dict(),
            "side_effects": plain(self.side_effects),
            "practice": plain(self.practice),
            "qini": qini_of(self._result).to_dict(),
            "headroom": quick_headroom(self._result),
            "trial_size": None if (trial := trial_if_any(self._result)) is None else trial.size(),
            "capped_groups": plain(self.capped_groups),
            "capped_groups_cost": plain(self.capped_groups_cost),
        }
        return self._record(whole=True) | rule | search | own | {"notes": list(self.notes)}

    def _record(self, whole: bool = False) -> dict[str, Any]:
        """Unless it is ``whole``, it goes with the saved rule, and shows no individual."""
        result, lost = self._result, self._result.scores.attrition
        hidden = {
            "judged_at": result.confounding,
            "overturned_at": self.overturned_at,
            "recorded_strengths": self.recorded_strengths,
            "recorded_together": result.run.benchmarks and result.run.benchmarks.together,
            "words": self.robustness,
        }
        record = {
            "n": self.n,
            "ate": self.ate,
            "effects": self.effects,
            "study": study_counts(result, whole),
            "n_clipped": result.scores.n_clipped,
            "attrition": None if lost and not whole and too_few(np.array(lost.rows)).any() else lost,
            "adjusted_for": result.scores.adjusted_for,
            "accepted": accepted_checks(result.plan.design.accept),
            "coding": result.coding,
            **goal_record(result.goal),
            "seed": result.plan.scoring.random_state,
            "recommendation": self.recommendation,
            "verdict": self.verdict,
            "labels": dict(findings_of(result).labels),
            "leaves": self._leaf_effects(),
            "hidden_confounding": hidden,
            "evaluation": {sample: by_name(own, result.coding) for sample, own in result.figures.items()},
            "stability": result.stability,
            "caps_outcome": result.learned.caps,
            "depth_choice": result.learned.depth,
            "regularization": result.learned.penalties,
            "settings": result.settings,
        }
        return dict(plain(record))

    def _leaf_effects(self) -> list[dict[str, Any]]:
        """For ``predict --explain``, and for a later study to set its own beside. A withheld leaf has no figures."""
        scores, arms = self._result.scores, self._result.coding.arms
        if not self._result.policy.features:
            means = {arms[arm]: control_mean(scores, arm) for arm in scores.treatments}
            return [{"n": self.n, "effects": self.effects, "control_means": means}]
        return [
            {
                "n": leaf.n,
                "effects": {arms[arm]: own.effect for arm, own in leaf.contrasts.items()},
                "control_means": {arms[arm]: own.control_mean for arm, own in leaf.contrasts.items()},
            }
            for leaf in leaves_of(self._result)
        ]

    def _sections(self) -> Sections:
        return rule_section(self._result) | study_section(self._result)

    def _details(self, warned: bool) -> Sections:
        return detail_sections(self._result, warned)
