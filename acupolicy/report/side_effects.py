"""Side effects in words."""

import math

import pandas as pd

from acupolicy.common.estimate import Estimate
from acupolicy.evaluation.comparisons import clear_sign
from acupolicy.evaluation.metrics import ESTIMATE_COLUMNS, HELD_OUT, IN_SAMPLE, Figures
from acupolicy.evaluation.result import Result
from acupolicy.minimax.metric import TREATED, effect_of, extra_of
from acupolicy.report.names import arm_name, giving
from acupolicy.report.units import number_needed, units_of


def extra_words(result: Result, name: str, figure: Estimate, than: str = "") -> str:
    """As in "17 more cases of bleed per 1,000 (95% interval 13 more to 21 more)"."""
    scores, title = result.scores, result.label_of(name)
    units, ends = units_of(scores), (figure.estimate, figure.ci_lower, figure.ci_upper)
    size, low, high = (f"{units.cases(abs(own))} {'fewer' if own < 0 else 'more'}" for own in ends)
    binary = scores.side_effect(name).coding.binary
    what = f"cases of {title} {units.per}" if binary else f"units of {title} {units.per} people"
    return f"{size} {what}{than and f' than {than}'} (95% interval {low} to {high})"


def beside_benefit(result: Result, rival: int) -> list[str]:
    """Against the rival that the benefit is measured against. If that is not the control, against the control too."""
    figures, coding = result.this_rule.figures, result.coding
    if not (names := [name for name in result.prices if extra_of(name) in figures]):
        return []

    def against(arm: int) -> str:
        return ", and ".join(extra_words(result, name, figures[extra_of(name, arm)]) for name in names)

    said = [f"It also means {against(rival)}.", f"Against {giving(coding, [0])}, it brings {against(0)}."]
    return said if rival and figures[TREATED].estimate > 0 else said[:1]


def needed_to_harm(figures: Figures, name: str) -> float:
    """How many the rule treats for each extra case."""
    extra = figures[extra_of(name)].estimate
    return figures[TREATED].estimate / extra if extra > 0 else math.nan


def side_effect_table(result: Result) -> pd.DataFrame | None:
    samples = {HELD_OUT: result.figures.get(HELD_OUT), result.this_rule.sample: result.this_rule.figures}
    samples[IN_SAMPLE] = result.figures[IN_SAMPLE]
    rows = [
        {
            "name": name,
            "sample": sample,
            **vars(figures[extra_of(name)]),
            "nnh": needed_to_harm(figures, name),
        }
        | {"price": price, "flips_at_price": result.this_rule.flipping_prices[name]}
        for name, price in result.prices.items()
        for sample, figures in samples.items()
        if figures and extra_of(name) in figures
    ]
    columns = ["name", "sample", *ESTIMATE_COLUMNS, "nnh", "price", "flips_at_price"]
    return pd.DataFrame(rows, columns=columns) if rows else None


def side_effect_words(result: Result) -> list[str]:
    """For each: the number needed to harm, its price, and the price at which the decision would flip."""
    figures, said = result.this_rule.figures, []
    for name in (name for name in result.prices if extra_of(name) in figures):
        price, title, own = result.prices[name], result.label_of(name), figures[extra_of(name)]
        unit = "case" if result.scores.side_effect(name).coding.binary else "unit"
        if clear_sign(own) > 0 and (needed := needed_to_harm(figures, name)) >= 1:
            said.append(
                f"The rule causes one more {unit} of {title} for every {number_needed(needed)} people "
                "whom it treats (the number needed to harm)."
            )
        capped = result.goal.caps is not None and extra_of(name) in result.goal.caps.limits
        worth = (
            f"has the price {price:g}"
            if price
            else "has no price" + ", so the rule takes no heed of it" * (not capped)
        )
        said.append(f"Each {unit} of {title} {worth}.")
        said += flip_price_words(result, name)
    return said


def flip_price_words(result: Result, name: str) -> list[str]:
    if result.goal.aim != "utility":
        return []
    coding, arm, flip = result.coding, result.this_rule.whole_study[0], result.this_rule.flipping_prices[name]
    said = f"As one choice for everybody, the goal prefers {arm_name(coding, arm)}"
    effects = (result.effects[effect_of(own, name)] for own in result.scores.treatments)
    unsure = (
        "That is very uncertain, because the study does not show that treatment changes that side effect."
    )
    other = "another arm" if coding.several else arm_name(coding, 1 - arm)
    side, title = "below" if flip < result.prices[name] else "above", result.label_of(name)
    turn = f", and at a price on {title} {side} about {flip:.3g} it prefers {other}."
    return [
        said + (f" at any price on {title}." if math.isnan(flip) else turn),
        *[unsure] * (not any(map(clear_sign, effects))),
    ]
