"""Each row's scores with a column for each arm, as the rest of the package reads them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.data.labels import Coding
from acupolicy.scores.estimate import Estimate, estimate_mean, weighted_mean

PER_ROW = ("gammas", "means", "bounds", "propensities", "sample_weight", "clusters", "cost", "index")


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """``gammas``, the fitted ``means`` and ``propensities`` are ``[row, arm]``, with the control first.

    ``bounds`` holds those on harm and help, where the means do not settle them. See `Outcome.bounds`.
    """

    gammas: Floats
    means: Floats | None = None
    bounds: Floats | None = None
    propensities: Floats | None = None
    sample_weight: Floats | None = None
    clusters: Ints | None = None
    cost: Floats | None = None
    index: Any = None
    coding: Coding = field(default_factory=Coding)
    features: list[str] | None = None
    importance: Any = None
    n_clipped: int = 0

    def __len__(self) -> int:
        return len(self.gammas)

    @property
    def effects(self) -> Floats:
        """Of the first arm after the control."""
        return np.asarray(self.gammas[:, 1] - self.gammas[:, 0])

    @cached_property
    def fitted_means(self) -> Floats:
        """Without fitted means the overall ones stand in, which gives valid but wide bounds."""
        if self.means is not None:
            return self.means
        return np.tile([weighted_mean(gamma, self.sample_weight) for gamma in self.gammas.T], (len(self), 1))

    def ate(self, level: float = 0.95) -> Estimate:
        return estimate_mean(self.coding.sign * self.effects, self.sample_weight, self.clusters, level)

    def take(self, rows: Bools) -> "ScoreTable":
        return self if rows.all() else self._indexed(dict.fromkeys(PER_ROW, rows))

    def versus_control(self, arm: int) -> "ScoreTable":
        """The two-arm table that `minimax` reads. Harm is always measured against the control."""
        pair = dict.fromkeys(("gammas", "means", "propensities"), np.s_[:, [0, arm]])
        return self._indexed(pair | {"bounds": np.s_[:, [arm - 1]]})

    def _indexed(self, keys: dict[str, Any]) -> "ScoreTable":
        held = {name: value for name, value in vars(self).items() if name in keys and value is not None}
        return replace(self, **{name: value[keys[name]] for name, value in held.items()})
