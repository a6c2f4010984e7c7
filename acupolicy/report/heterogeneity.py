"""The test of heterogeneity in words."""

from acupolicy.effects.exploration import Exploration
from acupolicy.effects.omnibus import LEVEL, Variation
from acupolicy.report.names import arm_name, counted_outcome, joined, more_or_fewer, so_many
from acupolicy.report.units import units_of
from acupolicy.study.coding import Coding
from acupolicy.study.covariates import Covariates

_MAX_NAMED, _MAX_LISTED = 4, 5
_CLEAR = 0.01
# No constant ratio changes sign. An opposite effect of this share of the larger one is taken for such a change.
_REVERSAL = 0.15
_MODIFIES = "so risk itself, or something that goes with it, may modify the effect"


def p_words(p_value: float) -> str:
    """The bootstrap cannot tell smaller values apart.

    >>> p_words(0.001), p_words(0.0361), p_words(0.5)
    ('p ≤ 0.001', 'p = 0.036', 'p = 0.50')
    """
    return "p ≤ 0.001" if p_value <= 0.001 else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"


def scale_of_test(coding: Coding) -> str:
    return "risk difference" if coding.binary else "mean difference"


def heterogeneity_words(study: Exploration, confounding: float = 1.0) -> list[str]:
    test, coding = study.test, study.scores.coding
    overall, p = test.overall, p_words(test.overall.p_value)
    scale = f", as a {scale_of_test(coding)},"
    hidden = ["The test allows for no hidden confounding."] * (confounding > 1)
    if not overall.shown:
        whose = " of any arm" * coding.several
        said = [
            f"The study does not show that the effect{whose}{scale} varies between people ({p}).",
            "That does not prove it the same for all, because only a large study can detect variation.",
        ]
        if test.follows_risk:
            said += [
                f"A single test of baseline risk does suggest it ({p_words(test.with_risk or 0)}).",
                _ends(study),
            ]
        return said + hidden
    evidence = "clear" if overall.p_value <= _CLEAR else "some"
    said = [f"There is {evidence} evidence that the effect{scale} varies between people ({p})."]
    said += [f"It is clearest for {arm_name(coding, overall.arm)}."] * coding.several
    if overall.clear_modifiers:
        said.append(
            f"Allowing for the number of covariates, it varies with {_named(overall, study.covariates)}."
        )
    else:
        said.append("No one covariate stands out, once their number is allowed for.")
        if (between := study.between_clusters) is not None and between <= LEVEL:
            said.append(f"The effect does differ between the clusters ({p_words(between)}).")
    return said + _account(study) + hidden


def _named(variation: Variation, covariates: Covariates) -> str:
    names = variation.clear_modifiers
    shown = [f"{covariates.column(name).title} ({p_words(variation.modifiers[name])})" for name in names]
    return joined(shown[:_MAX_NAMED] + [f"{len(names) - _MAX_NAMED} more"] * (len(names) > _MAX_NAMED))


def _ends(study: Exploration) -> str:
    """Which end of the range of risk gains, in figures."""
    assert study.test.ends is not None
    (arm, *effects), units, coding = study.test.ends, units_of(study.scores), study.scores.coding
    if not coding.binary:
        low, high = (units.amount(coding.sign * own, "+") for own in effects)
        return (
            f"With {arm_name(coding, arm)}, mean {coding.outcome} changes by {high} in the quarter with the worst "
            f"outlook, and by {low} in that with the best."
        )
    sign, counted = counted_outcome(coding)
    low, high = (more_or_fewer(sign * own, units) for own in effects)
    return (
        f"In the quarter at highest risk of a poor outcome, {arm_name(coding, arm)} brings {so_many(high, counted)} "
        f"{units.per}, and in that at lowest risk {low}."
    )


def _account(study: Exploration) -> list[str]:
    """Whether baseline risk alone accounts for the variation."""
    test = study.test
    if (beyond := test.beyond_risk) is None or test.ends is None:
        return ["Without outcome models, the part of baseline risk in that was not tested."]
    rest = p_words(beyond.p_value)
    if beyond.shown:
        others = beyond.clear_modifiers and beyond.clear_modifiers != test.overall.clear_modifiers
        which = f", with {_named(beyond, study.covariates)}" if others else ""
        return [
            f"Baseline risk alone does not account for it: it also varies among people of one risk ({rest}){which}."
        ]
    if not test.follows_risk:
        return ["The study cannot tell whether baseline risk accounts for it."]
    along = p_words(test.with_risk or 0)
    said = f"Baseline risk could account for it ({along}), and nothing shows beyond that ({rest})."
    return [said, _ends(study), *_as_a_ratio(*test.ends[1:], study.scores.coding)]


def _as_a_ratio(low: float, high: float, coding: Coding) -> list[str]:
    """Whether one ratio for all would give these effects on those at lowest and at highest risk."""
    smaller, larger = sorted((low, high), key=abs)
    if smaller * larger < 0 and abs(smaller) > _REVERSAL * abs(larger):
        return [f"No constant ratio changes sign, {_MODIFIES}."]
    if coding.binary and abs(low) > abs(high):
        return [f"A constant risk ratio would do more at higher risk, {_MODIFIES}."]
    return ["Even a treatment with one ratio of risks or means for all has an effect that varies with risk."]


def modifier_rows(study: Exploration) -> list[list[str]]:
    """The first few, with a heading."""
    first = study.test.overall.modifiers.iloc[:_MAX_LISTED]
    rows = [
        [study.covariates.column(name).title, f"{p:.3f}{' *' * (p <= LEVEL)}"] for name, p in first.items()
    ]
    return [["Likeliest effect modifiers", "Adjusted p-value"], *rows]
