"""Figures in plain words."""

from acupolicy.common.text import count
from acupolicy.data.labels import Coding
from acupolicy.errors import Doubt
from acupolicy.evaluation.judging import Result, Stability
from acupolicy.evaluation.metrics import HELD_OUT, IN_SAMPLE, Figures
from acupolicy.learning.caps import CapsOutcome
from acupolicy.learning.goals import Caps, Goal
from acupolicy.learning.splits import Splits
from acupolicy.minimax.bounds import NO_LIMITS
from acupolicy.scores.estimate import Estimate

_RIVALS = {"never": "treating nobody", "always": "treating everybody"}


def clipped(share: float) -> float:
    """Noise can carry the estimate of a share past 0 or 1."""
    return min(max(share, 0.0), 1.0)


def goal_words(goal: Goal) -> str:
    against = _RIVALS.get(goal.against, "an oracle who knows who is helped and who is harmed")
    aim = goal.caps or f"the least worst-case loss against {against}, with {goal.utility}"
    limits = " The odds ratio between the two outcomes is assumed to be {:g} to {:g}.".format(
        *goal.odds_ratio
    )
    return f"Goal: {aim}." + limits * (goal.odds_ratio != NO_LIMITS)


def effect_words(effect: Estimate, coding: Coding) -> str:
    if not coding.binary:
        return (
            f"On average, treatment changes {coding.outcome} by {effect.estimate:+.3g} "
            f"(SE {effect.std_error:.2g}, 95% interval {effect.ci_lower:+.3g} to {effect.ci_upper:+.3g})."
        )
    return (
        f"On average, treatment changes the chance of a good outcome by {100 * effect.estimate:+.1f} points "
        f"(SE {100 * effect.std_error:.1f}, 95% interval {100 * effect.ci_lower:+.1f} to {100 * effect.ci_upper:+.1f})."
    )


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


def verdict(result: Result) -> str:
    doubted = any(isinstance(note, Doubt) for note in result.run.notes)
    return "Read the notes first: they put every figure in doubt. " * doubted + _comparison(result)


def _comparison(result: Result) -> str:
    """Whether the rule beats the two rules that need no data."""
    treated = result.figures[IN_SAMPLE]["treated"].estimate
    said = [f"The rule treats {'everybody' if treated else 'nobody'}."] if treated in (0, 1) else []
    if HELD_OUT not in result.figures:
        unjudged = "No rows were held out, so these in-sample figures do not say what the rule will do for new people."
        return " ".join([*said, unjudged])
    figures, caps = result.figures[HELD_OUT], result.goal.caps
    metric, sign, measure = (
        ("advantage", 1, "your goal") if caps is None else ("outcome", result.coding.sign, "mean outcome")
    )
    beaten, unbeaten, worse = [], [], []
    for rival, words in _RIVALS.items():
        gain = figures[f"{metric}_vs_{rival}"]
        low, high = sorted([sign * gain.ci_lower, sign * gain.ci_upper])
        if low > 0:
            beaten.append(words)
        else:
            unbeaten.append(words)
            worse += [words] * (high < 0)
    lead = f"Judged on held-out rows by {measure}, the rule"
    if unbeaten:
        said.append(f"{lead} is no better than {' or '.join(unbeaten)}, as far as these data can tell.")
    if worse:
        said.append(f"In fact it does worse than {' and than '.join(worse)}.")
    if beaten:
        said.append(f"{'It' if unbeaten else lead} does better than {' and than '.join(beaten)}.")
    return " ".join([*said, *([] if caps is None else _broken_caps(caps, figures))])


def _broken_caps(caps: Caps, figures: Figures) -> list[str]:
    return [
        f"On held-out rows the share {name.replace('_upper', ' at worst')} is {figures[name].estimate:.1%}, above "
        f"its cap of {100 * cap:g}%."
        + " To make the cap hold for new people, set a confidence."
        * (name == "harmed_upper" and not caps.confidence)
        for name, cap in caps.limits.items()
        if round(figures[name].estimate, 3) > cap
    ]


def caps_words(outcome: CapsOutcome, caps: Caps) -> str:
    share = caps.minimised.replace("_upper", " at worst")
    if outcome.duality_gap is None:
        gap = "The duality gap is unknown, because the search is not exact."
    else:
        gap = (
            f"Duality gap {100 * outcome.duality_gap:.2f} points: no rule of this class within the caps lowers the "
            f"share {share} by more than that on the training rows."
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


def per_thousand(figures: Figures, coding: Coding) -> list[str]:
    """What the rule does to 1,000 people, with 95% intervals."""
    treated = figures["treated"]
    sentences = [
        f"It treats {_people(treated.estimate)} "
        f"(95% interval {_people(treated.ci_lower)} to {_people(treated.ci_upper)})."
    ]
    for rival, words in _RIVALS.items():
        change = figures[f"outcome_vs_{rival}"]
        show = _more_or_fewer if coding.binary else "{:+.3g}".format
        effect = f"{show(change.estimate)} have a good outcome"
        if not coding.binary:
            effect = f"mean {coding.outcome} changes by {show(change.estimate)}"
        sentences.append(
            f"Against {words}, {effect} (95% interval {show(change.ci_lower)} to {show(change.ci_upper)})."
        )
    for error, words in (
        ("harmed", "are harmed by treatment"),
        ("missed", "miss a treatment that would have helped"),
    ):
        lower, upper = figures[f"{error}_lower"], figures[f"{error}_upper"]
        ends = sorted([lower.estimate, upper.estimate])
        sentences.append(
            f"Between {_people(ends[0])} and {_people(ends[1])} {words} (allowing for chance, "
            f"{_people(lower.ci_lower)} to {_people(upper.ci_upper)})."
        )
    return sentences


def _people(share: float) -> str:
    return f"{1000 * clipped(share):,.0f}"


def _more_or_fewer(share: float) -> str:
    people = f"{abs(1000 * share):,.0f}"
    return f"{people} {'fewer' if share < 0 and people != '0' else 'more'}"
