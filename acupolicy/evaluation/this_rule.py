"""What the one rule that is returned does, as against the procedure that cross-validation judges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.estimate import recentred
from acupolicy.common.privacy import MIN_PEOPLE
from acupolicy.evaluation.comparisons import clear_sign
from acupolicy.evaluation.findings import Spared
from acupolicy.evaluation.flips import Groups, causes, everybody, flipping_losses, flipping_prices, reversals
from acupolicy.evaluation.metrics import (
    HELD_OUT,
    IN_SAMPLE,
    EvaluationSample,
    Figures,
    leaf_table,
    separate_metrics,
)
from acupolicy.evaluation.optimism import CORRECTED, corrected, selected_noise
from acupolicy.evaluation.population import control_mean, possible
from acupolicy.evaluation.run import Run
from acupolicy.evaluation.selection import unselected_scores
from acupolicy.minimax.metric import Metric
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.learning.rules import Learned
from acupolicy.rules.lottery import Lottery
from acupolicy.rules.nodes import leaf_ids
from acupolicy.rules.tree import PolicyTree
from acupolicy.scores.table import ScoreTable

# A cut need not fall exactly at a group's edge, so this share of it may get the arm.
_MOSTLY_SPARED = 0.2


@dataclass(eq=False)
class ThisRule:
    """After a single split its figures are held-out. Otherwise they are those ``by_sample`` in-sample, corrected."""

    run: Run
    goal: Goal
    learned: Learned
    by_sample: dict[str, Figures]

    @property
    def sample(self) -> str:
        return HELD_OUT if self.run.main.held_out.any() else CORRECTED

    @property
    def _raw_sample(self) -> str:
        return HELD_OUT if self.sample == HELD_OUT else IN_SAMPLE

    @cached_property
    def _raw(self) -> EvaluationSample:
        return self.run.sample_of(self.learned, self.run.judged_rows)

    @cached_property
    def _scores(self) -> ScoreTable:
        """Scores that hold no optimism. A rule that treats everybody alike has selected no noise."""
        if self.sample == HELD_OUT or not np.ptp(self._raw.decisions):
            return self._raw.scores
        return unselected_scores(self._raw.scores, self.run.smoothed, self.goal)

    @cached_property
    def _noise(self) -> dict[Metric, Floats]:
        members = None if self._groups is None else self._groups.members
        return selected_noise(self._raw, self._scores, self.goal, members)

    def _corrected(self, figures: Figures, rows: Bools) -> Figures:
        return possible(
            corrected(figures, self._noise, self._scores, rows), self._scores.take(rows), self.goal
        )

    @cached_property
    def figures(self) -> Figures:
        if self._scores is self._raw.scores:
            return self.by_sample[self._raw_sample]
        return self._corrected(separate_metrics(self._raw, self.goal), self.run.judged_rows)

    def within(self, members: Bools) -> Figures:
        """The same among some of the study's rows."""
        rows = members[self.run.judged_rows]
        return (
            self._corrected(separate_metrics(self._raw.within(rows), self.goal), rows) if rows.any() else {}
        )

    @cached_property
    def _groups(self) -> Groups | None:
        """A tree's leaves, or else those whom the rule treats and the others. A coin's toss has none."""
        policy, decisions = self.learned.policy, self._raw.decisions
        if isinstance(policy, PolicyTree):
            leaves = policy.leaf_ids(self.run.study.covariates)[self.run.judged_rows]
            return Groups(self._scores, leaves, policy.rules()["action"].to_numpy())
        if (decisions % 1).any():
            return None
        return Groups(self._scores, decisions.astype(np.intp), np.arange(2))

    @cached_property
    def whole_study(self) -> tuple[int, float]:
        """The single arm that the goal prefers for everybody, and the loss at which that flips, or NaN."""
        group = everybody(self.run.scores, self.goal)
        return int(group.arms[0]), float(flipping_losses(group, self.goal)[0])

    @cached_property
    def flipping_prices(self) -> dict[str, float]:
        """For each side effect, the price at which that single arm flips, or NaN."""
        scores = self.run.scores
        return {
            name: float(flipping_prices(everybody(scores, self.goal), self.goal, name)[0])
            for name in scores.prices
        }

    @cached_property
    def unsupported(self) -> list[int]:
        """The leaves in which these figures, unlike those that chose the rule, favour another arm."""
        if self._groups is None or self.goal.caps is not None:
            return []
        margins = self._groups.margins(self.goal.objective(self._groups.scores))
        return [int(leaf) for leaf in np.flatnonzero(margins < -1e-9)]

    def causes(self, rival: int) -> list[str]:
        """See `flips.causes`."""
        return [] if self._groups is None else causes(self._groups, self.goal, rival)

    def spared(self, arm: int) -> Spared | None:
        """Of the leaves and small groups that the rule keeps off this arm, the one that it clearly harms most."""
        run, policy, found = self.run, self.learned.policy, []
        if not isinstance(policy, PolicyTree | Lottery):
            return None
        leaves = leaf_ids(policy.root, run.study.covariates)[run.judged_rows]
        groups = [leaves == leaf for leaf in np.unique(leaves)]
        if run.main.shrunken is not None and run.main.learning.all():
            groups += [group.members for group in run.main.shrunken.groups]
        gets = np.ceil(self._raw.decisions) == arm
        for members in (
            own for own in groups if own.sum() >= MIN_PEOPLE and gets[own].mean() < _MOSTLY_SPARED
        ):
            raw, own = (scores.take(members).ate(arm=arm) for scores in (self._raw.scores, self._scores))
            effect = recentred(raw, own.estimate)
            if clear_sign(effect) == -self._scores.coding.sign:
                found.append(Spared(arm, int(members.sum()), effect))
        return max(found, key=lambda own: abs(own.effect.estimate), default=None)

    @cached_property
    def reversals(self) -> dict[str, float]:
        return reversals(self._groups, self.goal) if self._groups and self.goal.aim == "utility" else {}

    @cached_property
    def leaves(self) -> pd.DataFrame | None:
        """As `evaluate_policy` gives them, with the corrected figures and the loss at which each leaf flips."""
        tree, groups = self.learned.policy, self._groups
        if not isinstance(tree, PolicyTree) or groups is None:
            return None
        table = leaf_table(
            tree, groups.members, self._raw, self._raw_sample, self.goal, correct=self._corrected
        )
        return table.assign(flips_at_loss=flipping_losses(groups, self.goal)[table["leaf"]])

    @cached_property
    def control_means(self) -> Floats:
        """``[leaf, arm]``: the mean outcome under the control of those who were offered the arm, or NaN if none was.

        The leaf's corrected effect leads from there to the mean under the arm.
        """
        assert self._groups is not None
        leaves = (self._scores.take(self._groups.members == leaf) for leaf in range(len(self._groups.arms)))
        return np.array([[control_mean(own, arm) for arm in range(own.n_arms)] for own in leaves])
