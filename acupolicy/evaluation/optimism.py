"""Correct a rule's in-sample figures for its having been chosen on the same rows.

A search gives each arm where that arm's scores happen to be high, so the rule's in-sample figures hold some of their
noise. That is its optimism. The shrunken model of the effect is a posterior mean, which selection does not bias, so
what the scores have beyond it estimates the noise. A rule that gives everybody one arm keeps its raw figures, so
the choice of that arm is not allowed for. The correction rests on a model, so it is never called held-out.
"""

from dataclasses import replace

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.estimate import Estimate, weighted_mean, widened
from acupolicy.evaluation.measures import metrics_of
from acupolicy.evaluation.metrics import EvaluationSample, Figures, spanned
from acupolicy.minimax.metric import REGRET, Metric, effect_of
from acupolicy.minimax.pieces import EFFECT, ActionValues, given
from acupolicy.minimax.shares import extra_cases
from acupolicy.rules.learning.goals import Goal
from acupolicy.scores.table import ScoreTable

CORRECTED = "corrected"
# The model may be wrong, so a correction has a standard error of this share of its size.
_RELATIVE_ERROR = 0.3


def smoothed_scores(raw: ScoreTable, shrunken: ScoreTable) -> ScoreTable:
    """The raw table, with the arms differing as the model has it. Each arm keeps its mean, and each row its pieces."""
    effects = shrunken.gammas - shrunken.gammas[:, :1]
    offered = np.ones(effects.shape) if raw.offered is None else 1.0 * raw.offered
    weights = offered if raw.sample_weight is None else offered * raw.sample_weight[:, None]
    gaps = raw.gammas - raw.gammas[:, :1] - effects
    effects = offered * (effects + (weights * gaps).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300))
    gammas = raw.gammas.mean(axis=1, keepdims=True) + effects - effects.mean(axis=1, keepdims=True)
    side = {name: smoothed_scores(raw.side_effect(name), own) for name, own in shrunken.side_scores.items()}
    raw = replace(raw, side_scores=side)
    if raw.bounds is None or shrunken.bounds is None:
        return replace(raw, gammas=gammas)
    return replace(
        raw, gammas=gammas, bounds=np.stack([raw.bounds[..., 0], shrunken.bounds[..., 1]], axis=-1)
    )


def selected_noise(judged: EvaluationSample, smoothed: ScoreTable, goal: Goal) -> dict[Metric, Floats]:
    """For each metric and each arm's effect, the noise in each row's term. Over all rows, any one arm's is 0."""
    raw, decisions = judged.scores, judged.decisions

    def centred(values: Floats) -> Floats:
        return values - weighted_mean(values, raw.sample_weight)

    def noise_of(ours: ActionValues, theirs: ActionValues) -> Floats:
        steps = ours.scores(raw) - theirs.scores(smoothed)
        chosen = (centred(steps[:, arm]) * given(decisions, arm) for arm in raw.treatments)
        return sum(chosen, centred(ours.base.score(raw) - theirs.base.score(smoothed)))

    by_raw, by_model = judged.measures(goal), replace(judged, scores=smoothed).measures(goal)
    noise = {
        metric: noise_of(by_raw.values(metric), by_model.values(metric)) for metric in metrics_of(raw, goal)
    }
    for arm in raw.treatments:
        effects = {effect_of(arm): EFFECT.for_arm(arm) * raw.coding.sign}
        effects |= {effect_of(arm, name): extra_cases(raw, name).steps[arm - 1] for name in raw.prices}
        noise |= {metric: centred(own.score(raw) - own.score(smoothed)) for metric, own in effects.items()}
    # A bound with no terms of its own has the noise of the figure that it bounds.
    return {end: own for metric, own in noise.items() for end in metric.ends} | noise


def corrected(figures: Figures, noise: dict[Metric, Floats], weights: Floats | None, rows: Bools) -> Figures:
    """The in-sample figures of these rows, less the mean of their noise."""
    own = None if weights is None else weights[rows]
    moved = {
        metric: _less(figure, weighted_mean(noise[metric][rows], own)) for metric, figure in figures.items()
    }
    regret = figures.get(REGRET)
    if regret is not None and (regret.estimate == regret.ci_lower == 0 or moved[REGRET].ci_upper < 0):
        # An estimate that was raised to 0 says only how high the loss may be.
        moved[REGRET] = replace(regret, ci_upper=max(regret.ci_upper, moved[REGRET].ci_upper))
    return spanned(moved)


def _less(figure: Estimate, optimism: float) -> Estimate:
    if not abs(optimism) > 1e-12 * max(1.0, abs(figure.estimate)):
        return figure
    moved = Estimate(
        figure.estimate - optimism, figure.std_error, figure.ci_lower - optimism, figure.ci_upper - optimism
    )
    return widened(moved, _RELATIVE_ERROR * optimism)


def control_scores(raw: ScoreTable, noise: dict[Metric, Floats]) -> Floats:
    """Each row's score under the control, in the outcome's units, to go with the corrected effects.

    A search selects the noise in the effects, and hardly that in the mean outcome which was seen. So that mean is
    kept, and the arm that fewer people had takes more of the correction.
    """
    if raw.nuisance is not None:
        chances = raw.nuisance.propensities
    else:  # The variance of an arm's scores goes with 1 over its chance.
        precisions = 1 / ((raw.gammas - raw.fitted_means).var(axis=0) + 1e-300)
        chances = precisions[None] / precisions.sum()
    shift = (chances.T[1:] * [noise[effect_of(arm)] for arm in raw.treatments]).sum(axis=0)
    return np.asarray(raw.coding.sign * raw.gammas[:, 0] + shift - weighted_mean(shift, raw.sample_weight))
