"""The built-in solver against brute force, with each of its methods forced in turn."""

from fractions import Fraction

import numpy as np
import pytest

import acupolicy as acu
from acupolicy.solvers import Leaf, Split
from acupolicy.solvers.native import NativeSolver, cost_model, dispatch, search
from tree_truth import best_tree, exact_value, is_allowed, make_problem, reward_sum

COVARIATES = {
    "continuous": lambda rng, n: rng.normal(size=(n, 2)),
    "ties": lambda rng, n: rng.integers(0, 3, (n, 3)),
    "duplicate and constant": lambda rng, n: np.column_stack([np.ones(n), *[rng.integers(0, 5, n)] * 2]),
}
METHODS = {
    "chosen": cost_model.choose_method,
    "few_cuts": lambda rows, depth, clear=False: "few_cuts" if depth <= 4 else "branch",
    "many_cuts": lambda rows, depth, clear=False: "many_cuts" if depth == 2 else "branch",
    "branch": lambda rows, depth, clear=False: "branch",
}


@pytest.fixture(params=METHODS)
def method(request, monkeypatch):
    monkeypatch.setattr(cost_model, "choose_method", METHODS[request.param])
    monkeypatch.setattr(dispatch, "MIN_PARALLEL_CYCLES", 0)


def random_problem(seed, covariates, rewards, **options):
    rng = np.random.default_rng(seed)
    depth = int(rng.integers(1, 5))
    n = int(rng.integers(2, 13 if depth == 4 else 22))
    least = int(rng.choice([1, 1, 2, 3]))
    shape = (n, int(rng.choice([2, 2, 3, 4])))
    return make_problem(
        COVARIATES[covariates](rng, n), rewards(rng, shape), depth, min_node_size=least, **options
    )


@pytest.mark.slow
@pytest.mark.parametrize("covariates", COVARIATES)
def test_optimum(method, covariates):
    for seed in range(30):
        problem = random_problem(
            seed, covariates, lambda rng, shape: rng.normal(size=shape), leaf_penalty=0.7 * (seed % 2)
        )
        found = NativeSolver().solve(problem)
        assert found.optimal
        assert is_allowed(problem, found.root)
        assert exact_value(problem, found.root) == exact_value(problem, best_tree(problem)), seed


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_ties_break_by_the_stated_rule_on_any_number_of_threads(method, n_jobs):
    for seed in range(40):
        problem = random_problem(seed, "ties", lambda rng, shape: rng.integers(0, 3, shape), n_jobs=n_jobs)
        assert NativeSolver().solve(problem).root == best_tree(problem), seed


def test_rewards_of_very_different_scale(method):
    def rewards(rng, shape):
        return rng.normal(size=shape) * 10.0 ** rng.choice([-150, -9, 0, 12, 200], (shape[0], 1))

    for seed in range(30):
        problem = random_problem(seed, "continuous", rewards)
        best = exact_value(problem, best_tree(problem))
        unavoidable = sum(map(Fraction, problem.rewards.max(axis=1))) - best
        assert best - exact_value(problem, NativeSolver().solve(problem).root) <= unavoidable / 10**8, seed


@pytest.mark.parametrize(("actions", "least"), [(2, 1), (3, 1), (2, 25)])
def test_methods_agree_where_bounds_do_the_pruning(monkeypatch, actions, least):
    rng = np.random.default_rng(0)
    X, rewards = rng.integers(0, 120, (400, 3)), rng.normal(size=(400, actions))
    roots = set()
    for name in ("few_cuts", "many_cuts"):
        monkeypatch.setattr(cost_model, "choose_method", METHODS[name])
        for start in (None, Split(2, 7.0, Leaf(0), Leaf(1))):
            roots.add(
                NativeSolver().solve(make_problem(X, rewards, 3, min_node_size=least, start=start)).root
            )
    assert len(roots) == 1


def test_values_that_differ_only_in_float64(any_solver):
    X = np.array([[1.0], [np.nextafter(1.0, 2)]] * 3)
    tree = acu.policy_tree(X, [[1, 0], [0, 1]] * 3, 1, solver=any_solver)
    assert tree.predict(X).tolist() == [0, 1] * 3


def test_one_row():
    assert acu.policy_tree([[1.0]], [[0, 1]], 3).predict([[5.0]]).tolist() == [1]


class StopAfter(search.Workers):
    """A time limit that runs out after a number of jobs, whatever the machine's speed."""

    jobs = 0

    def run(self, next_job, shared=True):
        for result in super().run(next_job, shared):
            self.jobs -= 1
            self.stop[0] |= self.jobs < 0
            yield result


@pytest.mark.parametrize("jobs", [0, 2, 5, 12, 30])
def test_gap_covers_the_optimum_wherever_the_search_stops(method, monkeypatch, jobs):
    rng = np.random.default_rng(jobs)
    problem = make_problem(rng.integers(0, 12, (150, 4)), rng.normal(size=(150, 2)), 3 + jobs % 2)
    optimum = reward_sum(problem, NativeSolver().solve(problem).root)
    monkeypatch.setattr(StopAfter, "jobs", jobs)
    monkeypatch.setattr("acupolicy.solvers.native.workers.Workers", StopAfter)
    found = NativeSolver().solve(problem)
    assert (
        reward_sum(problem, found.root) - 1e-9
        <= optimum
        <= reward_sum(problem, found.root) + found.gap + 1e-9
    )
    assert found.optimal == (found.gap == 0)
    assert jobs > 0 or not found.optimal


def test_time_limit_marks_the_tree():
    rng = np.random.default_rng(0)
    tree = acu.policy_tree(rng.normal(size=(3000, 8)), rng.normal(size=(3000, 2)), 6, time_limit=0.3)
    assert not tree.optimal
    assert tree.gap > 0
    assert "stopped at the time limit, not proven" in str(tree)


def test_problem_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(cost_model, "memory_limit", lambda: 1e6)
    rng = np.random.default_rng(0)
    with pytest.raises(acu.InputError, match=r"GB of memory.*max_bins"):
        acu.policy_tree(rng.normal(size=(3000, 8)), rng.normal(size=(3000, 2)), 3)
