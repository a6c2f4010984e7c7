"""A rule against the rivals that clinicians have: what is done now, and treating the sickest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.estimate import Estimate, weighted_mean
from acupolicy.common.notes import Note
from acupolicy.effects.interaction import is_unbalanced
from acupolicy.effects.qini import queue_of
from acupolicy.evaluation.comparisons import figures_of
from acupolicy.evaluation.measures import Measures
from acupolicy.evaluation.metrics import EvaluationSample, Figures, estimate_piece, refit_variance, swings_of
from acupolicy.minimax.bounds import PLUG_IN
from acupolicy.minimax.metric import CHANGED, DEPARTURES, Metric, extra_of, gain_vs
from acupolicy.minimax.pieces import ZERO, given
from acupolicy.rules.learning.goals import Goal
from acupolicy.rules.learning.splits import Split
from acupolicy.scores.table import ScoreTable
from acupolicy.study.study import AS_GIVEN


def departure_figures(repeats: Sequence[EvaluationSample], returned: Floats) -> Figures:
    """For each way to depart from practice: the share of all people, and what it adds to their mean outcome.

    Where no practice was named, an observational study has care as it was given. For ``returned``, see `figures_of`.
    """
    scores = repeats[0].scores
    if scores.current is None:
        if scores.nuisance is None or scores.stated:
            return {}
        repeats = [replace(own, scores=replace(own.scores, current=AS_GIVEN)) for own in repeats]
    metrics = [CHANGED, gain_vs("current")]
    for way in DEPARTURES[1:] if scores.coding.several else ("started", "stopped"):
        metrics += [Metric(way), Metric("outcome", "current", among=way)]
    metrics += [extra_of(name, "current") for name in scores.prices]
    return figures_of(repeats, Goal(), metrics, returned)


def versus_risk(scores: ScoreTable, splits: Sequence[Split], decisions: Sequence[Floats]) -> Figures:
    """The held-out outcome and side effects, against treating as many by predicted risk.

    Each of one repeat's ``splits`` has its own rule. With several arms, those at risk get the arm that it gives most.
    """
    judged = np.any([split.held_out for split in splits], axis=0)
    departures = [_less_by_risk(split, own) for split, own in zip(splits, decisions, strict=True)]
    pooled = np.sum([own * split.held_out for split, own in zip(splits, departures, strict=True)], axis=0)
    measures, swings = Measures(scores, Goal(), PLUG_IN, decisions[0][judged]), swings_of(departures)

    def difference(metric: Metric) -> Estimate:
        values = measures.values(metric)
        piece = sum((step * own[judged] for step, own in zip(values.steps, pooled, strict=True)), ZERO)
        return estimate_piece(piece, scores, extra_variance=refit_variance(scores, values, swings))

    metrics = [gain_vs("risk"), *(extra_of(name, "risk") for name in scores.prices)]
    return {metric: difference(metric) for metric in metrics}


def _less_by_risk(split: Split, decisions: Floats) -> Floats:
    """``[arm after the control, row]``: the chance of the arm under the rule, less that by risk."""
    scores, held_out = split.scores, split.held_out
    assert scores.nuisance is not None and scores.nuisance.first_pass is not None
    chances = np.array([given(decisions, arm) for arm in scores.treatments])
    arm, weights = int(np.argmax(chances @ scores.weights)), scores.weights
    offered: Bools = scores.rows_offered(arm + 1)
    treated = weighted_mean(chances.sum(axis=0), weights * held_out)
    share = min(1.0, treated / (weighted_mean(offered.astype(float), weights * held_out) or 1.0))
    # People are ranked only among those whom one model predicted. See `baseline_risk`.
    models = scores.nuisance.first_pass
    groups = 2 * (models.folds + 1) + held_out
    queue = queue_of(-models.control, np.where(offered, groups, -1), weights)
    chances[arm] -= offered * queue.among_first(share)
    return chances


def practice_doubts(scores: ScoreTable, seed: int) -> list[Note]:
    """Decisions that bear on who was treated, beyond the covariates, may confound."""
    now = None if scores.current is None else scores.current.decisions
    if now is None or not is_unbalanced(scores, np.rint(now).astype(int), seed):
        return []
    return [
        Note(
            "residual confounding",
            "The arms differ in what current practice would do, even after weighting.",
            "So it knows something that the covariates do not, or was recorded after treatment.",
            advice="If it was decided beforehand, make it a column of X that adjusts, and name that in `current=`.",
            doubt=True,
        )
    ]
