"""The scores as users make and hold them."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from acupolicy.common import checks
from acupolicy.common.arrays import Floats, Ints
from acupolicy.data.frames import as_numbers, check_aligned
from acupolicy.data.per_row import check_clusters, check_costs, check_weights
from acupolicy.errors import InputError, warn
from acupolicy.scores.estimate import Estimate
from acupolicy.scores.events import are_chances
from acupolicy.scores.table import ScoreTable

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
    features, importance, propensity, n_clipped, index, adjusted_for
        Set by `double_robust_scores`: the covariates that m0 and m1 were chosen for, their ranking if
        ``top_k`` was used, the propensities, how many of those were clipped, the rows' pandas index, and the
        columns that were adjusted for.
    n_censored, n_missing
        The rows that were censored before the horizon, and those kept with no outcome.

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
    adjusted_for: list[str] | None = field(default=None, init=False)
    table: ScoreTable = field(init=False)

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in _MEANS + _DESIGN if getattr(self, name) is not None}
        if ("m0" in given) != ("m1" in given):
            raise InputError("Scores has only one of m0 and m1. Give both, or neither.")
        check_aligned(given)
        columns = [as_numbers(given[name], name) for name in _MEANS if name in given]
        if "gamma0" not in given or "gamma1" not in given or len(columns[0]) == 0:
            raise InputError("Scores has no rows. Give gamma0 and gamma1 one value per unit.")
        table = ScoreTable(
            np.array(columns[:2]).T,
            np.array(columns[2:]).T if "m0" in given else None,
            sample_weight=check_weights(self.sample_weight),
            clusters=check_clusters(self.clusters),
            cost=check_costs(self.cost),
            index=next((value.index for value in given.values() if hasattr(value, "iloc")), None),
        )
        vars(self).update(_attributes(table))

    @classmethod
    def from_table(cls, table: ScoreTable) -> Self:
        scores = object.__new__(cls)
        vars(scores).update(_attributes(table))
        return scores

    @property
    def n_censored(self) -> int:
        return 0 if self.table.attrition is None else sum(self.table.attrition.censored or ())

    @property
    def n_missing(self) -> int:
        return 0 if self.table.attrition is None else sum(self.table.attrition.missing)

    def __len__(self) -> int:
        return len(self.gamma0)

    def __repr__(self) -> str:
        effect = self.ate()
        clipped = f", {self.n_clipped:,} propensities clipped" if self.propensity is not None else ""
        clipped += f", {self.n_censored:,} censored before the horizon" * bool(self.n_censored)
        clipped += f", {self.n_missing:,} with no outcome" * bool(self.n_missing)
        return f"Scores({len(self):,} rows, effect {effect.estimate:.4g}, SE {effect.std_error:.2g}{clipped})"

    def ate(self, level: float = 0.95) -> Estimate:
        """The average treatment effect: on the chance of a good outcome, or in the outcome's own units."""
        return self.table.ate(checks.share(level, "level"))


def _attributes(table: ScoreTable) -> dict[str, Any]:
    means = [None, None] if table.means is None else table.means.T
    propensity = None if table.propensities is None else table.propensities[:, 1]
    same = {
        name: getattr(table, name)
        for name in (*_DESIGN, "features", "importance", "n_clipped", "index", "adjusted_for")
    }
    return dict(
        zip(_MEANS, [*table.gammas.T, *means], strict=True), propensity=propensity, table=table, **same
    )


def check_same_rows(values: Any, scores: ScoreTable, name: str = "X") -> None:
    check_aligned({name: values, "scores": scores.gammas if scores.index is None else scores.index})


def check_scores(scores: Any) -> ScoreTable:
    if not isinstance(scores, Scores):
        raise InputError(
            f"scores must be a Scores, not {type(scores).__name__}. Call double_robust_scores, or wrap your "
            "own arrays in Scores(gamma0=, gamma1=, m0=, m1=)."
        )
    if scores.table.coding.binary and not are_chances(scores.table.fitted_means):
        warn(
            "The mean outcomes, m0 and m1, lie far outside 0 to 1, but the bounds on harm take them for probabilities. "
            'For a continuous outcome use double_robust_scores(..., good="higher").'
        )
    return scores.table
