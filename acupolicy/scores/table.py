"""Each row's scores with a column for each arm, as the rest of the package reads them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.estimate import Estimate, Sampling, estimate_mean, weighted_mean
from acupolicy.data.attrition import Attrition
from acupolicy.data.coding import Coding
from acupolicy.data.sites import is_cluster_assigned
from acupolicy.scores.rare_events import implied_ip_weights, skewed_jump, unseen_events

PER_ROW = (
    "gammas",
    "means",
    "bounds",
    "propensities",
    "feature_propensities",
    "arms",
    "sample_weight",
    "clusters",
    "cost",
    "index",
    "retention",
    "observed",
)


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """``gammas``, the fitted ``means`` and ``propensities`` are ``[row, arm]``, with the control first.

    ``bounds`` holds those on harm and help, where the means do not settle them. See `Outcome.bounds`.
    Where outcomes were censored or are missing, ``retention`` is ``[row, arm]``, the chance that an event
    would be seen. ``attrition`` counts them in the whole study. ``observed`` is the outcome or, where some are
    unknown, an unbiased stand-in for it. A table that only stands in for the one that it was ``shrunk_from`` keeps the
    ``raw_share`` of its noise. A ``stated`` propensity was given, as in a trial, and not fitted. Where the means read
    only the features, ``feature_propensities`` are rough propensities given those alone.
    """

    gammas: Floats
    means: Floats | None = None
    bounds: Floats | None = None
    propensities: Floats | None = None
    arms: Ints | None = None
    sample_weight: Floats | None = None
    clusters: Ints | None = None
    cost: Floats | None = None
    index: Any = None
    coding: Coding = field(default_factory=Coding)
    features: list[str] | None = None
    importance: Any = None
    n_clipped: int = 0
    adjusted_for: list[str] | None = None
    unit_harm: bool = True
    retention: Floats | None = None
    attrition: Attrition | None = None
    observed: Floats | None = None
    stated: bool = False
    feature_propensities: Floats | None = None
    shrunk_from: "ScoreTable | None" = None
    raw_share: float = 1.0

    def __len__(self) -> int:
        return len(self.gammas)

    @property
    def n_arms(self) -> int:
        return int(self.gammas.shape[1])

    @property
    def treatments(self) -> range:
        """The arms after the control."""
        return range(1, self.n_arms)

    @property
    def effects(self) -> Floats:
        """``[arm after the control, row]``."""
        return np.asarray(self.gammas.T[1:] - self.gammas.T[0])

    @cached_property
    def fitted_means(self) -> Floats:
        """Without fitted means the overall ones stand in, which gives valid but wide bounds."""
        if self.means is not None:
            return self.means
        return np.tile([weighted_mean(gamma, self.sample_weight) for gamma in self.gammas.T], (len(self), 1))

    @property
    def outcome_fits(self) -> Floats:
        """``[row, arm]``: the outcome models inside the scores. They read all covariates, and are 0 for IPW."""
        assert self.propensities is not None and self.arms is not None and self.observed is not None
        leverage = np.equal.outer(self.arms, np.arange(self.n_arms)) / self.propensities
        rest = self.gammas - leverage * self.observed[:, None]
        return np.asarray(np.divide(rest, 1 - leverage, out=self.gammas.copy(), where=leverage != 1))

    def ate(self, level: float = 0.95, arm: int = 1) -> Estimate:
        sign, places = self.coding.sign, np.arange(self.n_arms)
        slopes = sign * (1.0 * (places == arm) - (places == 0))
        return self.estimate(sign * (self.gammas[:, arm] - self.gammas[:, 0]), list(slopes), level)

    def ates(self, level: float = 0.95) -> dict[str, Estimate]:
        """Each arm's average effect against the control, by its label."""
        return {self.coding.arms[arm]: self.ate(level, arm) for arm in self.treatments}

    @cached_property
    def ip_weights(self) -> Floats | None:
        """``[row, arm]``: 1 / the chance of being in it and seen, which is how far one outcome moves the score."""
        if self.propensities is None:
            return implied_ip_weights(self.gammas, self.means)
        return 1 / (self.propensities if self.retention is None else self.propensities * self.retention)

    @cached_property
    def sampling(self) -> Sampling:
        whole = (
            self.arms is not None
            and self.ip_weights is not None
            and is_cluster_assigned(self.clusters, self.arms)
        )
        own = (
            self.ip_weights[np.arange(len(self)), self.arms]
            if whole and self.ip_weights is not None
            else None
        )
        if (
            own is not None and self.retention is not None
        ):  # A cluster weighs the same, however many are seen.
            own = own * self.retention[np.arange(len(self)), self.arms]
        return Sampling(self.sample_weight, self.clusters, own)

    @cached_property
    def _jump(self) -> float | None:
        if self.coding.binary or self.ip_weights is None:
            return None
        residuals = (self.gammas - self.fitted_means) / self.ip_weights
        return skewed_jump(
            residuals.sum(axis=1) if self.arms is None else residuals[np.arange(len(self)), self.arms]
        )

    def estimate(
        self, terms: Floats, slopes: Sequence[Any], level: float, extra_variance: float = 0.0
    ) -> Estimate:
        """The mean of terms that hold each arm's score times its slope."""
        unseen = (0.0, 0.0)
        if self.ip_weights is not None:
            unseen = unseen_events(
                self.gammas, self.fitted_means, self.ip_weights, slopes, self.sample_weight, self._jump
            )
        return estimate_mean(terms, self.sampling, level, extra_variance, unseen)

    def take(self, rows: Bools) -> "ScoreTable":
        return self if rows.all() else self._indexed(dict.fromkeys(PER_ROW, rows))

    def versus_control(self, arm: int) -> "ScoreTable":
        """The two-arm table that the bounds on harm are read from. Harm is always measured against the control."""
        if self.n_arms == 2:
            return self
        pair = dict.fromkeys(("gammas", "means", "propensities", "retention"), np.s_[:, [0, arm]])
        return replace(self._indexed(pair | {"bounds": np.s_[:, [arm - 1]]}), arms=None)

    def _indexed(self, keys: dict[str, Any]) -> "ScoreTable":
        held = {name: value for name, value in vars(self).items() if name in keys and value is not None}
        return replace(self, **{name: value[keys[name]] for name, value in held.items()})
