"""Evaluate and compare any policies."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common import checks
from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note, collecting, warn
from acupolicy.common.text import count, listing
from acupolicy.data.arms import MAX_ARMS, positions_of
from acupolicy.data.carry_over import mismatches
from acupolicy.data.coding import Coding, find_label, key_of
from acupolicy.data.covariates import fingerprint
from acupolicy.data.decisions import read_decisions
from acupolicy.data.frames import as_frame, as_series, column_names, has_names, is_single
from acupolicy.errors import InputError
from acupolicy.evaluation.comparisons import EvaluationSample
from acupolicy.evaluation.leaves import leaf_figures, leaf_table
from acupolicy.evaluation.metrics import IN_SAMPLE, estimate_differences, estimate_metrics, tidy
from acupolicy.evaluation.records import recorded_goal
from acupolicy.evaluation.subgroups import JudgedRule
from acupolicy.evaluation.utility_warnings import trial_notes, utility_notes
from acupolicy.learning.goals import Goal, check_goal
from acupolicy.minimax.bounds import PLUG_IN
from acupolicy.minimax.utilities import AnyUtility, ArmCosts
from acupolicy.policies.policy import Policy
from acupolicy.policies.tree import PolicyTree
from acupolicy.scores.scores import Scores, check_same_rows, check_scores
from acupolicy.scores.table import ScoreTable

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
    level: float = 0.95,
    by_leaf: bool = False,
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
    scores, X
        The scores and the covariates of the rows to judge it on.
    utility, comparator, odds_ratio
        For the losses and bounds. By default, those that the rule was learned with, or else a symmetric
        utility, the oracle and no limits.
    confounding
        As in `reward_matrix`. Above 1, the outcome and the advantage get the bounds ``_lower`` and ``_upper``, and
        their intervals span those. By default it is the rule's own, or 1 if these scores have a stated propensity.
    level
        The coverage of the intervals.
    by_leaf
        Give the figures within each leaf of a tree.

    Examples
    --------
    >>> scores = Scores(gamma0=[0, 1, 0, 1], gamma1=[1, 1, 1, 0], m0=[0.5] * 4, m1=[0.7] * 4)
    >>> figures = evaluate_policy([1, 1, 0, 0], scores).set_index("metric")
    >>> float(figures.loc["outcome_vs_never", "estimate"])
    0.25
    """
    table, policy, level = check_scores(scores), _unwrapped(policy), checks.share(level, "level")
    goal = _noted_goal(policy, table, utility, comparator, odds_ratio, confounding)
    treat, sample = _decisions(policy, table, X)
    if not by_leaf:
        return tidy({sample: estimate_metrics(table, goal, PLUG_IN, treat, level)})
    if not isinstance(policy, PolicyTree):
        raise InputError("by_leaf needs a tree, and this policy has no leaves. Leave by_leaf out.")
    ids = policy.apply(X)
    return leaf_table(policy, ids, leaf_figures(policy, ids, treat, table, goal, PLUG_IN, level), sample)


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
    level: float = 0.95,
) -> pd.DataFrame:
    """Each metric of ``first`` minus that of ``second``, paired by row. See `evaluate_policy`.

    Both are judged by one utility, which by default is that of ``first``.
    """
    table, level = check_scores(scores), checks.share(level, "level")
    first, second = _unwrapped(first), _unwrapped(second)
    goal = _noted_goal(first, table, utility, comparator, odds_ratio, confounding)
    decisions, samples = zip(*(_decisions(policy, table, X) for policy in (first, second)), strict=True)
    differences = estimate_differences(table, goal, decisions[0], decisions[1], level)
    return tidy({IN_SAMPLE if IN_SAMPLE in samples else SUPPLIED: differences})


def judged_on(policy: Any, goal: Goal, scores: ScoreTable, X: Any) -> JudgedRule:
    """For subgroups. What `evaluate_policy` has warned of is not said again."""
    with collecting():
        treat, sample = _decisions(policy, scores, X)
    return JudgedRule(
        goal, treat, sample, [EvaluationSample(scores, PLUG_IN, treat)], np.ones(len(scores), bool)
    )


def _unwrapped(policy: Any) -> Any:
    fitted = vars(policy).get("policy_") if hasattr(policy, "get_params") else None
    return fitted if isinstance(fitted, Policy) else policy


def own_goal(policy: Any) -> Goal:
    return recorded_goal(policy.metadata) if isinstance(policy, Policy) else Goal()


def goal_for(
    policy: Any,
    coding: Coding,
    stated: bool,
    scored_here: bool,
    utility: Any = None,
    comparator: Any = None,
    odds_ratio: Any = None,
    confounding: Any = None,
) -> Goal:
    """The goal that judges the policy: its own, but for what is given. See `ScoreTable` for ``stated``."""
    own = own_goal(policy)
    utility = own.utility if utility is None else utility
    cost = getattr(utility, "cost", None)
    if isinstance(cost, ArmCosts) and cost == getattr(own.utility, "cost", None) and policy.arms:
        # A study may lack an arm that the rule never gives, and then has no use for its cost.
        present = {arm: price for arm, price in cost.items() if find_label(arm, coding.arms)}
        utility = replace(utility, cost=present or 0.0)
    # What was hidden in the study that taught the rule cannot have chosen the arms of a trial that judges it.
    inherited = 1.0 if stated else own.confounding
    goal = check_goal(
        utility,
        own.comparator if comparator is None else comparator,
        own.odds_ratio if odds_ratio is None else odds_ratio,
        confounding=inherited if confounding is None else confounding,
    )
    if confounding is None and inherited > 1 and goal.uncovered(coding, scored_here):
        raise InputError(
            f"The rule was learned with confounding={inherited:g}, which these scores cannot allow for: that takes a "
            "binary outcome and double_robust_scores. To judge it as if nothing were hidden, give confounding=1."
        )
    goal.check_study(coding, scored_here)
    return goal


def _noted_goal(
    policy: Any, scores: ScoreTable, utility: Any, comparator: Any, odds_ratio: Any, confounding: Any
) -> Goal:
    scored_here = scores.nuisance is not None
    goal = goal_for(
        policy, scores.coding, scores.stated, scored_here, utility, comparator, odds_ratio, confounding
    )
    warn(*utility_notes(goal.utility, scores), *trial_notes(goal, scores))
    if isinstance(policy, Policy) and scored_here:
        warn(*mismatches(policy.design, scores.coding, lacks_cost=utility is None and scores.cost is None))
    if confounding is None and (own := own_goal(policy).confounding) > goal.confounding:
        warn(
            Note(
                "confounding",
                f"The rule was learned with confounding={own:g}.",
                "The propensity was stated, as in a trial, so it is judged as if nothing were hidden.",
                advice="If the arms were not drawn at random, give `confounding=` again.",
            )
        )
    return goal


def _positions_of(policy: Policy, scores: ScoreTable, decided: Any) -> Any:
    """A rule's actions as positions among these arms, whose order and number may differ from its own study's."""
    learned, coding = policy.metadata.get("coding"), scores.coding
    own = (learned.get("arms") or [None, learned.get("treated")]) if isinstance(learned, dict) else []
    actions = list(getattr(policy, "actions", ()))
    if not own and all(find_label(action, coding.arms) for action in actions):
        own = actions
    if not own:
        return decided
    if len(own) == 2 and not coding.several:
        return 1 - np.asarray(decided, float) if _is_swapped(own, coding.arms) else decided
    own = [coding.arms[0] if label is None else label for label in own]
    if np.any(np.asarray(decided) % 1):
        coding.require_two_arms("A randomised rule", "its decision is one chance", "Judge its draws")
    used = np.unique(decided).astype(int)
    positions = np.zeros(len(own), int)
    positions[used] = positions_of([own[action] for action in used], coding.arms, "the rule")
    return positions[np.asarray(decided, int)]


def _is_swapped(own: list[Any], labels: tuple[str, ...]) -> bool:
    """Whether a two-arm rule's treatment is the control here. Studies may name their arms quite differently."""
    control, treated = (key_of(find_label(label, labels) or str(label)) for label in own)
    first, second = map(key_of, labels)
    # Scores made elsewhere have the labels 0 and 1 too, so those say nothing.
    if treated == second or {first, second} == {"0", "1"}:
        return False
    if treated == first:
        warn(
            Note(
                "coding",
                f"The rule's treatment, {own[1]!r}, is the control here.",
                "Its decisions were matched by that label.",
            )
        )
    elif control in (first, second):
        warn(
            Note(
                "coding",
                f"The rule was learned for {own[1]!r} against {own[0]!r}.",
                f"Here {labels[1]!r} stands in for {own[1]!r}.",
            )
        )
    return treated == first


def _decisions(policy: Any, scores: ScoreTable, X: Any) -> tuple[Floats, str]:
    """Each row's decision, and what kind of sample the rows are to this policy."""
    sample = SUPPLIED
    if X is not None:
        check_same_rows(X, scores)
    elif isinstance(policy, str) or hasattr(policy, "predict") or callable(policy):
        raise InputError(
            "This policy needs covariates to decide on. Pass X, with the same rows as the scores."
        )
    if isinstance(policy, Policy):
        covariates = policy.encode(X)
        decided = _positions_of(policy, scores, policy.decide(covariates))
        counted = covariates if scores.sample_weight is None else covariates.take(scores.sample_weight > 0)
        sample = IN_SAMPLE if policy.fingerprint in map(fingerprint, (covariates, counted)) else SUPPLIED
    elif isinstance(policy, str):
        frame = as_frame(X)
        decided = frame[column_names(policy, list(frame.columns), "policy")[0]]
    else:
        decided = (
            policy.predict(X) if hasattr(policy, "predict") else policy(X) if callable(policy) else policy
        )
    if is_single(decided):
        decided = np.full(len(scores), decided)
    check_same_rows(decided, scores, "the decisions")
    series = as_series(decided, "the decisions")
    if not isinstance(policy, Policy):
        read = read_decisions(series, scores.coding, as_frame(X) if has_names(X) else None)
        return _where_offered(read, scores), sample
    if series.max() >= len(scores.coding.arms) or (scores.coding.several and (series % 1).any()):
        raise InputError(
            f"Each decision must be the position of one of the arms {listing(scores.coding.arms, MAX_ARMS)}, from 0. "
            "Judge the rule on a study with its own arms."
        )
    return _where_offered(series.to_numpy(float), scores), sample


def _where_offered(decisions: Floats, scores: ScoreTable) -> Floats:
    """No data say what an arm would do where it was not offered."""
    if scores.offered is None:
        return decisions
    possible = scores.offered[np.arange(len(scores)), np.ceil(decisions).astype(int)]
    if n_rows := int((~possible).sum()):
        said = f"The policy gives {count(n_rows, 'row')} an arm that was not offered to them."
        warn(Note("not offered", said, "It is judged as giving them the control."))
    return np.where(possible, decisions, 0.0)
