"""Weigh a rule against each simple option, and those against each other, into `Findings`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from acupolicy.common.arrays import Bools
from acupolicy.common.notes import Note, accepted_checks
from acupolicy.evaluation import flips
from acupolicy.evaluation.capped_groups import group_caps
from acupolicy.evaluation.comparisons import arm_shares, gain_tipping_point, is_the_lottery
from acupolicy.evaluation.findings import (
    CROSS_VALIDATED,
    CURRENT,
    LOTTERY,
    RULE,
    Contrast,
    Draw,
    Errors,
    Findings,
    Headroom,
    Option,
    Sacrifice,
    Spared,
    times,
)
from acupolicy.evaluation.headroom import covariates_read, quick_headroom
from acupolicy.evaluation.metrics import HELD_OUT, EvaluationSample, Figures, estimate_metrics, estimate_piece
from acupolicy.evaluation.population import anchors
from acupolicy.evaluation.recommendation import beats, choose
from acupolicy.evaluation.result import Result
from acupolicy.minimax.benefit import would_pay_for_harm
from acupolicy.minimax.current import under_current
from acupolicy.minimax.metric import HARMED, MISSED, OUTCOME, TREATED, Metric, effect_of, extra_of, gain_vs
from acupolicy.minimax.utilities import Utility, asymmetry
from acupolicy.rules import nodes
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.loading import recorded_arms
from acupolicy.rules.policy import TWO_ACTIONS, Policy
from acupolicy.rules.tree import PolicyTree
from acupolicy.rules.wording import tree_wording
from acupolicy.scores.table import ScoreTable
from acupolicy.study.coding import Coding

# A rule is unstable if fewer refits than this use one of its covariates, or if they agree on fewer decisions.
_MIN_USAGE, _MIN_AGREEMENT = 0.5, 0.7
# An excess of under half a person in 1,000 would not show.
_UNSEEN = 0.0005
_KNOWN: WeakKeyDictionary[Result, Findings] = WeakKeyDictionary()


def parts_of_goal(goal: Goal, scores: ScoreTable) -> tuple[str, ...]:
    """What the goal counts beside outcomes, under the names of `flips.causes`."""
    utility = goal.utility
    counted = {
        "harm": asymmetry(utility) != 0 and not would_pay_for_harm(scores, utility),
        "cost": not isinstance(utility, Utility) or bool(utility.cost) or scores.cost is not None,
        "side effects": any((scores.prices | goal.prices).values()),
    }
    if counted["harm"] and not isinstance(utility, Utility):  # The strata's values do not tell the two apart.
        counted["cost"] = scores.cost is not None
    return tuple(name for name, counts in counted.items() if counts and goal.aim == "utility")


def prices_harm(result: Result) -> bool:
    return "harm" in parts_of_goal(result.goal, result.scores)


def has_cost(result: Result) -> bool:
    return bool(set(parts_of_goal(result.goal, result.scores)) - {"harm"})


def goal_metric(goal: Goal, scores: ScoreTable, rival: Option) -> Metric:
    """The one that says whether a rule does better than the rival."""
    if not parts_of_goal(goal, scores):
        return gain_vs(rival)
    return Metric("loss" if rival == CURRENT else "advantage", rival)


def goal_scale(goal: Goal, scores: ScoreTable, metric: Metric) -> float:
    """What turns such a metric into good outcomes, or the outcome's units, where higher is better."""
    gain: float = getattr(goal.utility, "gain", 1)
    return {"outcome": scores.coding.sign, "advantage": 1 / gain, "loss": -1 / gain}[metric.kind]


@dataclass(frozen=True, eq=False)
class Evidence:
    """A ``policy``, with its decisions for all ``rows`` and its ``own`` figures.

    Its figures of the kind ``sample`` are those ``tested`` on the ``repeats``. ``causes`` and ``spared`` are as
    in `ThisRule`. Any caps hold within each of the ``groups`` of rows, if there are some.
    """

    policy: Any
    goal: Goal
    rows: EvaluationSample
    own: Figures
    sample: str
    tested: Figures
    repeats: Sequence[EvaluationSample]
    allowed: Sequence[int]
    lottery: Draw | None
    causes: Callable[[int], list[str]]
    spared: Callable[[int], Spared | None] | None = None
    groups: Sequence[Bools] = ()

    def giving(self, arm: float) -> EvaluationSample:
        """The same rows, with one decision for all."""
        return EvaluationSample(self.rows.scores, self.rows.sides, np.full(len(self.rows.scores), float(arm)))

    def contrasts(self, option: Option, figures: Figures, rivals: Sequence[Option]) -> dict[Any, Contrast]:
        scores, found = self.rows.scores, {}
        for rival in (own for own in rivals if gain_vs(own) in figures):
            metric = goal_metric(self.goal, scores, rival)
            scale = goal_scale(self.goal, scores, metric)
            extra = {
                name: figures[own] for name in scores.prices if (own := extra_of(name, rival)) in figures
            }
            found[option, rival] = Contrast(figures[gain_vs(rival)], times(figures[metric], scale), extra)
        return found

    def figures_of(self, arm: float, rivals: Sequence[Option], *more: Metric) -> Figures:
        """Those that compare one decision for all with these rivals. Any ``more`` are made to agree with them."""
        scores = self.rows.scores
        metrics = [OUTCOME, *more, *anchors(scores, self.goal)] if more else [OUTCOME]
        for rival in rivals:
            compared = [gain_vs(rival), goal_metric(self.goal, scores, rival)]
            if self.goal.confounding > 1:
                compared += [end for metric in compared for end in metric.ends]
            metrics += [*compared, *(extra_of(name, rival) for name in scores.prices)]
        return estimate_metrics(self.giving(arm), self.goal, list(dict.fromkeys(metrics)))


def findings_of(result: Result) -> Findings:
    if result not in _KNOWN:
        run, own, held_out = result.run, result.this_rule, HELD_OUT in result.figures
        evidence = Evidence(
            result.policy,
            result.judged_by,
            run.sample_of(result.learned, np.ones(len(result.scores), bool)),
            own.figures,
            CROSS_VALIDATED if result.refits else own.sample,
            result.figures[HELD_OUT] if held_out else own.figures,
            result.samples()[HELD_OUT] if held_out and not result.scores.stated else [],
            result.allowed,
            _lottery(result),
            own.causes,
            own.spared,
            list(groups.members().values()) if (groups := result.study.capped_groups) else [],
        )
        names = [result.coding.treatment, result.coding.outcome, *result.prices]
        found = weighed(
            evidence,
            result.only_arm,
            result.notes,
            labels={name: result.labels[name] for name in names if name in result.labels},
            accepted=tuple(accepted_checks(result.plan.design.accept)),
            unstable=_is_unstable(result),
            uncertified=result.learned.caps is not None and result.learned.caps.certified is False,
            group_caps=group_caps(result),
            rationed=_is_rationed(result),
        )
        is_one_arm = isinstance(choose(found).action, int) or isinstance(found.learned, int)
        _KNOWN[result] = (
            replace(found, headroom=headroom_of(result)) if is_one_arm and not result.goal.caps else found
        )
    return _KNOWN[result]


def headroom_of(result: Result) -> Headroom | None:
    """Unless it would take long, or the class has nothing but single arms."""
    depth = getattr(result.plan.policy_class, "depth", None)
    if depth == 0 or (limit := quick_headroom(result)) is None:
        return None
    return Headroom(
        limit * goal_scale(result.goal, result.scores, Metric("advantage")),
        depth,
        tuple(covariates_read(result).names),
    )


def weighed(evidence: Evidence, itself: int | None, notes: Sequence[Note], **more: Any) -> Findings:
    """The rule gives everybody the arm ``itself``, unless that is None."""
    scores, goal, policy = evidence.rows.scores, evidence.goal, evidence.policy
    learned = itself if itself is not None else LOTTERY if is_the_lottery(policy, evidence.rows) else RULE
    arms, current = list(range(scores.n_arms)), [] if scores.current is None else [CURRENT]
    harm_counts = "harm" in parts_of_goal(goal, scores) or goal.aim != "utility"
    harm_counts |= goal.caps is not None and not goal.caps.is_budget
    bounds = (*HARMED.ends, MISSED.upper) if harm_counts else ()

    figures: dict[Option, Figures] = {}
    contrasts: dict[Any, Contrast] = {}
    for arm in arms:
        figures[arm] = evidence.figures_of(arm, [*arms[:arm], *current], *bounds)
        contrasts |= evidence.contrasts(arm, figures[arm], [*arms[:arm], *current])
    means = {option: own[OUTCOME].estimate for option, own in figures.items()}
    if draw := evidence.lottery:
        drawn = evidence.figures_of(draw.arm - 1 + draw.chance, [*arms, *current], *bounds)
        figures[LOTTERY], means[LOTTERY] = drawn, drawn[OUTCOME].estimate
        contrasts |= evidence.contrasts(LOTTERY, drawn, [*arms, *current])
    if current:
        means[CURRENT] = means[0] - contrasts[0, CURRENT].outcome.estimate
    if learned == RULE:
        contrasts |= evidence.contrasts(RULE, evidence.tested, [*arms, *current, LOTTERY])
        means[RULE] = means[0] + contrasts[RULE, 0].outcome.estimate

    found = Findings(
        coding=scores.coding,
        learned=learned,
        rivals=(
            *evidence.allowed,
            *([LOTTERY] if draw else []),
            *(current if current and _practice_is_allowed(evidence) else []),
        ),
        means=means,
        contrasts=contrasts,
        sample=evidence.sample,
        randomised=scores.stated,
        precision=min(effect.std_error for effect in scores.ates().values()),
        goal=goal,
        prices=scores.prices | goal.prices,
        parts=parts_of_goal(goal, scores),
        shares=tuple(arm_shares(evidence.own, scores.coding)),
        groups=_groups(policy, scores),
        reads=tuple(column.title for column in policy.columns) if isinstance(policy, Policy) else (),
        exact=not isinstance(policy, PolicyTree) or policy.optimal,
        lottery=draw,
        gaps=tuple(scores.gaps),
        errors={
            option: Errors(*(own[metric].estimate for metric in bounds))
            for option, own in (figures | ({RULE: evidence.own} if learned == RULE else {})).items()
            if bounds
        },
        spared=_spared(evidence) if learned == RULE else {},
        doubts=tuple(note for note in notes if note.doubt),
        over_caps=_over_caps(evidence),
        **more,
    )
    if learned == RULE and (rival := choose(found).against) != RULE and found.compares(RULE, rival):
        # After a single split, the rule and its rivals are measured on other rows. The pair that is shown must add up.
        found = replace(
            found, means=means | {RULE: means[rival] + found.between(RULE, rival).outcome.estimate}
        )
    if RULE in found.errors and scores.coding.binary:
        found = replace(found, errors={**found.errors, RULE: beside_its_gain(found)})
    return replace(found, sacrifice=_sacrifice(found, evidence), overturned=_overturned(found, evidence))


def beside_its_gain(found: Findings) -> Errors:
    """The rule's bounds are corrected, and its gain is held-out. These are the nearest that agree with that gain.

    It harms at least its net loss against the control, and it harms or misses only people who fare badly.
    """
    own, bad = found.errors[RULE], min(max(1 - found.means[RULE], 0.0), 1.0)
    lost = min(max(-found.between(RULE, 0).outcome.estimate, 0.0), bad)
    least, most = (min(max(end, lost), bad) for end in (own.least_harmed, own.most_harmed))
    return Errors(least, most, min(own.most_missed, bad))


def _lottery(result: Result) -> Draw | None:
    if (lottery := result.lottery) is None:
        return None
    return Draw(int(lottery.prizes(result.study.covariates).max()), lottery.chance)


def _spared(evidence: Evidence) -> dict[Option, Spared]:
    """For the treatments and the lottery that the rule seems to lead, by its own figures."""
    prizes: dict[Option, int] = {arm: arm for arm in evidence.allowed if arm}
    if evidence.lottery:
        prizes[LOTTERY] = evidence.lottery.arm
    leads = evidence.contrasts(RULE, evidence.own, list(prizes))
    led = [option for (_, option), lead in leads.items() if lead.goal.estimate > 0]
    found = {option: evidence.spared(prizes[option]) for option in led} if evidence.spared else {}
    return {option: group for option, group in found.items() if group}


def _practice_is_allowed(evidence: Evidence) -> bool:
    """A budget is often set at today's use, which a sample may exceed by chance, so that must be clearly broken."""
    limits = {} if evidence.goal.caps is None else evidence.goal.caps.limits
    samples = [evidence.rows.within(rows) for rows in evidence.groups] or [evidence.rows]

    def at_least(metric: Metric, sample: EvaluationSample) -> float:
        scores, values = sample.scores, sample.measures(evidence.goal).values(metric)
        figure = estimate_piece(
            under_current([values.under(arm) for arm in range(scores.n_arms)], scores), scores
        )
        return figure.ci_lower if metric == TREATED else figure.estimate

    return all(at_least(metric, own) <= cap + _UNSEEN for metric, cap in limits.items() for own in samples)


def _groups(policy: Any, scores: ScoreTable) -> tuple[tuple[str, int], ...]:
    """None for a rule that was learned on other arms, whose actions may be in another order."""
    if not isinstance(policy, PolicyTree):
        return ()
    if tuple(recorded_arms(policy.metadata) or policy.actions) not in (scores.coding.arms, TWO_ACTIONS):
        return ()
    words = tree_wording(policy.root)
    return tuple((words.leaf(path), decision.action) for path, decision in nodes.leaves(policy.root))


def _over_caps(evidence: Evidence) -> dict[Metric, float]:
    limits = {} if evidence.goal.caps is None else evidence.goal.caps.limits
    tested = {metric: evidence.tested[metric] for metric in limits if metric in evidence.tested}
    return {metric: own.estimate for metric, own in tested.items() if own.ci_lower > limits[metric] + _UNSEEN}


def _is_rationed(result: Result) -> bool:
    tree, coding = result.policy, result.coding
    if (
        result.goal.caps is None
        or not isinstance(tree, PolicyTree)
        or not tree.depth
        or parts_of_goal(result.goal, result.scores)
    ):
        return False
    leaves = result.this_rule.leaves
    assert leaves is not None
    effects = [effect_of(arm).name(coding.arms) for arm in result.scores.treatments]
    untreated = leaves[leaves["metric"].isin(effects) & (leaves["decision"] == tree.actions[0])]
    least = untreated["corrected_ci_lower" if coding.sign > 0 else "corrected_ci_upper"]
    return bool((coding.sign * least > 0).any())


def _is_unstable(result: Result) -> bool:
    if not result.policy.features or (stability := result.stability) is None:
        return False
    rarest = min(stability.usage[name] for name in result.policy.features)
    return rarest < _MIN_USAGE or stability.agreement < _MIN_AGREEMENT


def _sacrifice(found: Findings, evidence: Evidence) -> Sacrifice | None:
    """Where the study decides nothing, it is the learned rule that might be followed."""
    action, sign, scores = choose(found).action, found.coding.sign, evidence.rows.scores
    option = found.learned if action is None else action
    others = [
        own for own in found.means if own not in (option, RULE, LOTTERY) and found.compares(own, option)
    ]
    rival = max(others, key=lambda own: sign * found.between(own, option).outcome.estimate)
    if not sign * found.between(rival, option).outcome.estimate > 0:
        return None
    causes: Sequence[str] = found.parts
    if found.parts and isinstance(rival, int) and isinstance(option, int):
        everybody = flips.Groups(scores, np.zeros(len(scores), np.intp), np.array([option]))
        causes = flips.causes(everybody, evidence.goal, rival)
    elif found.parts and isinstance(rival, int) and option == found.learned:
        causes = evidence.causes(rival)
    if not causes and (rival not in found.rivals or found.goal.aim == "harmed_upper"):
        causes = ["caps"]
    flip = math.nan
    if "harm" in causes:
        flip = float(flips.flipping_losses(flips.everybody(scores, evidence.goal), evidence.goal)[0])
    return Sacrifice(option, rival, tuple(causes), flip)


def _overturned(found: Findings, evidence: Evidence) -> dict[Option, float]:
    """There is none for a trial, or where hidden confounding has no bounds."""
    scores, goal, action = evidence.rows.scores, evidence.goal, choose(found).action
    if scores.stated or goal.uncovered(scores.outline) or action is None or action == CURRENT:
        return {}
    repeats = evidence.repeats
    if action == LOTTERY and found.lottery is not None:
        repeats = [evidence.giving(found.lottery.arm)]
    elif isinstance(action, int):
        repeats = [evidence.giving(action)]
    return {
        arm: gain_tipping_point(repeats, goal, *lead_over(goal, scores.coding, arm))
        for arm in found.rivals
        if (isinstance(arm, int) or (arm, action) == (LOTTERY, RULE)) and beats(found, action, arm)
    }


def lead_over(goal: Goal, coding: Coding, arm: Option) -> tuple[Metric, int]:
    """The metric of a lead over the arm, which has bounds under hidden confounding, and the sign that is better."""
    return (Metric("advantage", arm), 1) if goal.aim == "utility" else (gain_vs(arm), coding.sign)
