"""The test of heterogeneity, in words and as a table."""

import pandas as pd

from acupolicy.common.text import joined
from acupolicy.effects.exploration import Exploration
from acupolicy.effects.omnibus import LEVEL, Variation
from acupolicy.minimax.metric import effect_of
from acupolicy.report.labels import format_of
from acupolicy.report.names import arm_name, measure_words
from acupolicy.report.sentences import say
from acupolicy.report.tables import Column, Format, Table
from acupolicy.report.units import units_of
from acupolicy.study.coding import Coding
from acupolicy.study.covariates import Covariates

_MAX_NAMED, _MAX_LISTED = 4, 5
# No constant ratio changes sign. An opposite effect of this share of the larger one is taken for such a change.
_REVERSAL = 0.15


def p_words(p_value: float) -> str:
    """The bootstrap cannot tell smaller values apart.

    >>> p_words(0.001), p_words(0.0361), p_words(0.5)
    ('p ≤ 0.001', 'p = 0.036', 'p = 0.50')
    """
    return "p ≤ 0.001" if p_value <= 0.001 else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"


def scale_of_test(coding: Coding) -> str:
    return "risk difference" if coding.binary else "mean difference"


def heterogeneity_words(study: Exploration, confounding: float = 1.0, label: str = "") -> list[str]:
    test, coding, units = study.test, study.scores.coding, units_of(study.scores)
    between = None if test.overall.clear_modifiers or not test.overall.shown else study.between_clusters
    said = [
        say(
            "effects.variation",
            test=test,
            p=p_words,
            named=lambda variation: _named(variation, study.covariates),
            scale=scale_of_test(coding),
            arm=arm_name(coding, test.overall.arm) if coding.several else None,
            between=between if between is not None and between <= LEVEL else None,
        )
    ]
    if test.ends is not None and test.follows_risk and not (test.beyond_risk and test.beyond_risk.shown):
        arm, low, high = test.ends
        smaller, larger = sorted((low, high), key=abs)
        change = format_of(effect_of(arm), units).text
        said.append(
            say(
                "effects.by_risk",
                arm=arm_name(coding, arm),
                measure=measure_words(units, label),
                low=change(coding.sign * low),
                high=change(coding.sign * high),
                reverses=smaller * larger < 0 and abs(smaller) > _REVERSAL * abs(larger),
                falls=coding.binary and abs(low) > abs(high),
            )
        )
    return [*said, say("effects.nothing_hidden", what="test")] if confounding > 1 else said


def _named(variation: Variation, covariates: Covariates) -> str:
    names = variation.clear_modifiers
    shown = [f"{covariates.column(name).title} ({p_words(variation.modifiers[name])})" for name in names]
    return joined([*shown[:_MAX_NAMED], f"{len(names) - _MAX_NAMED} more"] if shown[_MAX_NAMED:] else shown)


def modifier_table(study: Exploration) -> Table:
    first = study.test.overall.modifiers.iloc[:_MAX_LISTED]
    frame = pd.DataFrame(
        {"name": [study.covariates.column(name).title for name in first.index], "p": list(first)}
    )
    return Table(
        frame, [Column("Likeliest effect modifiers", "name"), Column("Adjusted p-value", "p", Format(3))]
    )
