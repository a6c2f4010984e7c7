"""Keep a tree from giving an arm where it is not offered.

The search may split on whether an arm is offered, as on any flag, and where it is not, that arm's reward is the
control's. Afterwards both become plain questions about the site, so the rule is a tree like any other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.rules.nodes import Branch, Decision, Question, TreeNode, branch
from acupolicy.study.columns import UNSEEN
from acupolicy.study.covariates import Covariates
from acupolicy.study.offers import Offer


@dataclass(frozen=True, eq=False)
class Availability:
    """The ``offers``, and the ``covariates`` of the learning rows: all that the tree may come to read."""

    offers: Sequence[Offer]
    covariates: Covariates

    def take(self, rows: Bools) -> "Availability":
        return replace(self, covariates=self.covariates.take(rows))

    @property
    def _flags(self) -> dict[str, Offer]:
        """By names that are longer than any column's."""
        stem = max(self.covariates.names, key=len)
        return {f"{stem} offers {offer.arm}": offer for offer in self.offers}

    def with_flags(self, features: Covariates) -> Covariates:
        flags = {name: offer.holds(self.covariates).astype(float) for name, offer in self._flags.items()}
        return features.with_numbers(flags)

    def spelled_out(self, root: TreeNode) -> TreeNode:
        """The tree with no flags, and with the control in place of any arm that is not offered."""
        possible = {
            offer.column.name: np.r_[offer.values, np.nan, [UNSEEN] * (offer.column.kind == "category")]
            for offer in self.offers
        }
        return self._simplified(self._expanded(root), possible, np.arange(len(self.covariates)))

    def _expanded(self, node: TreeNode) -> TreeNode:
        if isinstance(node, Decision):
            offer = next((offer for offer in self.offers if offer.arm == node.action), None)
            return node if offer is None else _if_offered(offer, node, Decision(0))
        left, right = self._expanded(node.left), self._expanded(node.right)
        if (offer := self._flags.get(node.question.column.name)) is not None:
            return _if_offered(offer, right, left)
        return Branch(self._cautious(node.question), left, right)

    def _cautious(self, question: Question) -> Question:
        """A missing site goes the way of one that lacks an arm, and so needs no leaf of its own."""
        for offer in (offer for offer in self.offers if offer.column == question.column):
            sides = question.goes_left(offer.values[~offer.offered])
            if sides.size and not question.missing_seen and not offer.if_missing:
                return replace(question, missing_left=bool(sides.any()), missing_seen=True)
        return question

    def _simplified(self, node: TreeNode, possible: dict[str, Floats], rows: Ints) -> TreeNode:
        """Without questions that the ``possible`` values settle. The rows cannot settle one: new rows may differ."""
        if isinstance(node, Decision):
            return Decision(node.action, len(rows))
        question, name = node.question, node.question.column.name
        on_left, on_right = possible, possible
        if name in possible:
            yes = question.goes_left(possible[name])
            if yes.all() or not yes.any():
                return self._simplified(node.left if yes.any() else node.right, possible, rows)
            on_left, on_right = (possible | {name: possible[name][side]} for side in (yes, ~yes))
        goes_left = question.goes_left(self.covariates[name][rows])
        left = self._simplified(node.left, on_left, rows[goes_left])
        right = self._simplified(node.right, on_right, rows[~goes_left])
        return branch(question, left, right)


def _if_offered(offer: Offer, yes: TreeNode, no: TreeNode) -> TreeNode:
    """A chain of questions that leads to ``yes`` where the arm is offered, and elsewhere to ``no``."""
    is_label, sides = offer.column.kind == "category", {True: yes, False: no}
    last = offer.usual if is_label else bool(offer.offered[-1])
    node, placed = sides[last], last == offer.if_missing
    for turn in offer.turns[::-1].tolist():
        here = bool(offer.offered[turn])
        takes_missing = not placed and here == offer.if_missing
        level, threshold = (int(offer.values[turn]), None) if is_label else (None, _cut(offer, turn))
        node = Branch(Question(offer.column, threshold, level, takes_missing), sides[here], node)
        placed |= takes_missing
    return node if placed else Branch(Question(offer.column), sides[offer.if_missing], node)


def _cut(offer: Offer, turn: int) -> float:
    """Between two measurements it lies close to the one that had the arm, because of those between nothing is known."""
    low, high = map(float, offer.values[turn : turn + 2])
    return low if low.is_integer() else low + (high - low) * (0.01 if offer.offered[turn] else 0.99)
