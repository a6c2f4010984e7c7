"""Caps within each level of a column: what the rule does in each, and what that costs against caps on the average."""

import math
from dataclasses import replace

import pandas as pd

from acupolicy.common.estimate import Estimate, averaged, recentred, widened
from acupolicy.evaluation.findings import CROSS_VALIDATED, GroupCaps
from acupolicy.evaluation.held_out import sweep
from acupolicy.evaluation.metrics import (
    HELD_OUT,
    EvaluationSample,
    Figures,
    estimate_differences,
    refit_variance,
    swings_of,
    tidy,
)
from acupolicy.evaluation.result import Result
from acupolicy.minimax.metric import OUTCOME, TREATED, gain_vs
from acupolicy.minimax.pieces import given
from acupolicy.rules.learning.goals import Goal


def group_caps(result: Result) -> GroupCaps | None:
    """The rule is learned once more, and in every fold, with the same caps on the average alone."""
    goal, groups, outcome = result.goal, result.study.capped_groups, result.learned.caps
    if goal.caps is None or groups is None or outcome is None:
        return None
    (overall,) = sweep(result, [replace(goal, caps=replace(goal.caps, by=None))])
    pairs = zip(result.samples()[result.sample], overall.samples()[result.sample], strict=True)
    change, sample = averaged([_change(*pair, result.judged_by) for pair in pairs]), result.this_rule.sample
    if result.sample != HELD_OUT:  # Each rule's in-sample outcome holds the noise that its search selected.
        ours, theirs = (own.this_rule.figures[OUTCOME].estimate for own in (result, overall))
        change = recentred(change, ours - theirs)
    same = not result.run.changed_share(*(result.run.decisions(own.policy) for own in (result, overall)))
    return GroupCaps(
        groups.column.title, change, CROSS_VALIDATED if result.refits else sample, same, outcome.too_small
    )


def _change(ours: EvaluationSample, theirs: EvaluationSample, goal: Goal) -> Estimate:
    """In the mean outcome, on the same rows."""
    scores, refits = ours.scores, zip(ours.refits, theirs.refits, strict=True)
    swings = swings_of([[given(a, arm) - given(b, arm) for arm in scores.treatments] for a, b in refits])
    unstable = refit_variance(scores, ours.measures(goal).values(OUTCOME), swings)
    return widened(estimate_differences(ours, theirs, goal, 0.95)[OUTCOME], math.sqrt(unstable))


def group_figures(result: Result) -> dict[str, Figures]:
    """For each group, the returned rule's share treated, capped figures and gain over the control."""
    if result.goal.caps is None or (groups := result.study.capped_groups) is None:
        return {}
    metrics = [TREATED, *result.goal.caps.limits, gain_vs(0)]
    figures = {label: result.this_rule.within(members) for label, members in groups.members().items()}
    return {label: {name: own[name] for name in metrics if name in own} for label, own in figures.items()}


def group_table(result: Result) -> pd.DataFrame | None:
    """Those, as ``summary.this_rule`` has them, after each ``level``."""
    tables = {
        label: tidy({result.this_rule.sample: own}, result.coding)
        for label, own in group_figures(result).items()
    }
    return pd.concat(tables, names=["level"]).reset_index("level").reset_index(drop=True) if tables else None
