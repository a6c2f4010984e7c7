"""Each bound of the built-in solver against brute force. None may exceed the cost that it stands for."""

from functools import cache

import numpy as np
import pytest

from acupolicy.solvers.native import cost_model, few_cuts
from acupolicy.solvers.native.blocks import sort_into_blocks
from acupolicy.solvers.native.bounds import LEFT, RIGHT, make_cut_bounds, open_cuts, side_caps
from acupolicy.solvers.native.many_cuts import depth_two
from acupolicy.solvers.native.rows import INFEASIBLE, Params, from_ranks
from acupolicy.solvers.native.search import Search
from acupolicy.solvers.native.stumps import Subset
from acupolicy.solvers.native.tables import whole_table
from acupolicy.solvers.native.workers import Workers
from tree_truth import make_problem

GO_ON = np.zeros(1, np.int64)
KINDS = pytest.mark.parametrize(
    ("actions", "one_hot", "least"),
    [(2, False, 1), (2, True, 1), (2, False, 3), (4, False, 1), (4, True, 1), (3, True, 2), (3, False, 3)],
)


class Truth:
    """A random problem in whole numbers, and the least cost of a tree on any of its rows, by trying them all."""

    def __init__(self, seed, n, levels, actions, one_hot, least):
        self.rng = rng = np.random.default_rng(seed)
        self.X = make_problem(rng.integers(0, levels, (n, len(levels))), np.zeros((n, 2)), 1).X
        losses = 10.0 * (1 - np.eye(actions))[rng.integers(0, actions, n)]
        losses = losses if one_hot else rng.integers(0, 30, (n, actions)).astype(float)
        self.losses = losses - losses.min(axis=1, keepdims=True)
        self.rows, self.params = (
            from_ranks(self.X, self.losses),
            Params(float(rng.choice([1, 1, 7])), least),
        )
        self.everyone = (1 << n) - 1
        # A set of rows is a whole number with one bit for each. Cut c of a column has its first c ranks on the left.
        self.lefts = [
            [sum(1 << int(i) for i in np.flatnonzero(column < c)) for c in range(column.max() + 2)]
            for column in self.X.T
        ]
        self.cost = cache(self._cost)

    def _cost(self, rows, depth):
        if depth == 0:
            return (
                self.losses[[i for i in range(len(self.X)) if rows >> i & 1]].sum(axis=0).min()
                + self.params.penalty
            )
        splits = [rows & left for column in self.lefts for left in column]
        return min(
            [self.cost(rows, 0)]
            + [self.split(rows, left, depth) for left in splits if self.allows(rows, left)]
        )

    def allows(self, rows, left):
        return min((rows & left).bit_count(), (rows & ~left).bit_count()) >= self.params.min_size

    def split(self, rows, left, depth):
        return self.cost(rows & left, depth - 1) + self.cost(rows & ~left, depth - 1)


@pytest.mark.slow
@KINDS
def test_blocks_bound_every_root_cut_in_them_and_on_larger_subsets(actions, one_hot, least):
    """Large blocks make the bounds on splits inside a block do the work, and low caps leave them unrefined."""
    for seed in range(12):
        truth = Truth(seed, 26, (40, 40, 6), actions, one_hot, least)
        rows, rng = truth.rows, truth.rng
        sorting = sort_into_blocks(rows, truth.params, float(rng.choice([2, 5, 30])), rng.choice([10.0, 1e3]))
        of_slot = sorting[0].of_slot
        known = nothing = np.zeros(of_slot[-1])
        for cut in sorted(rng.integers(8, rows.starts[1] + 1, 3).tolist()):
            subset = truth.lefts[0][cut]
            best = truth.cost(subset, 2)
            cap = float(best + rng.choice([-25, -5, 0, 1, 1000]))
            cost, _, _, learned = depth_two(
                rows, truth.params, *sorting, Subset(0, 0, cut), cap, known, seed % 3, False, GO_ON
            )
            assert cost == best if best < cap else cap <= cost <= best, seed
            for j, column in enumerate(truth.lefts):
                for c, left in enumerate(column[:-1]):
                    if truth.allows(subset, left):
                        assert learned[of_slot[rows.starts[j] + c]] <= truth.split(subset, left, 2), seed
            known = learned if least == 1 else nothing


@KINDS
def test_a_side_that_reaches_its_cap_rules_out_the_cuts_on_one_hand(actions, one_hot, least):
    checked = 0
    for seed in range(12):
        truth = Truth(seed, 18, (30, 4), actions, one_hot, least)
        everyone, lefts, params = truth.everyone, truth.lefts[0], truth.params
        sides = np.array([[truth.cost(left, 1), truth.cost(everyone & ~left, 1)] for left in lefts])
        line, costs = make_cut_bounds(truth.rows, params, truth.cost(everyone, 1)), sides.sum(axis=1)
        a, b = int(truth.rng.integers(0, 4)), len(lefts) - 1 - int(truth.rng.integers(0, 4))
        line[[a, b], LEFT], line[[a, b], RIGHT] = sides[[a, b]].T
        allowed = [c for c in range(a + 1, b) if truth.allows(everyone, lefts[c])]
        for goal in np.unique(costs).tolist():
            first, last, bound = open_cuts(line, a, b, len(truth.X), *params, goal, -1)
            assert all(first <= c <= last and bound <= costs[c] for c in allowed if costs[c] < goal), seed
            for cut in range(first, last + 1):
                *floors, left_cap, right_cap = side_caps(line, a, first, cut, last, b, *params, goal)
                assert (floors <= sides[cut]).all(), seed
                hands = costs[cut : last + 1], costs[first : cut + 1]
                for cost, cap, hand in zip(
                    sides[cut], (left_cap, right_cap), hands[:: 1 if least == 1 else -1], strict=True
                ):
                    checked += cost >= cap
                    assert cost < cap or hand.min() >= goal, seed
    assert checked > 20


@KINDS
def test_a_search_under_a_cap_is_exact_below_it_and_a_bound_above(monkeypatch, actions, one_hot, least):
    monkeypatch.setattr(
        cost_model, "choose_method", lambda _, depth, __: "many_cuts" if depth == 2 else "branch"
    )
    for seed in range(6):
        truth, depth = Truth(seed, 14, (30, 5), actions, one_hot, least), 3 + seed % 3
        best, search = truth.cost(truth.everyone, depth), Search(truth.params, depth, Workers(0, None, False))
        # One search serves every cap, so that what it remembers from a low one is put to the test.
        for cap in (best - 12, best, best + 1, best + 12, INFEASIBLE):
            cost = search.first_best(truth.rows, float(cap))[0].cost
            assert cost == best if best < cap else cost >= cap, seed


@KINDS
@pytest.mark.parametrize("depth", [3, 4])
def test_tables_give_every_root_cut_its_cost_however_the_work_is_divided(actions, one_hot, least, depth):
    for seed in range(3):
        truth = Truth(seed, 20, (2, 12, 1, 3, 2), actions, one_hot, least)
        table, layout = whole_table(truth.rows, truth.params, GO_ON)
        kernel = few_cuts.depth_three if depth == 3 else few_cuts.depth_four
        parts = cost_model.parts(layout.firsts, depth, [1.0, 1e10, 1e12][seed])
        assert sum(share for *_, share in parts) == pytest.approx(1)
        sides = np.min(
            [kernel(truth.rows, truth.params, table, layout, a, b, GO_ON) for a, b, _ in parts], axis=0
        )
        sides = sides if depth == 3 else few_cuts.sides_of_pairs(sides, table, layout, truth.params)
        expected = [
            truth.split(truth.everyone, left, depth) if truth.allows(truth.everyone, left) else INFEASIBLE
            for column in truth.lefts
            for left in column[1:-1]
        ]
        assert np.minimum(sides.sum(axis=1) + truth.losses[:, 0].sum(), INFEASIBLE).tolist() == expected, seed
