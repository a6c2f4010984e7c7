"""Test a stated propensity against who was treated."""

import math
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.estimate import weighted_mean
from acupolicy.common.notes import Note
from acupolicy.common.text import listing
from acupolicy.diagnostics.balance import contrasts_of
from acupolicy.study.sites import heterogeneity_p_value, is_cluster_assigned
from acupolicy.study.study import Study

# The chance that a sound study is refused, for each check.
_ALPHA = 5e-4


def randomization_check(study: Study, arm: int) -> list[Note]:
    """Test it on one arm and the control: overall, along itself, along each covariate, and between sites."""
    if study.propensities is None:
        return []
    found = contrasts_of(study, study.propensities, arm)
    own, control = study.propensities[found.rows].T[[arm, 0]]
    chance, arms, alarm = (
        own / (own + control),
        np.sign(study.arms[found.rows]),
        _ALPHA / (len(study.coding.arms) - 1),
    )
    weights = np.ones(len(arms)) if study.sample_weight is None else study.sample_weight[found.rows]
    whole = study.clusters is not None and is_cluster_assigned(study.clusters, study.arms)
    units = study.clusters[found.rows] if whole and study.clusters is not None else None
    design_effect = 1.0 if whole else study.design_effect

    def chance_of(values: Any) -> float:
        return _tail(weights * values, arms, chance, units, design_effect)

    fix = "Check the value and which label is which, or leave `propensity=` out to have it fitted."
    if chance_of(1.0) < alarm / 2:
        stated, seen = (weighted_mean(values, weights) for values in (chance, arms.astype(float)))
        said = f"The stated propensity is {stated:.3g} on average, but {seen:.1%} were treated."
        if study.coding.several:
            label = study.coding.arms[arm]
            said = f"Of the rows of {label!r} and the control, {seen:.1%} are {label!r}, where {stated:.1%} is stated."
        return [Note("propensity", said, advice=fix)]
    if chance_of(chance - chance.mean()) < alarm / 2:
        said = "The stated propensity does not match the arms where it is high and where it is low."
        return [Note("propensity", said, advice=fix)]
    n_single = len(found.names) - found.n_interactions
    tries = [n_single] * n_single + [found.tried] * found.n_interactions
    chances = {
        name: chance_of(term) * n for name, term, n in zip(found.names, found.matrix.T, tries, strict=True)
    }
    for grouping in (groupings := [] if whole else study.all_groupings()):
        spread = heterogeneity_p_value(grouping.codes[found.rows], weights, arms, chance, 0.0, design_effect)
        chances[str(grouping)] = min(spread * len(groupings), chances.get(str(grouping), 1.0))
    odd = sorted((name for name in chances if chances[name] < alarm), key=chances.__getitem__)
    odd = [name for name in odd if name not in found.names[n_single:]] or odd
    if not odd:
        return []
    return [
        Note(
            "propensity",
            f"The arms differ in {listing(odd, 3)} far beyond what the stated propensity allows.",
            advice="If that was recorded after treatment began, leave it out with `exclude=`. If it decided who "
            "was treated or who remained, leave `propensity=` out to have it fitted, and adjust for all that "
            "decided, such as the period.",
            columns=tuple(odd),
        )
    ]


def differs_by_arm(study: Study, values: Floats, got: Bools) -> bool:
    """Whether those who ``got`` some arms differ in these values by more than the stated chances allow."""
    assert study.propensities is not None
    chance = study.propensities[:, np.unique(study.arms[got])].sum(axis=1)
    units = study.clusters if is_cluster_assigned(study.clusters, study.arms) else None
    design_effect = study.design_effect if units is None else 1.0
    return _tail(values - values.mean(), got.astype(int), chance, units, design_effect) < _ALPHA


def _tail(values: Any, arms: Ints, chance: Floats, units: Ints | None, design_effect: float) -> float:
    """Bennett's bound on the chance of so large a sum of values * (arm - chance). It holds for rare terms too."""
    total = abs((values * (arms - chance)).sum())
    spread: Any = values * np.sqrt(chance * (1 - chance))
    steps = values * np.maximum(chance, 1 - chance)
    if units is not None:
        spread, steps = np.bincount(units, spread), np.bincount(units, steps)
    variance, step = design_effect * np.square(spread).sum(), design_effect * np.abs(steps).max()
    if not variance > 0:
        return 1.0
    ratio = step * total / variance
    return 2 * math.exp(-variance / step**2 * ((1 + ratio) * math.log1p(ratio) - ratio))
