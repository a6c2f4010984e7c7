"""One test of the hypothesis that the effect is the same for everybody, and the covariates that speak against it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.parallel import one_blas_thread
from acupolicy.data.axes import RankedCovariates, as_ranks
from acupolicy.data.covariates import Covariates
from acupolicy.heterogeneity import patterns
from acupolicy.heterogeneity.bootstrap import ScoreTest, SignFlips, p_value, sign_flips, step_down_p_values
from acupolicy.heterogeneity.risk import baseline_risk, effect_weights, outcome_precision, pooled_outcome
from acupolicy.nuisance.folds import seed_for
from acupolicy.scores.table import ScoreTable

LEVEL = 0.05
# The prior chance of each kind of variation, given that there is some.
_PRIOR = {"covariate": 0.3, "slopes": 0.15, "product": 0.08, "region": 0.22, "risk": 0.25}
_BINS = 16


@dataclass(frozen=True, eq=False)
class Variation:
    """The evidence against one null hypothesis. ``modifiers`` has each covariate's p-value, the clearest first."""

    p_value: float
    modifiers: pd.Series

    @property
    def shown(self) -> bool:
        return self.p_value <= LEVEL

    @property
    def clear_modifiers(self) -> list[str]:
        return list(self.modifiers.index[self.modifiers <= LEVEL])


@dataclass(frozen=True, eq=False)
class HeterogeneityTest:
    """The tests of any variation, of variation ``with_risk``, and of variation ``beyond_risk``.

    The last two need outcome models, and the last is made only if there is variation to account for.
    """

    overall: Variation
    with_risk: float | None = None
    beyond_risk: Variation | None = None

    @property
    def follows_risk(self) -> bool:
        return self.with_risk is not None and self.with_risk <= LEVEL


@one_blas_thread
def heterogeneity_test(scores: ScoreTable, covariates: Covariates, seed: int) -> HeterogeneityTest:
    flips = sign_flips(len(scores), scores.clusters, seed_for(seed, "heterogeneity"))
    ranked, tests = as_ranks(covariates, _BINS), _score_tests(scores, flips)
    if (risk := baseline_risk(scores)) is None:
        return HeterogeneityTest(_variation(tests, ranked))
    # Along risk the outcome's variance changes greatly, so there the rows count by their precision.
    weighted, curves = _score_tests(scores, flips, outcome_precision(scores)), _curves(risk, scores)
    # If the effect is the same for everybody, the pooled outcome is the baseline one but for a constant.
    overall = _variation(tests, ranked, _evidence_along(weighted, _curves(pooled_outcome(scores), scores)))
    with_risk = p_value(_evidence_along(weighted, curves))
    if not (overall.shown or with_risk <= LEVEL):
        return HeterogeneityTest(overall, with_risk)
    return HeterogeneityTest(
        overall, with_risk, _variation(_score_tests(scores, flips, terms=curves), ranked)
    )


def _score_tests(
    scores: ScoreTable, flips: SignFlips, precision: Floats | float = 1.0, terms: Sequence[Floats] = ()
) -> list[ScoreTest]:
    """One for each arm that was offered to anybody."""
    return [
        ScoreTest(effects, precision * effect_weights(scores, arm), flips, terms)
        for arm, effects in enumerate(scores.effects, 1)
        if scores.rows_offered(arm).any()
    ]


def _curves(risk: Floats, scores: ScoreTable) -> list[Floats]:
    """The effect's form under a constant ratio of risks or means, and under a constant odds ratio."""
    if not risk.std() > 1e-9 * np.abs(risk).max():
        return []
    curves = [risk, risk * (1 - risk) if scores.coding.binary else rankdata(risk)]
    return [(curve - curve.mean()) / curve.std() for curve in curves if curve.std() > 0]


def _evidence_along(tests: Sequence[ScoreTest], curves: Sequence[Floats]) -> Floats:
    if not curves:
        return np.zeros(len(tests[0].flips.signs))
    matrix, prior = np.array(curves), np.full((len(curves), 1), 1 / len(curves))

    def sums(rows: Ints, values: Floats, power: int) -> Floats:
        return np.asarray(matrix[:, rows] ** power @ values)

    each = [patterns.bayes_factors(test, test.contributions(sums)[0], prior)[:, 0] for test in tests]
    return np.asarray(np.mean(each, axis=0))


def _variation(tests: Sequence[ScoreTest], ranked: RankedCovariates, risk: Floats | float = 0.0) -> Variation:
    by_covariate = np.zeros((len(tests[0].flips.signs), len(ranked.names)))
    overall = np.zeros(len(by_covariate)) + _PRIOR["risk"] * risk
    for test in tests:
        alone, slopes = patterns.single_covariates(test, ranked)
        own = (_PRIOR["covariate"] * alone + _PRIOR["product"] * patterns.products(test, ranked)) / len(tests)
        others = (_PRIOR["slopes"] * slopes + _PRIOR["region"] * patterns.regions(test, ranked)) / len(tests)
        overall, by_covariate = overall + own.mean(axis=1) + others, by_covariate + own
    # No covariate is declared to matter unless the effect is declared to vary.
    adjusted = np.maximum(step_down_p_values(by_covariate), p_value(overall))
    order = np.argsort(-by_covariate[0], kind="stable")
    return Variation(p_value(overall), pd.Series(adjusted, ranked.names).iloc[order])
