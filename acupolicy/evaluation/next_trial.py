"""The size of a trial that would confirm a rule against its best rival.

New people come from the study's population, and are randomised equally to the arms that the comparison needs. The
rule is then judged as `validate_policy` judges it, with a two-sided test at 5%. Covariates are taken to predict as well
as they did, follow-up to be as complete, and any clusters to be as large and as alike.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from acupolicy.common.estimate import variance_of_mean, weighted_mean
from acupolicy.errors import InputError
from acupolicy.evaluation.findings import CURRENT, RULE, Option
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.weighing import findings_of, goal_metric, goal_scale
from acupolicy.minimax.pieces import arms_given

USUAL_POWER = 0.8
NO_GAIN = "There is no gain to confirm."


@dataclass(frozen=True)
class NextTrial:
    """The rule's corrected ``gain`` over the ``rival``, by the goal, and the ``variance`` that one person has in it."""

    rival: Option
    gain: float
    variance: float
    arms: list[int]

    def size(self, power: float = USUAL_POWER) -> int:
        return math.ceil(float(ndtri(0.975) + ndtri(power)) ** 2 * self.variance / self.gain**2)


def next_trial(result: Result) -> NextTrial:
    """It raises an error that says why, if there is nothing to confirm."""
    found, goal, scores = findings_of(result), result.goal, result.scores
    if result.confounding > 1:
        raise InputError(
            "Under confounding the rule's gain is a range. Use refit(confounding=1) to size a trial."
        )
    if found.learned != RULE:
        raise InputError(f"{NO_GAIN} The learned rule treats everybody alike, so it is its own best rival.")
    # A trial takes the place of care as it was given, and so cannot be compared with it.
    rivals = [
        own
        for own in found.rivals
        if own != CURRENT or (scores.current and scores.current.decisions is not None)
    ]
    metrics = {rival: goal_metric(goal, scores, rival) for rival in rivals or [0]}
    scales = {rival: goal_scale(goal, scores, own) for rival, own in metrics.items()}
    gains = {rival: scales[rival] * result.this_rule.figures[own].estimate for rival, own in metrics.items()}
    if not gains[rival := min(gains, key=gains.__getitem__)] > 1e-12:
        raise InputError(f"{NO_GAIN} By its corrected figures, the rule does no better than its best rival.")

    sample = result.run.sample_of(result.learned, np.ones(len(scores), bool))
    piece = sample.piece(sample.measures(goal).values(metrics[rival])) * scales[rival]
    read = [arm for arm, slope in enumerate(piece.by_arm(scores.n_arms)) if np.any(slope)]
    arms = sorted({0, *read, *arms_given(sample.decisions)})
    terms, weights = piece.score(scores), scores.sample_weight
    if (nuisance := scores.nuisance) is not None:
        # All of a row's noise comes from its own arm, and its variance goes with 1 over the chance of that.
        modelled = piece.modelled(scores)
        terms = modelled + (terms - modelled) * np.sqrt(
            len(arms) * nuisance.in_own_arm(nuisance.propensities)
        )
    design_effect = variance_of_mean(terms, weights, scores.clusters) / variance_of_mean(terms, weights, None)
    variance = weighted_mean((terms - weighted_mean(terms, weights)) ** 2, weights) * max(1.0, design_effect)
    return NextTrial(rival, gains[rival], variance, arms)


def trial_if_any(result: Result) -> NextTrial | None:
    try:
        return next_trial(result)
    except InputError:
        return None
