"""A rule against the rivals that clinicians have: what is done now, and treating the sickest."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.estimate import Estimate, weighted_mean, widened
from acupolicy.common.notes import Note
from acupolicy.effects.interaction import is_unbalanced
from acupolicy.effects.qini import queue_of
from acupolicy.evaluation.comparisons import EvaluationSample, mean_figures
from acupolicy.evaluation.metrics import (
    Figures,
    estimate_piece,
    estimate_values,
    outcome_values,
    refit_variance,
)
from acupolicy.minimax.current import under_current
from acupolicy.minimax.pieces import ONE, ZERO, ActionValues, Piece, given
from acupolicy.minimax.side_effects import extra_cases, extra_name
from acupolicy.rules.learning.splits import Split
from acupolicy.scores.table import ScoreTable
from acupolicy.study.outline import AS_GIVEN

# From the arm that is given now and the rule's: whether the rule departs from practice in this way.
DEPARTURES: dict[str, Callable[[int, int], bool]] = {
    "changed": lambda now, arm: now != arm,
    "started": lambda now, arm: now == 0 < arm,
    "stopped": lambda now, arm: arm == 0 < now,
    "switched": lambda now, arm: 0 < now != arm > 0,
}


def with_practice(scores: ScoreTable) -> ScoreTable | None:
    """Where none was named, an observational study has care as it was given."""
    if scores.current is not None:
        return scores
    return None if scores.nuisance is None or scores.stated else replace(scores, current=AS_GIVEN)


def gain_name(departure: str) -> str:
    return "outcome_vs_current" if departure == "changed" else f"outcome_from_{departure}"


def departure_figures(repeats: Sequence[EvaluationSample], returned: Floats) -> Figures:
    """For each way to depart from practice: the share of all people, and what it adds to their mean outcome.

    Like the share treated, these shares allow for how far the refits lie from the rule that is ``returned``.
    """
    each = []
    for sample in repeats:
        if (scores := with_practice(sample.scores)) is None:
            return {}
        values = _departures(scores)
        figures = {
            name: estimate_values(own, scores, sample.decisions, sample.refits)
            for name, own in values.items()
        }
        for name in values.keys() & DEPARTURES if sample.refits else ():
            own, *others = (
                weighted_mean(values[name].under(rule).score(scores), scores.sample_weight)
                for rule in (returned, *sample.refits)
            )
            figures[name] = widened(
                figures[name], float(np.sqrt(np.mean(np.square(np.subtract(others, own)))))
            )
        each.append(figures)
    return mean_figures(each)


def _departures(scores: ScoreTable) -> dict[str, ActionValues]:
    arms, gains = range(scores.n_arms), [ZERO, *outcome_values(scores).steps]
    by_name = {}
    for name, departs in list(DEPARTURES.items())[: 3 + scores.coding.several]:
        shares = [[ONE if departs(now, arm) else ZERO for now in arms] for arm in arms]
        changes = [[gains[arm] - gains[now] if departs(now, arm) else ZERO for now in arms] for arm in arms]
        for metric, pieces in ((name, shares), (gain_name(name), changes)):
            by_name[metric] = ActionValues.of([under_current(own, scores) for own in pieces])
    for name in scores.prices:
        steps = extra_cases(scores, name).steps
        by_name[extra_name(name, "_current")] = ActionValues(-under_current([ZERO, *steps], scores), steps)
    return by_name


def versus_risk(scores: ScoreTable, splits: Sequence[Split], decisions: Sequence[Floats]) -> Figures:
    """The held-out outcome and side effects, against treating as many by predicted risk.

    Each of one repeat's ``splits`` has its own rule. With several arms, those at risk get the arm that it gives most.
    """
    judged = np.any([split.held_out for split in splits], axis=0)
    departures = [_less_by_risk(split, own) for split, own in zip(splits, decisions, strict=True)]
    pooled = np.sum([own * split.held_out for split, own in zip(splits, departures, strict=True)], axis=0)[
        :, judged
    ]

    def difference(values: ActionValues) -> Estimate:
        extra = refit_variance(scores, values, departures) if len(splits) > 1 else 0.0
        piece: Piece = sum((step * own for step, own in zip(values.steps, pooled, strict=True)), ZERO)
        return estimate_piece(piece, scores, 0.95, extra)

    side_effects = {
        extra_name(name, "_risk"): difference(extra_cases(scores, name)) for name in scores.prices
    }
    return {"outcome_vs_risk": difference(outcome_values(scores))} | side_effects


def _less_by_risk(split: Split, decisions: Floats) -> Floats:
    """``[arm after the control, row]``: the chance of the arm under the rule, less that by risk."""
    scores, held_out = split.scores, split.held_out
    assert scores.nuisance is not None
    chances = np.array([given(decisions, arm) for arm in scores.treatments])
    arm, weights = int(np.argmax(chances @ scores.weights)), scores.weights
    offered: Bools = scores.rows_offered(arm + 1)
    treated = weighted_mean(chances.sum(axis=0), weights * held_out)
    share = min(1.0, treated / (weighted_mean(offered.astype(float), weights * held_out) or 1.0))
    queue = queue_of(-scores.nuisance.baseline[:, 0], np.where(offered, held_out, -1), weights)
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
