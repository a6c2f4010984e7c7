"""Too few rows, events or clusters, counted by what they are worth, and rows that were lost."""

import math
from typing import Any

import numpy as np
from scipy.special import chdtrc

from acupolicy.common.estimate import effective_size, weighted_mean
from acupolicy.common.notes import Note
from acupolicy.common.text import count
from acupolicy.scores.table import ScoreTable
from acupolicy.study.study import Study

_FEW_ROWS = 15
_FEW_EVENTS_IN_ARM = 5
_FEW_CLUSTERS, _FEW_CLUSTERS_IN_ARM = 10, 4
_MANY_DROPPED, _UNEQUAL_DROPPING = 0.2, 0.02
_ALPHA = 0.0124
# The skewness of a mean beyond which its interval misses too often on one side.
_MAX_SKEWNESS = 0.45


def small_samples(study: Study) -> list[Note]:
    weights = np.ones(len(study.arms)) if study.sample_weight is None else study.sample_weight
    few: list[str] = []

    def check(noun: str, sizes: Any, least: int, where: str = "") -> bool:
        n, effective_n = int(np.count_nonzero(sizes)), effective_size(sizes)
        if scarce := round(effective_n) < least:
            unequal = f"{count(n, noun)}{where}, unequal and so worth {effective_n:.0f}"
            few.append(
                unequal
                if round(effective_n) < n
                else f"only {count(n, noun)}{where}"
                if n
                else f"no {noun}s{where}"
            )
        return scarce

    arms = dict(zip(study.coding.adjectives, study.in_arm.T, strict=True))
    small = [check(f"{name} row", weights[arms[name]], _FEW_ROWS) for name in reversed(arms)]
    for noun, value in (("good outcome", 1), ("bad outcome", 0)) if study.coding.binary else ():
        if not check(noun, weights[study.outcome == value], _FEW_ROWS) and not any(small):
            for name, members in arms.items():
                check(
                    noun,
                    weights[members & (study.outcome == value)],
                    _FEW_EVENTS_IN_ARM,
                    f" among the {name}{' rows' * study.coding.several}",
                )
    if study.clusters is not None and not check(
        "cluster", np.bincount(study.clusters, weights), _FEW_CLUSTERS
    ):
        for name, members in arms.items():
            check(
                "cluster",
                np.bincount(study.clusters, weights * members),
                _FEW_CLUSTERS_IN_ARM,
                f" with {name} rows",
            )
    said = f"The study has {' and '.join(few)}: too few for its intervals to be trusted."
    return [Note("sample size", said, doubt=True)] if few else []


def dropouts(study: Study) -> list[Note]:
    """Those who remain stand for everybody only if little was lost, and lost alike in both arms."""
    if not any(study.dropped):
        return []
    lost, kept = np.array(study.dropped), np.bincount(study.arms)
    shares, overall = lost / (lost + kept), lost.sum() / (lost + kept).sum()
    spread = ((lost + kept) * (shares - overall) ** 2).sum() / (overall * (1 - overall))
    if overall <= _MANY_DROPPED and (
        np.ptp(shares) < _UNEQUAL_DROPPING or chdtrc(len(lost) - 1, spread) > _ALPHA
    ):
        return []
    by_arm = [
        f"{share:.0%} of the {name}" for share, name in zip(shares, study.coding.adjectives, strict=True)
    ]
    return [
        Note(
            "missing outcomes",
            f"{' and '.join(by_arm[::-1])}{' rows' * study.coding.several} were dropped as incomplete.",
            "Those who remain may differ from those who were lost, and between the arms.",
            advice="Find the missing values if you can. Rows that lack only the outcome can be kept with "
            '`missing_outcomes="adjust"`.',
            doubt=True,
        )
    ]


def outlying_outcomes(study: Study, scores: ScoreTable) -> list[Note]:
    """Intervals allow for skew, but not for a continuous outcome whose tail a few rows must stand for."""
    if study.coding.binary:
        return []
    effects = np.array([own - weighted_mean(own, study.sample_weight) for own in scores.effects])
    influence = effects if study.sample_weight is None else effects * study.sample_weight
    scaled = max(
        (own / (math.sqrt(np.square(own).sum()) or 1) for own in influence),
        key=lambda own: abs((own**3).sum()),
    )
    if abs((scaled**3).sum()) <= _MAX_SKEWNESS:
        return []
    return [
        Note(
            "outliers",
            f"A few extreme values of {study.coding.outcome!r} decide the figures: one row carries "
            f"{np.square(scaled).max():.0%} of the variance.",
            advice="Check them, or cap or transform the outcome.",
            doubt=True,
        )
    ]
