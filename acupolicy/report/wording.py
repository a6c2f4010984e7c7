"""Figures in plain words."""

from collections.abc import Sequence

from acupolicy.common.text import count
from acupolicy.data.coding import Coding
from acupolicy.evaluation.confounding_bounds import ENDS, end_of
from acupolicy.evaluation.metrics import Figures, effect_names
from acupolicy.evaluation.result import Stability
from acupolicy.learning.constraints.lagrangian import CapsOutcome
from acupolicy.learning.goals import Goal
from acupolicy.learning.splits import Splits
from acupolicy.minimax.bounds import NO_LIMITS
from acupolicy.report.units import Units, units_of
from acupolicy.scores.table import ScoreTable


def giving(coding: Coding, arms: Sequence[int], joint: str = "or") -> str:
    """Words for the rules that give everybody one of these arms."""
    if not coding.several:
        return f" {joint} ".join(
            ("treating nobody", "treating everybody")[arm] + coding.where(arm) for arm in arms
        )
    *first, last = (coding.adjectives[arm] + coding.where(arm) for arm in arms)
    return "giving everybody " + (f"any one of {', '.join(first)} and {last}" if first else last)


def clipped(share: float) -> float:
    """Noise can carry the estimate of a share past 0 or 1."""
    return min(max(share, 0.0), 1.0)


def goal_words(goal: Goal, coding: Coding) -> str:
    against = "an oracle who knows the true chances of help and harm for people like these"
    if goal.against != "oracle":
        against = giving(coding, [int(goal.against == "always")])
    aim = f"the least worst-case loss against {against}, with {goal.utility}"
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


def effect_words(scores: ScoreTable, effects: Figures) -> str:
    coding, digits = scores.coding, units_of(scores).decimals
    scale, size, error = (100, f"+.{digits}f", f".{digits}f") if coding.binary else (1, "+.3g", ".2g")

    def change(name: str) -> str:
        effect, unit = effects[name], " points" * coding.binary
        interval = f"{scale * effect.ci_lower:{size}} to {scale * effect.ci_upper:{size}}"
        if end_of(name, "lower") in effects:
            low, high = (f"{scale * effects[end_of(name, end)].estimate:{size}}" for end in ENDS)
            return f"by between {low} and {high}{unit} (allowing for chance, {interval})"
        estimate, std_error = scale * effect.estimate, scale * effect.std_error
        return f"by {estimate:{size}}{unit} (SE {std_error:{error}}, 95% interval {interval})"

    changes = [change(name) + coding.where(arm) for arm, name in enumerate(effect_names(coding), 1)]
    measure = "the chance of a good outcome" if coding.binary else coding.outcome
    if not coding.several:
        return f"On average, treatment changes {measure} {changes[0]}."
    first, *others = zip(coding.adjectives[1:], changes, strict=True)
    rest = "".join(f"; {name} {change}" for name, change in others)
    return f"On average, and against the control, {first[0]} changes {measure} {first[1]}{rest}."


def adjustment_words(scores: ScoreTable) -> str:
    """Of many columns the last are named too, because that is where those of the design stand."""
    names = scores.adjusted_for or []
    if len(names) > 15:
        names = [*names[:9], f"{len(names) - 12:,} more", *names[-3:]]
    return f"Adjusted for: {', '.join(names)}."


def sample_words(splits: Splits) -> str:
    heldout, n_held_out = splits.plan.heldout, int(splits.main.held_out.sum())
    if heldout is None:
        return "In-sample figures come from the rows that chose the rule."
    if isinstance(heldout, float):
        source = f"are for this very rule, on {count(n_held_out, 'row')} that had no part in learning it"
    else:
        source = (
            f"come from {heldout}-fold cross-validation, in which everything was learned anew without the rows "
            "that judge it. They estimate what this way of learning a rule achieves, not this one rule"
        )
    return f"Held-out figures {source}. In-sample figures come from the rows that chose the rule, and flatter it."


def caps_words(outcome: CapsOutcome, goal: Goal, coding: Coding) -> str:
    priced = goal.aim == "utility"
    aim = "worst-case loss" if priced else f"share {goal.aim.replace('_upper', ' at worst')}"
    if outcome.duality_gap is None:
        gap = "The duality gap is unknown, because the search is not exact."
    else:
        size = (
            f"{outcome.duality_gap:.3g}"
            if priced and not coding.binary
            else f"{100 * outcome.duality_gap:.2f} points"
        )
        gap = (
            f"Duality gap {size}: no rule of this class within the caps lowers the "
            f"{aim} by more than that on the training rows."
        )
    aside = f"on {count(outcome.certifying_rows, 'row')} kept aside"
    status = {
        None: "The rule meets the caps on the training rows.",
        True: f"The cap on harm was certified {aside}.",
        False: f"No rule that treats anybody could be certified {aside}, so nobody is treated.",
    }
    return f"{status[outcome.certified]} {gap}"


def stability_words(stability: Stability, n_refits: int) -> str:
    used = [f"{name} in {round(share * n_refits)}" for name, share in stability.usage.items()]
    listed = f" They use {', '.join(used[:12])}{', and others' * (len(used) > 12)}." if used else ""
    return f"The rules of {n_refits} refits agree with this one on {stability.agreement:.0%} of decisions.{listed}"


def per_thousand(figures: Figures, units: Units) -> list[str]:
    """What the rule does to 1,000 people, or to more if the outcome is rare, with 95% intervals."""

    def people(share: float) -> str:
        return f"{units.people * clipped(share):,.0f}"

    def more_or_fewer(share: float) -> str:
        return f"{people(abs(share))} {'fewer' if share < 0 and people(-share) != '0' else 'more'}"

    treated, coding = figures["treated"], units.coding
    sentences = [
        f"It treats {people(treated.estimate)} (95% interval {people(treated.ci_lower)} to {people(treated.ci_upper)})."
    ]
    if coding.several:
        shares = {
            name: figures[f"share:{label}"].estimate
            for name, label in zip(coding.adjectives, coding.arms, strict=True)
        }
        given = [f"{name} to {people(share)}" for name, share in shares.items() if share > 0]
        sentences = [f"It gives {', '.join(given[:-1])}{' and ' * (len(given) > 1)}{given[-1]}."]
    for arm, rival in enumerate(coding.rivals):
        name = f"outcome_vs{rival}"
        change, words = figures[name], giving(coding, [arm])
        if change.ci_lower == change.ci_upper == 0:  # The rule is that one.
            continue
        show = more_or_fewer if coding.binary else "{:+.3g}".format
        effect = f"{show(change.estimate)} have a good outcome"
        if not coding.binary:
            effect = f"mean {coding.outcome} changes by {show(change.estimate)}"
        chance = "95% interval"
        if end_of(name, "lower") in figures:
            low, high = (show(figures[end_of(name, end)].estimate) for end in ENDS)
            effect, chance = f"between {low} and {high} have a good outcome", "allowing for chance,"
        sentences.append(
            f"Against {words}, {effect} ({chance} {show(change.ci_lower)} to {show(change.ci_upper)})."
        )
    errors = {"harmed": "are harmed by treatment", "missed": "miss a treatment that would have helped"}
    if coding.several:
        errors = {
            "harmed": "fare worse than on the control",
            "missed": "would have been helped only by another arm",
        }
    for error, words in errors.items():
        lower, upper = figures[f"{error}_lower"], figures[f"{error}_upper"]
        ends = sorted([lower.estimate, upper.estimate])
        chance = f"(allowing for chance, {people(lower.ci_lower)} to {people(upper.ci_upper)})"
        some = f"Between {people(ends[0])} and {people(ends[1])} {words} {chance}."
        sentences.append(some if upper.ci_upper else f"None {words}.")
    return sentences
