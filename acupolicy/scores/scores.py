"""Each row's scores, wherever they were made."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from acupolicy import checks
from acupolicy.arrays import Bools, Floats, Ints
from acupolicy.data.frames import as_numbers, check_aligned
from acupolicy.data.labels import Coding
from acupolicy.data.study import check_clusters, check_costs, check_weights
from acupolicy.errors import InputError
from acupolicy.scores.estimate import Estimate, estimate_mean, weighted_mean

_MEANS = ("gamma0", "gamma1", "m0", "m1")
_DESIGN = ("sample_weight", "clusters", "cost")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Scores:
    """Per-row scores of the outcome without and with treatment, coded so that higher is better.

    Parameters
    ----------
    gamma0, gamma1
        Doubly robust or IPW scores, made without the row itself.
    m0, m1
        Fitted mean outcomes. They only choose which bound on harm applies to a row.
    sample_weight, clusters, cost
        Optional: sampling weights, cluster labels, and each row's own cost of treating.

    Attributes
    ----------
    features, importance, propensity, n_clipped, index
        Set by `double_robust_scores`: the covariates that m0 and m1 were chosen for, their ranking if
        ``top_k`` was used, the propensities, how many of those were clipped, and the rows' pandas index.

    Examples
    --------
    >>> scores = Scores(gamma0=[0, 1, 0, 1], gamma1=[1, 1, 1, 0], m0=[0.5] * 4, m1=[0.7] * 4)
    >>> scores.ate().estimate
    0.25
    """

    gamma0: Floats
    gamma1: Floats
    m0: Floats | None = None
    m1: Floats | None = None
    sample_weight: Floats | None = None
    clusters: Ints | None = None
    cost: Floats | None = None

    features: list[str] | None = field(default=None, init=False)
    importance: Any = field(default=None, init=False)
    propensity: Floats | None = field(default=None, init=False)
    n_clipped: int = field(default=0, init=False)
    index: Any = field(default=None, init=False)
    _coding: Coding = field(default=Coding(), init=False)
    # Continuous outcomes only. [row, bound, (fitted, score)], for lower and upper harm, then the same for help.
    _tails: Floats | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in _MEANS + _DESIGN if getattr(self, name) is not None}
        if ("m0" in given) != ("m1" in given):
            raise InputError("Scores has only one of m0 and m1. Give both, or neither.")
        check_aligned(given)
        checked: dict[str, Any] = {name: as_numbers(given[name], name) for name in _MEANS if name in given}
        if len(checked.get("gamma0", ())) == 0 or "gamma1" not in checked:
            raise InputError("Scores has no rows. Give gamma0 and gamma1 one value per unit.")
        indexes = [value.index for value in given.values() if hasattr(value, "iloc")]
        vars(self).update(
            checked,
            sample_weight=check_weights(self.sample_weight),
            clusters=check_clusters(self.clusters),
            cost=check_costs(self.cost),
            index=next(iter(indexes), None),
        )

    def __len__(self) -> int:
        return len(self.gamma0)

    def __repr__(self) -> str:
        effect = self.ate()
        clipped = f", {self.n_clipped:,} propensities clipped" if self.propensity is not None else ""
        return f"Scores({len(self):,} rows, effect {effect.estimate:.4g}, SE {effect.std_error:.2g}{clipped})"

    def ate(self, level: float = 0.95) -> Estimate:
        """The average treatment effect: on the chance of a good outcome, or in the outcome's own units."""
        effects = self._coding.sign * (self.gamma1 - self.gamma0)
        return estimate_mean(effects, self.sample_weight, self.clusters, checks.share(level, "level"))


def annotated(scores: Scores, **details: Any) -> Scores:
    """A copy with some attributes replaced, unchecked."""
    changed = copy.copy(scores)
    vars(changed).update(details)
    return changed


def take_rows(scores: Scores, rows: Bools) -> Scores:
    if rows.all():
        return scores
    per_row = (*_MEANS, *_DESIGN, "propensity", "index", "_tails")
    kept = {name: getattr(scores, name)[rows] for name in per_row if getattr(scores, name) is not None}
    return annotated(scores, **kept)


def fitted_means(scores: Scores) -> tuple[Floats, Floats]:
    """m0 and m1. Without them the overall means stand in, which gives valid but wide bounds."""
    if scores.m0 is not None and scores.m1 is not None:
        return scores.m0, scores.m1
    m0, m1 = (weighted_mean(gamma, scores.sample_weight) for gamma in (scores.gamma0, scores.gamma1))
    return np.full(len(scores), m0), np.full(len(scores), m1)


def check_same_rows(values: Any, scores: Scores, name: str = "X") -> None:
    check_aligned({name: values, "scores": scores.gamma0 if scores.index is None else scores.index})
