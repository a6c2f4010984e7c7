"""Evaluate and compare any policies."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common import checks
from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note, accepting, collecting, notice, warn
from acupolicy.errors import InputError
from acupolicy.evaluation.leaves import leaf_figures, leaf_table
from acupolicy.evaluation.metrics import (
    IN_SAMPLE,
    EvaluationSample,
    estimate_differences,
    estimate_metrics,
    tidy,
)
from acupolicy.evaluation.records import recorded_goal
from acupolicy.evaluation.subgroups import JudgedRule
from acupolicy.evaluation.utility_warnings import trial_notes, utility_notes
from acupolicy.minimax.bounds import PLUG_IN
from acupolicy.minimax.current import is_as_given
from acupolicy.minimax.utilities import AnyUtility, ArmCosts
from acupolicy.rules.learning.goals import Goal, check_goal
from acupolicy.rules.policy import Policy
from acupolicy.rules.tree import PolicyTree
from acupolicy.scores.scores import Scores, check_same_rows, check_scores
from acupolicy.scores.table import ScoreTable
from acupolicy.steps.decisions import decisions_of, unwrapped, was_learned_from
from acupolicy.steps.practice import with_current
from acupolicy.study.carry_over import NO_PRACTICE, absent_side_effects, mismatches
from acupolicy.study.coding import find_label
from acupolicy.study.frames import as_frame
from acupolicy.study.outline import Outline

SUPPLIED = "supplied rows"


def evaluate_policy(
    policy: Any,
    scores: Scores,
    X: Any = None,
    *,
    utility: AnyUtility | None = None,
    comparator: str | None = None,
    odds_ratio: Any = None,
    confounding: float | None = None,
    current: Any = None,
    level: float = 0.95,
    by_leaf: bool = False,
    accept: Any = None,
) -> pd.DataFrame:
    """What a policy does, with a row for each metric: its estimate, standard error and confidence interval.

    The column ``sample`` says "in-sample" if these are the very rows that the policy was learned from, and
    otherwise "supplied rows". The figures are honest only if none of the rows helped to choose the policy.

    Parameters
    ----------
    policy
        A rule or a fitted `MinimaxPolicy`, anything with ``predict``, a function of X, the name of a column
        of X, or each row's decision. A decision between 0 and 1 is a chance of being treated. A decision
        may also be an arm's label, or with several arms its position, with the control at 0.
    scores
        The scores of the rows to judge it on.
    X
        The covariates of those rows.
    utility
        For the losses. By default it is the one that the rule was learned with, or else a symmetric one.
    comparator
        Likewise, or else the oracle.
    odds_ratio
        For the bounds. Likewise, or else no limits.
    confounding
        As in `reward_matrix`. Above 1, the outcome and the advantage get the bounds ``_lower`` and ``_upper``, and
        their intervals span those. By default it is the rule's own, or 1 if these scores have a stated propensity.
    current
        Current practice, in any form of a policy, or the treatment's name for care as it was given. By default it is
        the rule's own.
    level
        The coverage of the intervals.
    by_leaf
        Give the figures within each leaf of a tree.
    accept
        The names of checks to go on past, where X or the scores are coded otherwise than the rule's study was.

    Examples
    --------
    >>> scores = Scores(gamma0=[0, 1, 0, 1], gamma1=[1, 1, 1, 0], m0=[0.5] * 4, m1=[0.7] * 4)
    >>> figures = evaluate_policy([1, 1, 0, 0], scores).set_index("metric")
    >>> float(figures.loc["outcome_vs_never", "estimate"])
    0.25
    """
    table, policy, level = check_scores(scores), unwrapped(policy), checks.share(level, "level")
    with accepting(accept):
        table = _with_own_current(table, policy, current, X)
        goal = _noted_goal(policy, table, utility, comparator, odds_ratio, confounding)
        treat, sample = _decisions(policy, table, X)
    if not by_leaf:
        as_given = goal.confounding == 1 and is_as_given(treat, table)
        rows = EvaluationSample(table, PLUG_IN, treat, as_given=as_given)
        return tidy({sample: estimate_metrics(rows, goal, level=level)}, table.coding)
    if not isinstance(policy, PolicyTree):
        raise InputError("by_leaf needs a tree, and this policy has no leaves. Leave by_leaf out.")
    with collecting():
        ids = policy.leaf_ids(policy.encode(X))
    return leaf_table(
        policy, ids, leaf_figures(policy, ids, treat, table, goal, PLUG_IN, level), sample, table.coding.arms
    )


def compare_policies(
    first: Any,
    second: Any,
    scores: Scores,
    X: Any = None,
    *,
    utility: AnyUtility | None = None,
    comparator: str | None = None,
    odds_ratio: Any = None,
    confounding: float | None = None,
    current: Any = None,
    level: float = 0.95,
    accept: Any = None,
) -> pd.DataFrame:
    """Each metric of ``first`` minus that of ``second``, paired by row. See `evaluate_policy`.

    Both are judged by one utility, which by default is that of ``first``.
    """
    table, level = check_scores(scores), checks.share(level, "level")
    first, second = unwrapped(first), unwrapped(second)
    with accepting(accept):
        table = _with_own_current(table, first, current, X)
        goal = _noted_goal(first, table, utility, comparator, odds_ratio, confounding)
        decisions, samples = zip(*(_decisions(policy, table, X) for policy in (first, second)), strict=True)
    ours, theirs = (
        EvaluationSample(table, PLUG_IN, own, as_given=is_as_given(own, table)) for own in decisions
    )
    differences = estimate_differences(ours, theirs, goal, level)
    return tidy({IN_SAMPLE if IN_SAMPLE in samples else SUPPLIED: differences}, table.coding)


def judged_on(policy: Any, goal: Goal, scores: ScoreTable, X: Any) -> JudgedRule:
    """For subgroups. What `evaluate_policy` has warned of is not said again."""
    with collecting():
        treat, sample = _decisions(policy, scores, X)
    return JudgedRule(
        goal, treat, sample, [EvaluationSample(scores, PLUG_IN, treat)], np.ones(len(scores), bool)
    )


def own_goal(policy: Any) -> Goal:
    return recorded_goal(policy.metadata) if isinstance(policy, Policy) else Goal()


def goal_for(
    policy: Any,
    study: Outline,
    utility: Any = None,
    comparator: Any = None,
    odds_ratio: Any = None,
    confounding: Any = None,
) -> Goal:
    """The goal that judges the policy: its own, but for what is given."""
    own = own_goal(policy)
    utility = own.utility if utility is None else utility
    cost = getattr(utility, "cost", None)
    if isinstance(cost, ArmCosts) and cost == getattr(own.utility, "cost", None) and policy.arms:
        # A study may lack an arm that the rule never gives, and then has no use for its cost.
        present = {arm: price for arm, price in cost.items() if find_label(arm, study.coding.arms)}
        utility = replace(utility, cost=present or 0.0)
    # What was hidden in the study that taught the rule cannot have chosen the arms of a trial that judges it.
    inherited = 1.0 if study.stated else own.confounding
    goal = check_goal(
        utility,
        own.comparator if comparator is None else comparator,
        own.odds_ratio if odds_ratio is None else odds_ratio,
        confounding=inherited if confounding is None else confounding,
    )
    if confounding is None and inherited > 1 and goal.uncovered(study):
        raise InputError(
            f"The rule was learned with confounding={inherited:g}, which these scores cannot allow for: that takes a "
            "binary outcome and double_robust_scores. To judge it as if nothing were hidden, give confounding=1."
        )
    goal.check_study(study)
    return goal


def _noted_goal(
    policy: Any, scores: ScoreTable, utility: Any, comparator: Any, odds_ratio: Any, confounding: Any
) -> Goal:
    goal = goal_for(policy, scores.outline, utility, comparator, odds_ratio, confounding)
    warn(*utility_notes(goal.utility, scores), *trial_notes(goal, scores))
    if isinstance(policy, Policy) and scores.nuisance is not None:
        warn(*mismatches(policy.design, scores.coding, lacks_cost=utility is None and scores.cost is None))
    if isinstance(policy, Policy):
        warn(*absent_side_effects(policy.design, scores.prices))
        own_prices = policy.design.side_effects or {}
        for name in (name for name, price in scores.prices.items() if own_prices.get(name, price) != price):
            said = f"The rule was learned with the price {own_prices[name]:g} on {name!r}, but is judged at another."
            warn(Note("evaluation", said, advice="For the rule's own goal, make the scores with its price."))
    if confounding is None and (own := own_goal(policy).confounding) > goal.confounding:
        said = (
            f"The rule was learned with confounding={own:g}. The propensity was stated, as in a trial, so it is "
            "judged as if nothing were hidden."
        )
        warn(notice(said, "If the arms were not drawn at random, give `confounding=` again."))
    return goal


def _decisions(policy: Any, scores: ScoreTable, X: Any) -> tuple[Floats, str]:
    """Each row's decision, and what kind of sample the rows are to this policy."""
    if X is not None:
        check_same_rows(X, scores)
    if (
        isinstance(policy, Policy)
        and isinstance(X, pd.DataFrame)
        and not (counted := scores.weights > 0).all()
    ):
        # Rows of weight 0 may hold anything, so a row that counts stands in for them.
        X = X.iloc[np.where(counted, np.arange(len(X)), counted.argmax())].set_axis(X.index)
    decided = decisions_of(policy, X, scores.rows, scores.coding, scores.offered)
    is_own = isinstance(policy, Policy) and policy.fingerprint == scores.fingerprint
    return decided, IN_SAMPLE if is_own or was_learned_from(policy, X, scores.weights > 0) else SUPPLIED


def _with_own_current(scores: ScoreTable, policy: Any, current: Any, X: Any) -> ScoreTable:
    """Unless one is given or comes with the scores, a rule brings its own current practice, if X has what it takes."""
    if current is None and scores.current is None and isinstance(policy, Policy):
        own, columns = policy.design.current, list(as_frame(X).columns) if X is not None else []
        if own is not None and own == policy.design.treatment:
            current = None if scores.nuisance is None else scores.coding.treatment
        elif own in columns or (
            isinstance(own, dict) and all(part["name"] in columns for part in own["columns"])
        ):
            current = own
        elif own is not None:
            warn(NO_PRACTICE)
    return with_current(scores, current, X)
