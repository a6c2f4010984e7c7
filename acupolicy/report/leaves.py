"""Who gets what: a tree's leaves with their people, risks and effects, as tables and in the tree's picture."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Ints
from acupolicy.common.estimate import Estimate
from acupolicy.common.privacy import MIN_PEOPLE, WITHHELD, WITHHELD_MEANS, head_counts, withheld
from acupolicy.evaluation.metrics import ESTIMATE_COLUMNS, HELD_OUT, Figures
from acupolicy.evaluation.optimism import CORRECTED
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.subgroups import outcome_parts
from acupolicy.minimax.metric import CHANGED, effect_of
from acupolicy.report.goal import prices_harm
from acupolicy.report.labels import cells_of
from acupolicy.report.markup import Blocks, Rows, Verbatim
from acupolicy.report.names import arm_name, arm_title, capitalised, measure_words
from acupolicy.report.study import person_words
from acupolicy.report.units import Units, units_of
from acupolicy.rules import nodes
from acupolicy.rules.tree import PolicyTree
from acupolicy.rules.wording import ROUNDED, tree_wording
from acupolicy.study.study import Study


@dataclass(frozen=True)
class Contrast:
    """One arm against the control, among the people of a leaf who were offered it."""

    control_mean: float
    effect: Estimate
    uncorrected: Estimate

    def cells(self, units: Units) -> list[str]:
        """The control's mean, the arm's, and their difference. Two risks are kept within 0 and 1 together."""
        mean, effect = self.control_mean, self.effect.estimate
        if units.coding.binary:
            mean = min(max(mean, 0, -effect), 1, 1 - effect)
        return [
            *(units.amount(units.counted(own)) for own in (mean, mean + effect)),
            units.change_of(self.effect),
        ]


@dataclass(frozen=True)
class Leaf:
    """``contrasts`` are by arm. There is none for an arm that was not offered, and none in a tiny leaf.

    The arm that is ``compared`` with the control is the leaf's own, or else the ``best`` of the others by outcomes.
    """

    who: str
    arm: int
    decision: str
    n: int
    contrasts: dict[int, Contrast]
    best: int
    figures: Figures
    flips_at_loss: float

    @property
    def compared(self) -> int:
        return self.arm or self.best

    def cells(self, arm: int, units: Units) -> list[str]:
        absent = "not offered" if self.figures else "too few" if self.n < MIN_PEOPLE else WITHHELD
        return self.contrasts[arm].cells(units) if arm in self.contrasts else ["", "", absent]


def _figures(result: Result, rows: pd.DataFrame, prefix: str) -> Figures:
    metrics = {own.name(result.coding.arms): own for own in (*result.effects, *result.this_rule.figures)}
    values = rows[[prefix + name for name in ESTIMATE_COLUMNS]].to_numpy()
    return {metrics[name]: Estimate(*row) for name, row in zip(rows["metric"], values, strict=True)}


def _withheld(result: Result, tree: PolicyTree) -> tuple[Ints, Bools]:
    """Each row's leaf, and the leaves whose outcomes may be shown only through a model."""
    study, rows = result.run.exploration, result.run.judged_rows
    ids, parts = tree.leaf_ids(study.covariates), outcome_parts(study, rows) & rows
    return ids, withheld(head_counts(ids, parts, study.scores.clusters, tree.n_leaves))


def counted_groups(result: Result) -> list[Ints]:
    """How `arm_rows` divides all rows, if it does. The withheld leaves are one group, which the totals give."""
    if not isinstance(result.policy, PolicyTree) or result.this_rule.sample == HELD_OUT:
        return []
    ids, hidden = _withheld(result, result.policy)
    return [np.where(hidden[ids], len(hidden), ids)]


def leaves_of(result: Result) -> list[Leaf]:
    """None, unless the rule is a tree."""
    tree, own, coding = result.policy, result.this_rule, result.coding
    if not isinstance(tree, PolicyTree) or own.leaves is None:
        return []
    found, words = [], tree_wording(tree.root)
    hidden = _withheld(result, tree)[1] if own.sample == HELD_OUT else np.zeros(tree.n_leaves, bool)
    for (path, decision), (leaf, rows) in zip(
        nodes.leaves(tree.root), own.leaves.groupby("leaf"), strict=True
    ):
        n = int(rows["n"].iloc[0])
        shown = n >= MIN_PEOPLE and not hidden[leaf]
        figures, raw = _figures(result, rows, f"{CORRECTED}_") if shown else {}, _figures(result, rows, "")
        contrasts = {
            arm: Contrast(float(own.control_means[leaf, arm]), figures[effect_of(arm)], raw[effect_of(arm)])
            for arm in range(1, len(coding.arms))
            if figures and not math.isnan(own.control_means[leaf, arm])
        }
        gains = {arm: coding.sign * contrast.effect.estimate for arm, contrast in contrasts.items()}
        action = tree.shown_actions[decision.action] + " *" * (leaf in own.unsupported)
        best, flip = max(gains, key=gains.__getitem__, default=1), float(rows["flips_at_loss"].iloc[0])
        found.append(Leaf(words.leaf(path), decision.action, action, n, contrasts, best, figures, flip))
    return found


def _caption(result: Result, leaves: list[Leaf], label: str | None) -> str:
    """What the figures of each leaf are."""
    coding, units = result.coding, units_of(result.scores)
    arm = "the compared arm" if coding.several else arm_name(coding, 1)
    said = (
        f"{capitalised(measure_words(units, label))} with each arm, and the difference that {arm} makes "
        f"(95% interval): {units.better} is better."
    )
    if result.this_rule.sample == HELD_OUT:
        said += " All figures are of the held-out people."
    elif result.only_arm is None:
        said += " They are a model's estimates, which allow for the choice of the groups."
    said += " They are for those who were offered that arm." * bool(coding.partly_offered)
    said += f" {WITHHELD_MEANS}" * any(leaf.n >= MIN_PEOPLE and not leaf.figures for leaf in leaves)
    said += " Only the intervals allow for hidden confounding." * (result.confounding > 1)
    return said + " A star marks a decision that these figures would reverse." * bool(
        result.this_rule.unsupported
    )


def _side_effects(result: Result) -> list[str]:
    return list(result.prices if result.confounding == 1 else ())


def _extra_cases(result: Result, leaf: Leaf, arm: int, units: Units) -> list[str]:
    metrics = (effect_of(arm, name) for name in _side_effects(result))
    return [
        "{} ({})".format(*cells_of(metric, leaf.figures[metric], units, False))
        if arm in leaf.contrasts
        else ""
        for metric in metrics
    ]


def who_gets_what(result: Result) -> Blocks:
    """A tree as a table, and any other rule as it prints, without its solver's claim."""
    if not isinstance(tree := result.policy, PolicyTree):
        return [Verbatim("\n".join(str(tree).split("\n")[len(tree.heading()) :]))]
    coding, units = result.coding, units_of(result.scores)
    extra, changed = (
        [f"Extra {name}" for name in _side_effects(result)],
        CHANGED in result.this_rule.figures,
    )
    control = arm_title(coding, 0)
    arms = [control, arm_title(coding, 1), f"Effect of {arm_name(coding, 1)}"]
    if coding.several:
        arms = ["Compared arm", control, "That arm", "Difference"]
    rows = [
        ["Who", "Decision", capitalised(person_words(result)), *arms, *extra, *["Care changed"] * changed]
    ]
    leaves = leaves_of(result)
    for leaf in leaves:
        row = [leaf.who, leaf.decision, f"{leaf.n:,}", *[arm_title(coding, leaf.compared)] * coding.several]
        row += leaf.cells(leaf.compared, units) + _extra_cases(result, leaf, leaf.compared, units)
        if changed:
            row.append(units.count(leaf.figures[CHANGED].estimate) if leaf.figures else "")
        rows.append(row)
    said = _caption(result, leaves, None)
    said += f" Side effects are extra cases or units {units.per} with that arm." * bool(extra)
    said += f" Those whose care would change are counted {units.per} of the group." * changed
    return [rows, said + f" {ROUNDED}" * tree_wording(tree.root).is_rounded]


def _seen(result: Result, members: Bools, arm: int) -> list[str]:
    """Of a leaf's people who were offered the arm: the events and people with the control, and with that arm."""
    if not isinstance(study := result.study, Study):
        return ["", ""]
    rows = members & study.offered[:, arm] & result.run.judged_rows
    events, groups = (
        study.outcome == study.coding.counts_good,
        (rows & (study.arms == own) for own in (0, arm)),
    )
    return [f"{events[own].sum():,}/" * study.coding.binary + f"{own.sum():,}" for own in groups]


def arm_rows(result: Result) -> Rows:
    """Every arm in every leaf, with what was seen beside the estimate."""
    coding, units, leaves = result.coding, units_of(result.scores), leaves_of(result)
    if not isinstance(result.policy, PolicyTree) or len(leaves) < 2:
        return []
    ids, hidden = _withheld(result, result.policy)
    what, modelled = "events/people" if coding.binary else "people", result.this_rule.sample != HELD_OUT
    rows = [[f"Each arm in each group, {units.better} is better", "Arm", f"Control, {what}", f"Arm, {what}"]]
    rows[0] += ["Raw effect", "Corrected effect"] if modelled else ["Held-out effect"]
    rows[0] += [f"Extra {name}" for name in _side_effects(result)]
    for place, leaf in enumerate(leaves):
        for arm, own in leaf.contrasts.items():
            raw = _seen(result, ids == place, arm)
            raw += [units.amount(units.sign * own.uncorrected.estimate, "+")] * modelled
            row = [leaf.who, arm_title(coding, arm), *([WITHHELD] * len(raw) if hidden[place] else raw)]
            rows.append([*row, units.change_of(own.effect), *_extra_cases(result, leaf, arm, units)])
    return rows if rows[1:] else []


def flip_rows(result: Result) -> Rows:
    leaves = [leaf for leaf in leaves_of(result) if leaf.figures] if prices_harm(result) else []
    if result.only_arm is not None or all(math.isnan(leaf.flips_at_loss) for leaf in leaves):
        return []
    rows = [[leaf.who, leaf.decision, f"{leaf.flips_at_loss:.3g}".replace("nan", "none")] for leaf in leaves]
    return [["Who", "Decision", "Flips at a price on harm of"], *rows]


def tree_parts(result: Result) -> tuple[Any, list[list[str]], str]:
    """The arguments of `drawing.plot_tree`, for a tree whose leaves show their figures."""
    assert isinstance(result.policy, PolicyTree)
    coding, units, boxes = result.coding, units_of(result.scores), []
    # Without this line, two risks would read as the sizes of the arms.
    measure = f"{'Good' if coding.counts_good else 'Bad'} {units.per}" if coding.binary else "Mean outcome"
    leaves = leaves_of(result)
    for leaf in leaves:
        decision = f"Give {leaf.decision}" if coding.several else capitalised(leaf.decision)
        control, treated, change = leaf.cells(leaf.compared, units)
        effect, bracket, interval = change.partition("(")
        lines = [
            measure,
            f"{arm_title(coding, 0)}: {control}",
            f"{arm_title(coding, leaf.compared)}: {treated}",
        ]
        lines += [f"Difference: {effect}", bracket + interval]
        boxes.append([decision, person_words(result, leaf.n), *lines * bool(control)])
    return result.policy.root, boxes, _caption(result, leaves, result.outcome_label)
