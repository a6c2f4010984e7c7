"""Figures in plain words."""

import re

import numpy as np

from acupolicy.common.estimate import weighted_mean
from acupolicy.common.text import count
from acupolicy.evaluation.comparisons import arm_shares
from acupolicy.evaluation.metrics import Figures
from acupolicy.evaluation.result import Stability
from acupolicy.evaluation.run import Run
from acupolicy.minimax.bounds import NO_LIMITS
from acupolicy.minimax.metric import HARMED, MISSED, TREATED, Metric, effect_of
from acupolicy.minimax.utilities import asymmetry
from acupolicy.report.names import arm_name, capitalised, giving, joined
from acupolicy.report.units import Units
from acupolicy.rules.caps.within import CapsOutcome
from acupolicy.rules.learning.goals import Goal
from acupolicy.scores.table import ScoreTable
from acupolicy.study.coding import Coding


def goal_words(goal: Goal, scores: ScoreTable) -> str:
    coding, utility = scores.coding, str(goal.utility)
    if scores.cost is not None:
        costs = [f"{weighted_mean(own, scores.sample_weight):.3g}" for own in np.atleast_2d(scores.cost.T)]
        by_arm = [f"{cost} for {label}" for cost, label in zip(costs, coding.arms, strict=False)]
        average = joined(by_arm) if len(costs) > 1 else costs[0]
        utility = re.sub(r", cost 0(?![.\d])", "", utility)
        utility += f", and the costs given for the rows ({average} on average)"
    prices = [f"{price:g} on {name}" for name, price in (scores.prices | goal.prices).items() if price]
    utility += f", and a price of {joined(prices)}" if prices else ""
    against = "an oracle who knows the true chances of help and harm for people like these"
    if goal.against == "current":
        against = "current practice"
    elif goal.against != "oracle":
        against = giving(coding, [int(goal.against == "always")])
    aim = f"the least worst-case loss against {against}, with {utility}"
    if asymmetry(goal.utility) == 0 and goal.confounding == 1:  # There is then no worst case.
        aim = f"the highest mean utility, with {utility}"
    if goal.caps is not None:
        aim = f"{aim}, and with {goal.caps.words()}" if goal.aim == "utility" else str(goal.caps)
    limits = " The odds ratio between the two outcomes is assumed to be {:g} to {:g}.".format(
        *goal.odds_ratio
    )
    hidden = f" The worst case includes hidden confounding of strength {goal.confounding:g}."
    return f"Goal: {aim}." + limits * (goal.odds_ratio != NO_LIMITS) + hidden * (goal.confounding > 1)


def allowance_words(strength: float) -> list[str]:
    words = (
        f"The figures allow for hidden causes that multiply or divide the odds of treatment by up to {strength:g}. "
        "Each then lies within a range, however large the study."
    )
    return [words] * (strength > 1)


def effect_words(units: Units, effects: Figures) -> str:
    coding = units.coding
    scale, size, error = (units.people, "+z,.0f", ",.0f") if coding.binary else (1, "+.3g", ".2g")

    def change(metric: Metric) -> str:
        effect, unit = effects[metric], f" {units.per}" * coding.binary
        interval = f"{scale * effect.ci_lower:{size}} to {scale * effect.ci_upper:{size}}"
        if metric.lower in effects:
            low, high = (f"{scale * effects[end].estimate:{size}}" for end in metric.ends)
            return f"by between {low} and {high}{unit} (allowing for chance, {interval})"
        estimate, std_error = scale * effect.estimate, scale * effect.std_error
        return f"by {estimate:{size}}{unit} (SE {std_error:{error}}, 95% interval {interval})"

    changes = [change(effect_of(arm)) + coding.where(arm) for arm in range(1, len(coding.arms))]
    measure = "the chance of a good outcome" if coding.binary else coding.outcome
    if not coding.has_arm_names:
        return f"On average, treatment changes {measure} {changes[0]}."
    first, *others = ((arm_name(coding, arm), own) for arm, own in enumerate(changes, 1))
    rest = "".join(f"; {name} {change}" for name, change in others)
    return f"On average, and against {arm_name(coding, 0)}, {first[0]} changes {measure} {first[1]}{rest}."


def adjustment_words(scores: ScoreTable) -> str:
    """Of many columns the last are named too, because that is where those of the design stand."""
    names = scores.adjusted_for or []
    if len(names) > 15:
        names = [*names[:9], f"{len(names) - 12:,} more", *names[-3:]]
    return f"Adjusted for: {', '.join(names)}."


def sample_words(run: Run, of_rule: bool = True) -> str:
    """Where each kind of figure comes from. Only those ``of_rule`` include the corrected ones."""
    heldout = run.plan.heldout
    said = ["In-sample figures come from the rows that chose the rule, and flatter it."]
    if isinstance(heldout, float):
        rows = count(int(run.main.held_out.sum()), "row")
        own = f"Held-out figures are for this very rule, on {rows} that had no part in learning it."
        return " ".join([own, *unseen_sites_words(run.scores), *said])
    said += [
        "Corrected figures are for this rule, with a model's estimate of each group's effect in place of the raw one."
    ] * of_rule
    if heldout is not None:
        times = f", repeated {len(run.judging)} times" * (len(run.judging) > 1)
        said.append(
            f"Held-out figures come from {heldout}-fold cross-validation{times}, in which the rule was learned anew "
            "without the rows that judge it. They estimate what this way of learning a rule achieves, not this "
            "one rule."
        )
        said += unseen_sites_words(run.scores)
    return " ".join(said)


def unseen_sites_words(scores: ScoreTable) -> list[str]:
    words = "Whole clusters were held out, so held-out figures are for sites or clusters that the rule did not see."
    return [words] * (scores.clusters is not None)


def harm_words(coding: Coding) -> str:
    fared = (
        "have a bad outcome, where they would have had a good one"
        if coding.binary
        else "fare worse than they would have"
    )
    return f'"Harmed" means people who {fared} with {arm_name(coding, 0)}. It is not a count of side effects.'


def caps_words(outcome: CapsOutcome, goal: Goal, units: Units) -> str:
    assert goal.caps is not None
    priced = goal.aim == "utility"
    aim = "worst-case loss" if priced else f"share {goal.caps.minimised.kind} at worst"
    if outcome.duality_gap is None:
        gap = "The duality gap is unknown, because the search is not exact."
    else:
        size = (
            f"{outcome.duality_gap:.3g}"
            if priced and not units.coding.binary
            else f"{units.people * outcome.duality_gap:.1f} {units.per}"
        )
        gap = (
            f"Duality gap {size}: no rule of this class within the caps lowers the "
            f"{aim} by more than that on the training rows."
        )
    aside = f"on {count(outcome.certifying_rows, 'row')} kept aside"
    capped = [metric.side_effect or "harm" for metric in goal.caps.certifiable]
    status = {
        None: "The rule meets the caps on the training rows.",
        True: f"The cap on {joined(capped or [''])} was certified {aside}.",
        False: f"No rule that would serve the goal better could be certified {aside}, so nobody is treated.",
    }
    return f"{status[outcome.certified]} {gap}"


def stability_words(stability: Stability, n_refits: int, units: Units) -> str:
    used = [f"{name} in {round(share * n_refits)}" for name, share in stability.usage.items()]
    listed = f" They use {', '.join(used[:12])}{', and others' * (len(used) > 12)}." if used else ""
    agreed = f"{units.count(stability.agreement)} of every {units.people:,} decisions"
    return f"The rules of {n_refits} refits agree with this one on {agreed}.{listed}"


def shares_given(figures: Figures, units: Units) -> str:
    """As in "treats 200", or "gives 'A' to 200 and 'B' to 800"."""
    coding, shares = units.coding, arm_shares(figures, units.coding)
    if not coding.has_arm_names:
        return f"treats {units.count(figures[TREATED].estimate)}"
    order = [*range(1, len(shares)), 0]
    return "gives " + joined(
        [f"{arm_name(coding, arm)} to {units.count(shares[arm])}" for arm in order if shares[arm] > 1e-12]
    )


def error_words(figures: Figures, units: Units) -> list[str]:
    """The bounds on those harmed and on those missed, unless there can be none."""
    coding, said = units.coding, []
    treatment, control = "their treatment" if coding.several else arm_name(coding, 1), arm_name(coding, 0)
    missing = f"miss {treatment}, which would have helped them"
    errors = {
        HARMED: f"be harmed, and fare worse with {treatment} than with {control}",
        MISSED: "have been helped only by another arm" if coding.several else missing,
    }
    for error, words in errors.items():
        lower, upper = figures[error.lower], figures[error.upper]
        least, most = map(units.count, sorted([lower.estimate, upper.estimate]))
        chance = f"(allowing for chance, {units.count(lower.ci_lower)} to {units.count(upper.ci_upper)})"
        people = (
            f"between {least} and {most} {units.per}"
            if lower.ci_lower > 0
            else f"perhaps nobody, and at worst {most} {units.per},"
        )
        sentence = f"{'as for this outcome, ' * (error == HARMED)}{people} would {words} {chance}."
        said += [capitalised(sentence)] * bool(upper.ci_upper)
    return said + [
        "Even a huge study gives only such a range. The outcomes above are already net of it."
    ] * bool(said)
