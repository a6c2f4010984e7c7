"""Too few rows, events or clusters, counted by what they are worth, and a few rows that decide the figures."""

import math
from typing import Any

import numpy as np

from acupolicy.common.estimate import effective_size, weighted_mean
from acupolicy.common.notes import Note
from acupolicy.common.text import count, joined
from acupolicy.scores.table import ScoreTable
from acupolicy.study.outcomes import SideEffect
from acupolicy.study.study import Study

# With fewer than these, the intervals' corrections for small samples no longer suffice.
_FEW_ROWS, _FEW_EVENTS_IN_ARM, _FEW_CLUSTERS, _FEW_CLUSTERS_IN_ARM = 15, 5, 10, 4
# The skewness of a mean beyond which its interval misses too often on one side.
_MAX_SKEWNESS = 0.45


def small_samples(study: Study) -> list[Note]:
    """An arm's lack is told only where the whole study has enough."""
    weights = np.ones(len(study.arms)) if study.sample_weight is None else study.sample_weight
    arms = dict(zip(study.coding.adjectives, study.in_arm.T * weights, strict=True))
    few = [said for name in reversed(arms) for said in _lack(f"{name} row", arms[name], _FEW_ROWS)]
    has_rows, rows = not few, " rows" if study.coding.several else ""
    for noun, value in (("good outcome", 1), ("bad outcome", 0)) if study.coding.binary else ():
        among = study.outcome == value
        if overall := _lack(noun, weights[among], _FEW_ROWS):
            few += overall
        elif has_rows:
            for name, own in arms.items():
                few += _lack(noun, own[among], _FEW_EVENTS_IN_ARM, f" among the {name}{rows}")
    if study.clusters is not None:
        if overall := _lack("cluster", np.bincount(study.clusters, weights), _FEW_CLUSTERS):
            few += overall
        else:
            for name, own in arms.items():
                sizes = np.bincount(study.clusters, own)
                few += _lack("cluster", sizes, _FEW_CLUSTERS_IN_ARM, f" with {name} rows")
    said = f"The study has {joined(few)}: too few for its intervals to be trusted."
    return [Note("sample size", said, doubt=True)] if few else []


def _lack(noun: str, sizes: Any, least: int, where: str = "") -> list[str]:
    """Words for these units, if they are worth too few."""
    n, worth = int(np.count_nonzero(sizes)), round(effective_size(sizes))
    if worth >= least:
        return []
    if worth < n:
        return [f"{count(n, noun)}{where}, unequal and so worth {worth}"]
    return [f"only {count(n, noun)}{where}" if n else f"no {noun}s{where}"]


def few_cases(role: SideEffect) -> list[Note]:
    """Intervals allow for few cases of a side effect, so those are a doubt only where they steer the rule."""
    n = int((role.cases > 0).sum())
    said = f"The study has only {count(n, 'case')} of {role.name!r}: too few to weigh it by."
    return [Note("sample size", said, doubt=True)] if role.steers and n < _FEW_ROWS else []


def outlying_outcomes(study: Study, scores: ScoreTable) -> list[Note]:
    """Intervals allow for skew, but not for a continuous outcome whose tail a few rows must stand for."""
    if study.coding.binary:
        return []
    parts = [scores.weights * (own - weighted_mean(own, study.sample_weight)) for own in scores.effects]
    scaled = [own / (math.sqrt(np.square(own).sum()) or 1) for own in parts]
    skews = [abs((own * own * own).sum()) for own in scaled]
    said = (
        f"A few extreme values of {study.coding.outcome!r} decide the figures: one row carries "
        f"{np.square(scaled[np.argmax(skews)]).max():.0%} of the variance."
    )
    advice = "Check them, or cap or transform the outcome."
    return [Note("outliers", said, advice=advice, doubt=True)] if max(skews) > _MAX_SKEWNESS else []
