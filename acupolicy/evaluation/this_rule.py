"""What the one rule that is returned does, as against the procedure that cross-validation judges."""

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.evaluation.flips import Groups, causes, everybody, flipping_losses, flipping_prices, reversals
from acupolicy.evaluation.metrics import (
    ESTIMATE_COLUMNS,
    HELD_OUT,
    IN_SAMPLE,
    Figures,
    leaf_figures,
    leaf_table,
)
from acupolicy.evaluation.optimism import (
    CORRECTED,
    control_scores,
    corrected,
    selected_noise,
)
from acupolicy.evaluation.run import Run
from acupolicy.minimax.metric import Metric
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.learning.rules import Learned
from acupolicy.rules.tree import PolicyTree
from acupolicy.scores.table import ScoreTable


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

    @cached_property
    def _rows(self) -> Bools:
        held_out = self.run.main.held_out
        return held_out if held_out.any() else ~held_out

    @cached_property
    def _raw(self) -> ScoreTable:
        return self.run.scores.take(self._rows)

    @cached_property
    def _decisions(self) -> Floats:
        return self.run.decisions(self.learned.policy)[self._rows]

    @cached_property
    def _leaf_ids(self) -> Ints | None:
        policy, covariates = self.learned.policy, self.run.study.covariates
        return policy.leaf_ids(covariates)[self._rows] if isinstance(policy, PolicyTree) else None

    @cached_property
    def _scores(self) -> ScoreTable:
        """Scores that hold no optimism. A rule that treats everybody alike has selected no noise."""
        unselected = self.sample == HELD_OUT or not np.ptp(self._decisions)
        return self._raw if unselected else self.run.smoothed

    @cached_property
    def _noise(self) -> dict[Metric, Floats]:
        sides = self.learned.classifiers.sides.take(self._rows)
        return selected_noise(self._raw, self._scores, self.goal, sides, self._decisions)

    @cached_property
    def figures(self) -> Figures:
        if self._scores is self._raw:
            return self.by_sample[HELD_OUT if self.sample == HELD_OUT else IN_SAMPLE]
        return corrected(self.by_sample[IN_SAMPLE], self._noise, self._raw.sample_weight, self._rows)

    @cached_property
    def _groups(self) -> Groups | None:
        """A tree's leaves, or else those whom the rule treats and the others. A coin's toss has none."""
        policy, decisions = self.learned.policy, self._decisions
        if isinstance(policy, PolicyTree) and self._leaf_ids is not None:
            return Groups(self._scores, self._leaf_ids, policy.rules()["action"].to_numpy())
        return (
            None if (decisions % 1).any() else Groups(self._scores, decisions.astype(np.intp), np.arange(2))
        )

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

    def scores_of_those_denied(self, arm: int) -> ScoreTable:
        return self._scores.take(self._decisions != arm)

    @cached_property
    def reversals(self) -> dict[str, float]:
        return (
            {} if self._groups is None or self.goal.aim != "utility" else reversals(self._groups, self.goal)
        )

    @cached_property
    def leaves(self) -> pd.DataFrame | None:
        """As `evaluate_policy` gives them, with the corrected figures and the loss at which each leaf flips."""
        tree, ids = self.learned.policy, self._leaf_ids
        if not isinstance(tree, PolicyTree) or ids is None or self._groups is None:
            return None
        sides, noise = self.learned.classifiers.sides.take(self._rows), self._noise
        raw = leaf_figures(tree, ids, self._decisions, self._raw, self.goal, sides)
        table = leaf_table(
            tree, ids, raw, HELD_OUT if self.sample == HELD_OUT else IN_SAMPLE, self._raw.coding.arms
        )
        fixed = [
            astuple(figure)
            for leaf, own in enumerate(raw)
            for figure in (
                corrected(own, noise, self._raw.sample_weight, ids == leaf) if leaf in ids else own
            ).values()
        ]
        table[[f"{CORRECTED}_{name}" for name in ESTIMATE_COLUMNS]] = fixed
        return table.assign(flips_at_loss=flipping_losses(self._groups, self.goal)[table["leaf"]])

    @cached_property
    def control_means(self) -> Floats:
        """``[leaf, arm]``: the mean outcome under the control of those who were offered the arm, or NaN if none was.

        The leaf's corrected effect leads from there to the mean under the arm.
        """
        assert self._groups is not None
        scores, means = control_scores(self._raw, self._noise), []
        for arm in range(self._raw.n_arms):
            offered = self._raw.rows_offered(arm).astype(float)
            sizes = self._groups.totals(offered)
            means.append(self._groups.totals(scores * offered) / np.where(sizes > 0, sizes, np.nan))
        return np.column_stack(means)
