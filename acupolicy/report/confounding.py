"""What hidden confounding would overturn, in words."""

import math

from acupolicy.evaluation.result import Result
from acupolicy.report.names import giving

MAX_NAMED = 3


def strength_words(strength: float) -> str:
    """
    >>> [strength_words(value) for value in (1.004, 1.316, 12.34, math.inf)]
    ['1.004', '1.32', '12.3', 'over 1,000']
    """
    if math.isinf(strength):
        return "over 1,000"
    return f"{strength:.{3 if strength < 1.01 else 2 if strength < 10 else 1}f}"


def robustness(result: Result) -> str:
    """What would overturn a favourable verdict, where the propensity was fitted. Otherwise nothing."""
    scores, coding = result.scores, result.coding
    if not result.overturned:
        found = {own.how for own in result.comparisons}
        if scores.stated or scores.nuisance is None or "worse" in found or "better" not in found:
            return ""
        said = "This assumes no hidden confounder. How strong one would have to be is"
        if not coding.binary:
            return f"{said} known for binary outcomes only."
        unknown = f"{said} not known with a price on a side effect, or against current practice."
        return unknown * bool(result.goal.uncovered(scores.outline))
    arms = {own.metric: own.arm for own in result.comparisons}
    (first, least), *others = sorted(result.overturned.items(), key=lambda item: item[1])
    rest = ", ".join(f"{strength_words(own)} for {giving(coding, [arms[name]])}" for name, own in others)
    measure = "" if result.judged_in_outcomes else ", as your goal prices it"
    return (
        f"To overturn the lead over {giving(coding, [arms[first]])}{measure}, a hidden confounder would have to "
        f"multiply or divide the odds of {'each arm' if coding.several else 'treatment'} by {strength_words(least)}"
        f"{f' ({rest})' * bool(others)}. If the arms were randomised, there is none. {scale_words(result)}"
    ).strip()


def scale_words(result: Result) -> str:
    if (benchmarks := result.run.benchmarks) is None:
        return ""
    said = "For scale, the recorded covariates together typically move those odds by "
    said += strength_words(benchmarks.together)
    if not benchmarks.each:
        return f"{said}, and none clearly does so alone."
    *first, last = (
        f"{strength_words(own)} ({name})" for name, own in list(benchmarks.each.items())[:MAX_NAMED]
    )
    return f"{said}, and the strongest, given the others, by {', '.join(first)}{' and ' * bool(first)}{last}."
