"""Learn rules on every split, and judge them in-sample and on the rows that were held out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import weighted_mean, widened
from acupolicy.common.parallel import run_tasks
from acupolicy.errors import InputError
from acupolicy.evaluation.comparisons import EvaluationSample, allowed_arms, figures_of, mean_figures
from acupolicy.evaluation.metrics import HELD_OUT, IN_SAMPLE, Figures
from acupolicy.evaluation.practice import departure_figures, versus_risk
from acupolicy.evaluation.result import Result, Stability, decisions
from acupolicy.evaluation.run import Run
from acupolicy.evaluation.subgroups import JudgedRule
from acupolicy.evaluation.tipping_point import gain_tipping_point
from acupolicy.minimax.pieces import given
from acupolicy.minimax.utilities import asymmetry
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.learning.planning import check_goal_in
from acupolicy.rules.learning.rules import Learned, learn_rules
from acupolicy.rules.learning.splits import by_repeat, pool
from acupolicy.rules.policy import Policy, choices_for
from acupolicy.scores.table import ScoreTable
from acupolicy.study.covariates import fingerprint

# The rows that judge a rule, for each repeat of each sample. The held-out one comes first.
Samples: TypeAlias = dict[str, list[EvaluationSample]]


def learnable(run: Run, goals: Sequence[Goal]) -> list[Goal]:
    """Of goals that we chose, and not the user, those that go with the rest of the settings."""

    def goes(goal: Goal) -> bool:
        try:
            check_goal_in(run.plan, run.study, goal)
        except InputError:
            return False
        return True

    return list(filter(goes, goals))


def sweep(own: Result, goals: Sequence[Goal]) -> list[Result]:
    """A result for each goal, from the same scores."""

    for goal in goals:
        check_goal_in(own.plan, own.study, goal)

    def problem(goal: Goal) -> Goal:
        """A symmetric utility poses the same problem against every comparator, if nothing is hidden."""
        same = asymmetry(goal.utility) == 0 and goal.confounding == 1 and not own.plan.classifiers
        return replace(goal, comparator="oracle") if same else goal

    results = {problem(own.goal): own}
    new = [goal for goal in dict.fromkeys(map(problem, goals)) if goal not in results]
    tasks = list(zip(new, learn_rules(own.plan, own.study, own.run.splits, new), strict=True))
    judged = run_tasks(
        lambda run, task: judge(run, *task),
        own.run,
        tasks,
        label="Evaluating",
        where="here",
        **own.plan.workers,
    )
    results |= zip(new, judged, strict=True)
    return [replace(results[problem(goal)], goal=goal) for goal in goals]


def changed_share(first: Floats, second: Floats, scores: ScoreTable) -> float:
    """The share of decisions that differ."""
    return weighted_mean(np.minimum(1, np.abs(first - second)), scores.sample_weight)


def evaluation_samples(run: Run, final: Learned, of_folds: Sequence[Learned]) -> Samples:
    treat, sides, used = decisions(final.policy, run), final.classifiers.sides, ~run.main.held_out
    in_sample = {IN_SAMPLE: [EvaluationSample(run.scores.take(used), sides.take(used), treat[used])]}
    if not run.judging:
        return in_sample
    if not of_folds:
        return {HELD_OUT: [EvaluationSample(run.judging[0], sides.take(~used), treat[~used])]} | in_sample
    folds, by_fold = run.folds, [decisions(learned.policy, run) for learned in of_folds]
    parts = (
        pool(folds, [own.classifiers.sides for own in of_folds]),
        pool(folds, by_fold),
        by_repeat(folds, by_fold),
    )
    return {HELD_OUT: [EvaluationSample(*own) for own in zip(run.judging, *parts, strict=True)]} | in_sample


def judged_rule(result: Result) -> JudgedRule:
    """On held-out rows, if there are any."""
    run, sample = result.run, result.sample
    repeats = evaluation_samples(run, result.learned, result.of_folds)[sample]
    rows = run.main.held_out if run.main.held_out.any() else ~run.main.held_out
    return JudgedRule(result.judged_by, decisions(result.policy, run), sample, repeats, rows)


def practice_figures(result: Result) -> Figures:
    """How the rule departs from current practice, and its gain over treating by risk, on the first sample."""
    run, named = result.run, result.scores.current is not None
    if result.confounding > 1 or not (named or run.judging):
        return {}
    rule = judged_rule(result)
    repeats = rule.repeats
    figures, nuisance = departure_figures(repeats, rule.decisions), result.scores.nuisance
    if not run.judging or nuisance is None or nuisance.outcomes is None:
        return figures
    judging = by_repeat(run.folds, run.folds) if run.folds else [[run.main]]
    gains = [
        versus_risk(own.scores, folds, own.refits or [rule.decisions])
        for own, folds in zip(repeats, judging, strict=True)
    ]
    return figures | mean_figures(gains)


def evaluated_at(result: Result, samples: Samples, confounding: float) -> Result:
    """The same rule, with figures that allow for hidden confounding of another strength."""
    figures = _figures(samples, replace(result.goal, confounding=confounding))
    return _with_tipping_points(replace(result, figures=figures, confounding=confounding), samples)


def _figures(samples: Samples, goal: Goal) -> dict[str, Figures]:
    figures = {name: figures_of(repeats, goal) for name, repeats in samples.items()}
    if refits := _refits(samples):
        figures[HELD_OUT] |= _shares_with_refits(figures, refits, samples[IN_SAMPLE][0].scores)
        if "changed" in figures[HELD_OUT]:
            returned = samples[IN_SAMPLE][0].decisions
            figures[HELD_OUT]["changed"] = departure_figures(samples[HELD_OUT], returned)["changed"]
    return figures


def _refits(samples: Samples) -> list[Floats]:
    return [own for repeat in samples.get(HELD_OUT, ()) for own in repeat.refits]


def _shares_with_refits(figures: dict[str, Figures], refits: list[Floats], scores: ScoreTable) -> Figures:
    """The share that gets an arm varies far more from one refit to another than from one sample of people to another.

    So its variance also has the mean square of the refits' distances from the share of the rule that is returned.
    """
    shares = np.array(
        [
            [weighted_mean(given(own, arm), scores.sample_weight) for arm in range(scores.n_arms)]
            for own in refits
        ]
    )
    by_refit = {"treated": 1 - shares[:, 0]}
    if scores.coding.several:
        by_refit |= {f"share:{label}": own for label, own in zip(scores.coding.arms, shares.T, strict=True)}
    spreads = {
        name: np.sqrt(np.mean((own - figures[IN_SAMPLE][name].estimate) ** 2))
        for name, own in by_refit.items()
    }
    return {
        name: widened(figures[HELD_OUT][name], float(spread))
        for name, spread in spreads.items()
        if spread > 1e-12
    }


def judge(run: Run, goal: Goal, rules: Sequence[Learned]) -> Result:
    """The figures of the rules of each split: the first in-sample, and the others on the rows that they held out."""
    final, *of_folds = rules
    mark = fingerprint(run.study.covariates.select(final.policy.features))
    mark = mark if final.policy.features else run.scores.fingerprint or mark
    final = replace(
        final, policy=replace(final.policy, fingerprint=mark, choices=choices_for(run.scores.coding.arms))
    )
    samples, stability = evaluation_samples(run, final, of_folds), None
    (own,) = samples[IN_SAMPLE]
    if of_folds:
        agreement = np.mean(
            [1 - changed_share(other, own.decisions, run.scores) for other in _refits(samples)]
        )
        stability = Stability(_usage(final.policy, [own.policy for own in of_folds]), float(agreement))
    figures, allowed = _figures(samples, goal), allowed_arms(own, goal)
    return _with_tipping_points(
        Result(run, goal, final, figures, goal.confounding, of_folds, stability, allowed, {}), samples
    )


def _with_tipping_points(result: Result, samples: Samples) -> Result:
    """There are none for a trial, or for a rule that clearly does worse than a constant one."""
    scores, goal, found = result.scores, result.goal, result.comparisons
    unbounded = scores.stated or goal.uncovered(scores.outline)
    better = (
        []
        if unbounded or any(own.how == "worse" for own in found)
        else [own.metric for own in found if own.how == "better"]
    )
    points = {
        name: result.overturned.get(name) or gain_tipping_point(samples[HELD_OUT], goal, name)
        for name in better
    }
    return replace(result, overturned=points)


def _usage(final: Policy, refits: Sequence[Policy]) -> dict[str, float]:
    names = dict.fromkeys(name for policy in (final, *refits) for name in policy.features)
    usage = {name: sum(name in refit.features for refit in refits) / len(refits) for name in names}
    return dict(sorted(usage.items(), key=lambda item: -item[1]))
