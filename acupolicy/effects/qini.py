"""The Qini curve: what is gained by treating those first whom a model expects to gain most.

Ordinary cross-validation gives no valid test of its area, because each fold helps to rank the others. So the folds
come in sequence, and each is ranked by a model of the earlier ones alone (Wager, arXiv 2405.05534).
"""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Floats, Ints
from acupolicy.common.estimate import Estimate, averaged, independent_units, weighted_mean
from acupolicy.common.parallel import run_tasks
from acupolicy.effects.effect_model import with_baseline
from acupolicy.effects.risk import baseline_risk, effect_weights, pooled_outcome
from acupolicy.minimax.bounds import OddsRatio, each_arms_bounds
from acupolicy.minimax.pieces import EFFECT, Piece
from acupolicy.nuisance.axes import RankedCovariates, as_ranks
from acupolicy.nuisance.folds import assign_folds, seed_for
from acupolicy.nuisance.single_effects import fit_effects
from acupolicy.scores.table import ScoreTable
from acupolicy.study.covariates import Covariates

# More folds would let the models learn from little more than half of the rows, at a fit for each.
_FOLDS = 5
_SHARES = np.arange(21) / 20  # Steps of 5%: enough for a curve, and few enough for a table.


@dataclass(frozen=True, eq=False)
class Queue:
    """The share of people who come before each row, and ``after`` it. Ties share a place.

    A row ``stands`` for so many in the comparison with a random order: 0 if it only helped to rank the others.
    """

    before: Floats
    after: Floats
    stands: Floats

    def among_first(self, share: float) -> Floats:
        return np.asarray(np.clip((share - self.before) / (self.after - self.before), 0, 1))

    def lead(self, share: float) -> Floats:
        """How much likelier each row is to be among this first share than under a random order."""
        return self.stands * (self.among_first(share) - share)

    @property
    def mean_lead(self) -> Floats:
        """Over all shares."""
        return self.stands * (1 - self.before - self.after) / 2


def queue_of(priority: Floats, groups: Ints, weights: Floats) -> Queue:
    """Within each group, the highest priority comes first. A group below 0 takes no part."""
    before, after = np.zeros(len(priority)), np.ones(len(priority))
    for rows in (groups == group for group in range(groups.max() + 1)):
        if rows.any():
            places = np.unique(-priority[rows], return_inverse=True)[1]
            ends = np.cumsum(sizes := np.bincount(places, weights[rows]) / weights[rows].sum())
            before[rows], after[rows] = (ends - sizes)[places], ends[places] + 1e-15
    return Queue(before, after, (groups >= 0) / (weighted_mean((groups >= 0).astype(float), weights) or 1.0))


@dataclass(frozen=True, eq=False)
class QiniCurves:
    """The curve of each arm after the control, and the areas above its straight line: by effect, and by risk.

    A user's own ranking has its ``score_areas``, and ours exceed those by the ``leads``.
    """

    table: pd.DataFrame
    areas: dict[str, Estimate]
    risk_areas: dict[str, Estimate]
    score_areas: dict[str, Estimate] = field(default_factory=dict)
    leads: dict[str, Estimate] = field(default_factory=dict)


def qini_curves(
    scores: ScoreTable,
    features: Covariates,
    odds_ratio: OddsRatio,
    seed: int,
    repeats: int,
    n_jobs: int | None,
    score: Floats | None = None,
) -> QiniCurves:
    tables, areas, risk_areas, score_areas, leads = [], {}, {}, {}, {}
    rankings = {"by_risk": baseline_risk(scores)} | ({} if score is None else {"by_score": score})
    for arm, label in enumerate(scores.coding.arms[1:], 1):
        if not (rows := scores.rows_offered(arm)).any():
            continue
        own, ranked = scores.take(rows), as_ranks(features.take(rows))
        by_effect = [
            _sequential_queue(own, ranked, arm, seed_for(seed, "qini", repeat), n_jobs)
            for repeat in range(repeats)
        ]
        rivals = {
            name: None if ranking is None else queue_of(ranking[rows], np.zeros(len(own), int), own.weights)
            for name, ranking in rankings.items()
        }
        tables.append(_curve(own, arm, by_effect, rivals, odds_ratio).assign(arm=label))
        areas[label] = averaged([_gain(own, arm, 0.0, queue.mean_lead) for queue in by_effect])
        if by_risk := rivals["by_risk"]:
            risk_areas[label] = _gain(own, arm, 0.0, by_risk.mean_lead)
        if theirs := rivals.get("by_score"):
            score_areas[label] = _gain(own, arm, 0.0, theirs.mean_lead)
            leads[label] = averaged(
                [_gain(own, arm, 0.0, queue.mean_lead - theirs.mean_lead) for queue in by_effect]
            )
    table = pd.concat(tables, ignore_index=True)
    return QiniCurves(table[["arm", *table.columns[:-1]]], areas, risk_areas, score_areas, leads)


def _sequential_queue(
    scores: ScoreTable, ranked: RankedCovariates, arm: int, seed: int, n_jobs: int | None
) -> Queue:
    n_folds = min(_FOLDS, independent_units(len(scores), scores.clusters))
    arms = np.zeros(len(scores), int) if scores.nuisance is None else scores.nuisance.arms
    folds = assign_folds(2 * arms, scores.clusters, n_folds, seed)  # Strata count the arms in twos.
    effects, weights = scores.effects[arm - 1], effect_weights(scores, arm)
    ranks = with_baseline(ranked, pooled_outcome(scores))

    def rank_fold(_: None, fold: int) -> Floats:
        """The fold's shrunken effects, by a model of the earlier folds."""
        own = weights * (folds < fold)
        if not np.ptp(effects[own > 0]):
            return np.zeros(len(effects))
        noise = math.sqrt(
            (own * (effects - weighted_mean(effects, own)) ** 2).sum() / scores.weights[own > 0].sum()
        )
        fitted = fit_effects(
            ranks,
            ranked.prior,
            effects,
            own,
            noise,
            scores.clusters,
            deep=False,
            sampling=scores.sample_weight,
        )
        return np.where(folds == fold, fitted.values, 0)

    priorities = run_tasks(rank_fold, None, range(1, n_folds), n_jobs=n_jobs, where="here")
    return queue_of(sum(priorities, np.zeros(len(scores))), folds - 1, scores.weights)


def _under(piece: Piece, scores: ScoreTable, share: float, lead: Floats) -> Piece:
    """Treating a share at random, and what the order adds. Leads add up to 0, so centring only steadies the terms."""
    return piece * (share + lead) - Piece(c=lead * weighted_mean(piece.score(scores), scores.sample_weight))


def _gain(scores: ScoreTable, arm: int, share: float, lead: Floats) -> Estimate:
    piece = _under(EFFECT.for_arm(arm), scores, share, lead)
    return scores.estimate(piece.score(scores), piece.by_arm(scores.n_arms), 0.95)


def _curve(
    scores: ScoreTable,
    arm: int,
    by_effect: list[Queue],
    rivals: dict[str, Queue | None],
    odds_ratio: OddsRatio,
) -> pd.DataFrame:
    bounds = each_arms_bounds(scores, odds_ratio)[arm - 1]
    effect, least, most = (
        piece.score(scores) for piece in (EFFECT.for_arm(arm), bounds.harm_lower, bounds.harm_upper)
    )

    def mean(terms: Floats, share: float, lead: Floats | float) -> float:
        return weighted_mean(terms * (share + lead), scores.sample_weight)

    def point(share: float) -> dict[str, float]:
        leads = [queue.lead(share) for queue in by_effect]
        gain, lead = vars(averaged([_gain(scores, arm, share, own) for own in leads])), np.mean(leads, axis=0)
        # Each good outcome that is lost is somebody harmed, and only the treated can be.
        lost = max(0.0, -gain["estimate"]) if scores.coding.binary else 0.0
        upper = min(max(mean(most, share, lead), lost), share)
        return {
            "share": share,
            **{"gain" if name == "estimate" else name: value for name, value in gain.items()},
            "at_random": mean(effect, share, 0.0),
            **{name: mean(effect, share, own.lead(share)) if own else np.nan for name, own in rivals.items()},
            "harmed_lower": min(max(mean(least, share, lead), lost), upper),
            "harmed_upper": upper,
        }

    return pd.DataFrame(map(point, _SHARES))
