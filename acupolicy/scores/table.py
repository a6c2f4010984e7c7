"""Each row's scores with a column for each arm, as the rest of the package reads them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.estimate import Estimate, Sampling, estimate_mean, weighted_mean
from acupolicy.common.rows import take_rows
from acupolicy.nuisance.missingness import CensoringWeights
from acupolicy.nuisance.predictions import Nuisance
from acupolicy.nuisance.stack import LearnerFit
from acupolicy.scores.rare_events import implied_ip_weights, skewed_jump, unseen_events, weight_ratios
from acupolicy.study.coding import Coding
from acupolicy.study.gaps import Gap, comparable
from acupolicy.study.observed import Attrition
from acupolicy.study.sites import is_cluster_assigned
from acupolicy.study.study import Outline, Practice


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """``gammas`` and the fitted ``means`` that choose each piece are ``[row, arm]``, with the control first.

    ``bounds`` holds those on harm and help, where the means do not settle them. See `Continuous.bounds`.
    Scores that were made elsewhere have no ``nuisance``. ``attrition`` counts the unseen outcomes of the whole study.
    The ``gaps`` are its groups that could not have an arm.
    ``side_scores`` has those of each side effect, by its name. Read them through `side_effect`. Each has its ``price``,
    and ``steers`` if it has a say in the choice of features.
    A table that only stands in for the one that it was ``shrunk_from`` keeps the ``raw_share`` of its noise.
    Some rows of a weighted study keep the `weight_ratios` that all rows showed, as ``known_ratios``.

    Cross-fitting leaves each row's fold in ``folds``, how each learner did in ``fits``, and the ``outcome_models``
    themselves. ``importance`` ranks the covariates, if the ``features`` were chosen from more.
    """

    gammas: Floats
    means: Floats | None = None
    bounds: Floats | None = None
    unit_harm: bool = True
    nuisance: Nuisance | None = None
    sample_weight: Floats | None = None
    clusters: Ints | None = None
    cost: Floats | None = None
    index: Any = None
    coding: Coding = field(default_factory=Coding)
    features: list[str] | None = None
    adjusted_for: list[str] | None = None
    attrition: Attrition | None = None
    gaps: tuple[Gap, ...] = ()
    side_scores: dict[str, "ScoreTable"] = field(default_factory=dict)
    price: float = 0.0
    steers: bool = False
    current: Practice | None = None
    shrunk_from: "ScoreTable | None" = None
    raw_share: float = 1.0
    known_ratios: Floats | None = None
    folds: Any = None
    importance: pd.Series | None = None
    shortfall: CensoringWeights | None = None
    fits: Sequence[tuple[str, LearnerFit]] = ()
    outcome_models: Any = None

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

    @property
    def rows(self) -> Any:
        """What other inputs must be aligned with."""
        return self.gammas if self.index is None else self.index

    @property
    def prices(self) -> dict[str, float]:
        return {name: own.price for name, own in self.side_scores.items()}

    def side_effect(self, name: str) -> "ScoreTable":
        """Its scores as those of an outcome, so that higher is better."""
        return replace(self.side_scores[name], sample_weight=self.sample_weight, clusters=self.clusters)

    @property
    def steering_effects(self) -> Floats:
        """The `effects`, and then those on each side effect that steers."""
        return np.vstack([self.effects, *(own.effects for own in self.side_scores.values() if own.steers)])

    @property
    def outcome_columns(self) -> list[str]:
        """The names of the treatment and of what followed it, unless a covariate has that name."""
        return [
            name
            for name in (*self.coding.columns, *self.side_scores)
            if name not in (self.adjusted_for or ())
        ]

    @property
    def fingerprint(self) -> str | None:
        """A rule that reads no column knows its own study by the order of its arms and outcomes."""
        if self.nuisance is None:
            return None
        seen = [self.nuisance.arms, *[self.nuisance.observed] * (self.attrition is None)]
        rows = np.column_stack(seen).astype(np.float64)[self.weights > 0] + 0.0
        return f"{len(rows)}-{hashlib.sha256(rows.tobytes()).hexdigest()[:16]}"

    @property
    def outline(self) -> Outline:
        return Outline(
            self.coding, self.nuisance is not None, self.stated, self.prices, self.current is not None
        )

    @property
    def weights(self) -> Floats:
        return np.ones(len(self)) if self.sample_weight is None else self.sample_weight

    @cached_property
    def fitted_means(self) -> Floats:
        """Without fitted means the overall ones stand in, which gives valid but wide bounds."""
        if self.means is not None:
            return self.means
        return np.tile([weighted_mean(gamma, self.sample_weight) for gamma in self.gammas.T], (len(self), 1))

    @property
    def stated(self) -> bool:
        """Whether the propensity was given, as in a trial."""
        return self.nuisance is not None and self.nuisance.stated

    @property
    def possible(self) -> Bools | None:
        """``[row, arm]``: the arms that each row could have had, unless that is all of them. See study/gaps.py."""
        return None if self.nuisance is None else self.nuisance.possible

    @property
    def default_arms(self) -> Ints:
        """What each row gets in place of an arm that it could not have: the control, unless it lacks that."""
        return np.zeros(len(self), int) if self.possible is None else self.possible.argmax(axis=1)

    @cached_property
    def offered(self) -> Bools | None:
        """``[row, arm]``: who could have had both the arm and the control. None if ``possible`` is."""
        return None if self.possible is None else comparable(self.possible)

    def rows_offered(self, arm: int) -> Bools:
        return np.ones(len(self), bool) if (offered := self.offered) is None else offered[:, arm]

    def as_offered(self) -> "ScoreTable":
        """An arm that a row could not have stands for its default arm, and has that one's scores and means."""
        if (nuisance := self.nuisance) is None or nuisance.possible is None:
            return self

        def filled(by_arm: Any) -> Any:
            return None if by_arm is None else nuisance.as_possible(by_arm)

        models = replace(nuisance, outcomes=filled(nuisance.outcomes))
        return replace(self, gammas=filled(self.gammas), means=filled(self.means), nuisance=models)

    @property
    def n_clipped(self) -> int:
        return 0 if self.nuisance is None else self.nuisance.n_clipped

    def ate(self, level: float = 0.95, arm: int = 1) -> Estimate:
        """Among the rows that were offered the arm. If none was, giving it changes nothing."""
        if not (rows := self.rows_offered(arm)).all():
            if not rows.any():
                return Estimate(0.0, 0.0, 0.0, 0.0)
            own = self.take(rows)
            # The effect at a single site is that site's own.
            one_site = own.clusters is not None and np.ptp(own.clusters) == 0
            return (replace(own, clusters=None) if one_site else own).ate(level, arm)
        sign, places = self.coding.sign, np.arange(self.n_arms)
        slopes = sign * (1.0 * (places == arm) - (places == 0))
        return self.estimate(sign * (self.gammas[:, arm] - self.gammas[:, 0]), list(slopes), level)

    def ates(self, level: float = 0.95) -> dict[str, Estimate]:
        """Each arm's average effect against the control, by its label."""
        return {self.coding.arms[arm]: self.ate(level, arm) for arm in self.treatments}

    @cached_property
    def ip_weights(self) -> Floats | None:
        """As in `Nuisance`. Scores that were made elsewhere may not show them."""
        return (
            implied_ip_weights(self.gammas, self.means) if self.nuisance is None else self.nuisance.ip_weights
        )

    @cached_property
    def sampling(self) -> Sampling:
        nuisance, weights = self.nuisance, None
        if nuisance is not None and is_cluster_assigned(self.clusters, nuisance.arms):
            weights = 1 / nuisance.in_own_arm(nuisance.propensities)  # However many of a cluster are seen.
        return Sampling(self.sample_weight, self.clusters, weights)

    @cached_property
    def _jump(self) -> float | None:
        if self.coding.binary or self.ip_weights is None:
            return None
        residuals = (self.gammas - self.fitted_means) / self.ip_weights
        own = residuals.sum(axis=1) if self.nuisance is None else self.nuisance.in_own_arm(residuals)
        return skewed_jump(own, self.sample_weight)

    @cached_property
    def _is_high(self) -> Bools:
        """Whose outcome is good. An amount is divided at its median, and ties go with the side away from its tail."""
        if self.nuisance is None:
            return np.asarray((self.gammas - (0 if self.means is None else self.means)).sum(axis=1) > 0)
        observed = self.nuisance.observed
        if self.coding.binary:
            return observed > 0.5
        median = np.quantile(observed, 0.5, weights=self.weights, method="inverted_cdf")
        return np.asarray(observed > median if (self._jump or 0) > 0 else observed >= median)

    @cached_property
    def _weight_ratios(self) -> Floats:
        if self.known_ratios is not None:
            return self.known_ratios
        arms = None if self.nuisance is None else self.nuisance.arms
        return weight_ratios(self.weights, self._is_high, arms)

    @cached_property
    def _event_ratios(self) -> Floats:
        """The weight of one more event among people like each row, over that row's own.

        If the two outcomes have the weights w0 and w1, a rate p varies as if all had the weight p * w0 + (1 - p) * w1.
        """
        if self.sample_weight is None or not self.sample_weight.any():
            return np.ones(len(self))
        rate = weighted_mean(self._is_high.astype(float), self.sample_weight)
        return np.asarray((self._weight_ratios * [rate, 1 - rate]).sum(axis=1))

    @cached_property
    def event_weights(self) -> Floats | None:
        """The `ip_weights` of an event that was not seen. They differ only if rows were sampled by their outcome."""
        if self.ip_weights is None or self.sample_weight is None:
            return self.ip_weights
        return self.ip_weights * self._event_ratios[:, None]

    @property
    def effective_size(self) -> float:
        """So many people of equal weight would tell as much of the outcome's rate. As a rule it is Kish's figure."""
        weights = self.weights
        return float(weights.sum() ** 2 / (weights**2 * self._event_ratios).sum()) if weights.any() else 0.0

    def estimate(
        self, terms: Floats, slopes: Sequence[Any], level: float, extra_variance: float = 0.0
    ) -> Estimate:
        """The mean of terms that hold each arm's score times its slope."""
        unseen = (0.0, 0.0)
        if self.event_weights is not None:
            unseen = unseen_events(
                self.gammas, self.fitted_means, self.event_weights, slopes, self.sample_weight, self._jump
            )
        return estimate_mean(terms, self.sampling, level, extra_variance, unseen)

    def take(self, rows: Bools) -> "ScoreTable":
        if self.sample_weight is None or rows.all():
            return take_rows(self, rows)
        return take_rows(replace(self, known_ratios=self._weight_ratios), rows)

    def within(self, rows: Bools, by_row: bool) -> "ScoreTable":
        """A subgroup. Unless its variance is taken ``by_row``, it keeps its clusters."""
        return replace(self.take(rows), clusters=None) if by_row else self.take(rows)

    def versus_control(self, arm: int) -> "ScoreTable":
        """The two-arm table that the bounds on harm are read from. Harm is always measured against the control."""
        if self.n_arms == 2:
            return self
        return replace(
            self,
            gammas=self.gammas[:, [0, arm]],
            means=None if self.means is None else self.means[:, [0, arm]],
            bounds=None if self.bounds is None else self.bounds[:, [arm - 1]],
            nuisance=None,
        )
