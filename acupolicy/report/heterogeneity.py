"""The test of heterogeneity in words."""

from acupolicy.data.coding import Coding
from acupolicy.data.covariates import Covariates
from acupolicy.heterogeneity.exploration import Exploration
from acupolicy.heterogeneity.omnibus import LEVEL, HeterogeneityTest, Variation
from acupolicy.report.names import joined

_MAX_NAMED, _MAX_LISTED = 4, 5
_CLEAR = 0.01


def p_words(p_value: float) -> str:
    """The bootstrap cannot tell smaller values apart.

    >>> p_words(0.001), p_words(0.0361), p_words(0.5)
    ('p ≤ 0.001', 'p = 0.036', 'p = 0.50')
    """
    return "p ≤ 0.001" if p_value <= 0.001 else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"


def scale_of_test(coding: Coding) -> str:
    return "risk difference" if coding.binary else "mean difference"


def heterogeneity_words(study: Exploration) -> list[str]:
    test, coding = study.test, study.scores.coding
    overall, scale = test.overall, scale_of_test(coding)
    effect = f"{'any arm' + chr(39) + 's' if coding.several else 'the'} effect, as a {scale},"
    if not overall.shown:
        said = [
            f"The study does not show that {effect} varies between people ({p_words(overall.p_value)}).",
            "That does not prove it the same for all, because only a large study can detect variation.",
        ]
        if test.follows_risk:
            said.append(f"A single test of baseline risk does suggest it: {_risk_words(test, coding)}.")
        return said
    evidence = "clear" if overall.p_value <= _CLEAR else "some"
    effect = effect.replace("any arm's", "an arm's")
    said = [f"There is {evidence} evidence that {effect} varies between people ({p_words(overall.p_value)})."]
    if overall.clear_modifiers:
        said.append(
            f"Allowing for the number of covariates, it varies with {_named(overall, study.covariates)}."
        )
    else:
        said.append("No one covariate stands out, once their number is allowed for.")
    return said + _account(test, study)


def _named(variation: Variation, covariates: Covariates) -> str:
    names = variation.clear_modifiers
    shown = [f"{covariates.column(name).title} ({p_words(variation.modifiers[name])})" for name in names]
    return joined(shown[:_MAX_NAMED] + [f"{len(names) - _MAX_NAMED} more"] * (len(names) > _MAX_NAMED))


def _risk_words(test: HeterogeneityTest, coding: Coding) -> str:
    assert test.with_risk is not None
    what = "risk" if coding.binary else "outcome"
    return f"the effect varies with the {what} that is expected under the control ({p_words(test.with_risk)})"


def _account(test: HeterogeneityTest, study: Exploration) -> list[str]:
    """Whether baseline risk alone accounts for the variation."""
    if (beyond := test.beyond_risk) is None:
        return ["Without outcome models, the part of baseline risk in that was not tested."]
    coding, rest = study.scores.coding, p_words(beyond.p_value)
    if beyond.shown:
        others = beyond.clear_modifiers and beyond.clear_modifiers != test.overall.clear_modifiers
        which = f", with {_named(beyond, study.covariates)}" if others else ""
        return [
            f"Baseline risk alone does not account for it: it also varies among people of one risk ({rest}){which}."
        ]
    if not test.follows_risk:
        return ["The study cannot tell whether baseline risk accounts for it."]
    ratio = "risk ratio or odds ratio" if coding.binary else "ratio of means"
    return [
        f"Baseline risk could account for it: {_risk_words(test, coding)}, and nothing shows beyond that ({rest}).",
        f"A constant {ratio} also varies in this way.",
    ]


def modifier_rows(study: Exploration) -> list[list[str]]:
    """The first few, with a heading."""
    first = study.test.overall.modifiers.iloc[:_MAX_LISTED]
    rows = [
        [study.covariates.column(name).title, f"{p:.3f}{' *' * (p <= LEVEL)}"] for name, p in first.items()
    ]
    return [["Likeliest effect modifiers", "Adjusted p-value"], *rows]
