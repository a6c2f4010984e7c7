"""The lowest and highest benefit of treating, and the objective that each comparator makes of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acupolicy.common import checks
from acupolicy.common.arrays import Floats
from acupolicy.minimax.bounds import PLUG_IN, Bounds, Classifiers, classify
from acupolicy.minimax.pieces import Piece
from acupolicy.minimax.utilities import AnyUtility, StratumUtility, Utility, asymmetry, identified_benefit
from acupolicy.scores.table import ScoreTable

# Maximin is minimax loss against a constant policy. Which one depends on the utility of not treating.
_MAXIMIN = {"maximin-zero": "never", "maximin-mirrored": "always"}
COMPARATORS = ("never", "always", "oracle", "constant", *_MAXIMIN)


def resolve_comparator(comparator: Any, utility: AnyUtility) -> str:
    """ "never", "always" or "oracle"."""
    name = checks.one_of(comparator, "comparator", COMPARATORS)
    if name == "constant":
        return "always" if asymmetry(utility) >= 0 else "never"
    return _MAXIMIN.get(name, name)


@dataclass(frozen=True, eq=False)
class Benefit:
    """b_lo and b_hi, with what treating would at best have gained and can at worst lose."""

    lowest: Piece
    highest: Piece
    upside: Piece  # max(b_hi, 0)
    downside: Piece  # min(b_lo, 0)

    def objective(self, comparator: str) -> Piece:
        """g: a policy's worst-case loss against the comparator is a constant minus the mean of policy * g."""
        if comparator == "oracle":
            return self.upside + self.downside
        return self.lowest if comparator == "never" else self.highest


def would_pay_for_harm(scores: ScoreTable, utility: AnyUtility) -> bool:
    """With loss < gain, the chance of harm earns gain - loss, which can be more than a small harm takes away."""
    by_chance = isinstance(utility, Utility) and utility.harm == "chance"
    return by_chance and asymmetry(utility) > 0 and not scores.unit_harm


def benefit_range(scores: ScoreTable, utility: AnyUtility, bounds: Bounds) -> tuple[Piece, Piece]:
    """b_lo and b_hi."""
    if isinstance(utility, StratumUtility):
        scores.coding.require_binary("A StratumUtility", "Use Utility(gain, loss, cost).")
    known, k = identified_benefit(utility), asymmetry(utility)
    if scores.cost is not None:
        known += Piece(c=-scores.cost)
    if k == 0 or would_pay_for_harm(scores, utility):
        return known, known
    if isinstance(utility, Utility) and utility.harm == "amount":
        ends = known + bounds.amount_lower * k, known + bounds.amount_upper * k
    else:
        ends = known + bounds.harm_lower * k, known + bounds.harm_upper * k
    return ends if k > 0 else (ends[1], ends[0])


def benefit_of(
    scores: ScoreTable, utility: AnyUtility, bounds: Bounds, classifiers: Classifiers = PLUG_IN
) -> Benefit:
    lowest, highest = benefit_range(scores, utility, bounds)
    never, always = classify(classifiers.never, lowest, scores), classify(classifiers.always, highest, scores)
    # In truth "never" implies "always". Where learned classifiers disagree, the row counts as undecided.
    return Benefit(lowest, highest, highest * (never | always), lowest * ~(never & always))


def randomized_probability(benefit: Benefit, scores: ScoreTable) -> Floats:
    """The chance of treating that minimises worst-case regret: b_hi / (b_hi - b_lo), kept within 0 and 1."""
    lowest, highest = benefit.lowest.fitted(scores), benefit.highest.fitted(scores)
    undecided = (lowest < 0) & (highest > 0)
    return np.divide(highest, highest - lowest, out=(lowest >= 0).astype(np.float64), where=undecided)
