"""Judge the rules of a run on the rows that were held out, for one goal or for a sweep of them."""

from collections.abc import Sequence
from dataclasses import replace

from acupolicy.errors import InputError
from acupolicy.evaluation.comparisons import mean_figures
from acupolicy.evaluation.metrics import Figures
from acupolicy.evaluation.practice import departure_figures, versus_risk
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.run import Run
from acupolicy.evaluation.subgroups import JudgedRule
from acupolicy.minimax.utilities import asymmetry
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.learning.planning import check_goal_in
from acupolicy.rules.learning.rules import Learned, learn_rules
from acupolicy.rules.learning.splits import by_repeat
from acupolicy.rules.policy import choices_for
from acupolicy.study.covariates import fingerprint


def judge(run: Run, goal: Goal, rules: Sequence[Learned]) -> Result:
    """The first split's rule is the one returned. The others are judged on the rows that they held out."""
    final, *of_folds = rules
    # By this mark the rule knows its own study again, where its figures would be in-sample.
    mark = fingerprint(run.study.covariates.select(final.policy.features))
    mark = mark if final.policy.features else run.scores.fingerprint or mark
    policy = replace(final.policy, fingerprint=mark, choices=choices_for(run.scores.coding.arms))
    return Result(run, goal, replace(final, policy=policy), of_folds, goal.confounding)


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
    for goal, rules in zip(new, learn_rules(own.plan, own.study, own.run.splits, new), strict=True):
        results[goal] = judge(own.run, goal, rules)
    found = {goal: results[problem(goal)] for goal in goals}
    return [found[goal] if found[goal].goal == goal else replace(found[goal], goal=goal) for goal in goals]


def judged_rule(result: Result) -> JudgedRule:
    """On held-out rows, if there are any."""
    run, sample = result.run, result.sample
    repeats = result.samples()[sample]
    return JudgedRule(result.judged_by, run.decisions(result.policy), sample, repeats, run.judged_rows)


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
