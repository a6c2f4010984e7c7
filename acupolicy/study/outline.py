"""What a goal must know of a study, before or after it is scored."""

from collections.abc import Mapping
from dataclasses import dataclass

from acupolicy.common.arrays import Floats
from acupolicy.study.coding import Coding


@dataclass(frozen=True, eq=False)
class Practice:
    """Current practice: each row's decision. With none it is care as it was given, by the propensities.

    The decisions may be a ``column`` of X.
    """

    decisions: Floats | None = None
    column: str | None = None


AS_GIVEN = Practice()


@dataclass(frozen=True)
class Outline:
    """Scores that were not made here have no models behind them. ``prices`` has every side effect."""

    coding: Coding
    scored_here: bool
    stated: bool
    prices: Mapping[str, float]
    has_current: bool
