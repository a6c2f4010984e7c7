"""Bounds under hidden confounding, against linear programmes over the strata within each arm."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import acupolicy as acu
from acupolicy.nuisance.predictions import Nuisance
from acupolicy.scores.table import ScoreTable
from acupolicy.study.coding import Coding

SEEDS = range(30)


def exact_scores(chances, means, fitted_chances=None, fitted_means=None):
    """A whole population with no covariates: a row for each arm and outcome, weighted by its share."""
    arms, outcomes = np.repeat(np.arange(len(means)), 2), np.tile([0.0, 1.0], len(means))
    weights = chances[arms] * np.where(outcomes, means[arms], 1 - means[arms])
    e, m = (
        np.tile(true if fitted is None else fitted, (len(arms), 1))
        for true, fitted in ((chances, fitted_chances), (means, fitted_means))
    )
    gammas = m + np.equal.outer(arms, np.arange(len(means))) / e * (outcomes[:, None] - m)
    coding = Coding(arms=tuple(map(str, range(len(means)))))
    nuisance = Nuisance(arms, outcomes, propensities=e, outcomes=m)
    table = ScoreTable(gammas, m, nuisance=nuisance, sample_weight=weights / weights.mean(), coding=coding)
    return acu.Scores.from_table(table)


def extreme(value, chances, means, strength, sign):
    """The highest (1) or lowest (-1) mean of a function of all potential outcomes.

    The unknowns are the shares of each stratum that are in each arm. Within a stratum, the odds of an arm differ
    from its overall odds by at most the strength.
    """
    strata, arms = np.array(list(itertools.product((0, 1), repeat=len(means)))), np.eye(len(means))
    seen = [np.kron(own, column) for own, y in zip(arms, strata.T, strict=True) for column in (y, 1 - y)]
    limits = [
        row
        for own, chance in zip(arms, chances, strict=True)
        for inside, outside in [(own / chance, (1 - own) / (1 - chance))]
        for row in (inside - strength * outside, outside - strength * inside)
    ]
    limits = np.kron(limits, np.eye(len(strata)))
    solved = linprog(
        -sign * np.tile([float(value(y)) for y in strata], len(means)),
        A_ub=limits,
        b_ub=np.zeros(len(limits)),
        A_eq=seen,
        b_eq=(chances[:, None] * np.column_stack([means, 1 - means])).ravel(),
    )
    assert solved.success
    return -sign * solved.fun


def problem(seed, n_arms=2):
    rng = np.random.default_rng(seed)
    chances, means = rng.dirichlet([4] * n_arms), rng.uniform(0.02, 0.98, n_arms)
    return rng, chances, means, float(rng.choice([1.05, 1.3, 2, 5]))


def figures(decision, scores, **goal):
    table = acu.evaluate_policy([decision] * len(scores), scores, **goal)
    return table.set_index("metric")["estimate"]


def mean_reward(scores, utility, comparator, strength):
    return acu.reward_matrix(scores, utility, comparator, confounding=strength).mean(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_the_bounds_on_outcomes_and_gains_are_sharp(seed):
    _, chances, means, strength = problem(seed)
    scores = exact_scores(chances, means)
    for decision, (end, sign) in itertools.product((0, 1), (("lower", -1), ("upper", 1))):
        found = figures(decision, scores, confounding=strength)
        for name, rival in (("outcome", None), ("outcome_vs_never", 0), ("outcome_vs_always", 1)):

            def gain(y, decision=decision, rival=rival):
                return y[decision] - (0 if rival is None else y[rival])

            assert found[f"{name}_{end}"] == pytest.approx(
                extreme(gain, chances, means, strength, sign), abs=1e-8
            )


@pytest.mark.parametrize("seed", SEEDS)
def test_harmed_and_missed_hold_the_programmes_and_are_the_frechet_bounds_at_its_means(seed):
    _, chances, means, strength = problem(seed)
    scores = exact_scores(chances, means)
    (low0, high0), (low1, high1) = (
        [extreme(lambda y, arm=arm: y[arm], chances, means, strength, sign) for sign in (-1, 1)]
        for arm in (0, 1)
    )
    frechet = {
        "harmed": (1, max(0, low0 - high1), min(high0, 1 - low1), lambda y: y[0] > y[1]),
        "missed": (0, max(0, low1 - high0), min(high1, 1 - low0), lambda y: y[1] > y[0]),
    }
    for name, (decision, lower, upper, event) in frechet.items():
        found = figures(decision, scores, confounding=strength)
        assert [found[f"{name}_lower"], found[f"{name}_upper"]] == pytest.approx([lower, upper], abs=1e-8)
        assert lower - 1e-8 <= extreme(event, chances, means, strength, -1)
        assert upper + 1e-8 >= extreme(event, chances, means, strength, 1)
    fitted = acu.harm_bounds(scores, confounding=strength).iloc[0]
    assert list(fitted) == pytest.approx(frechet["harmed"][1:3], abs=1e-8)


def corner_benefits(utility, chances, means, strength, odds_ratio=None):
    """The released rewards on a grid over the box of means, whose ends come from the programme."""
    axes = [
        np.linspace(*(extreme(lambda y, k=k: y[k], chances, means, strength, sign) for sign in (-1, 1)), 9)
        for k in (0, 1)
    ]
    grid = np.array(list(itertools.product(*axes)))
    known = acu.Scores(gammas=grid, means=grid)
    return [
        acu.reward_matrix(known, utility, name, odds_ratio=odds_ratio)[:, 1] for name in ("never", "always")
    ]


@pytest.mark.parametrize("seed", SEEDS)
def test_rewards_are_the_worst_case_over_harm_and_the_true_means_together(seed):
    rng, chances, means, strength = problem(seed)
    scores, odds_ratio = exact_scores(chances, means), [None, (1, np.inf), (0.5, 4)][seed % 3]
    utility = acu.Utility(rng.uniform(0.5, 2), rng.choice([0.4, 1, 2.5]), rng.uniform(0, 0.1))
    lows, highs = corner_benefits(utility, chances, means, strength, odds_ratio)
    expected = {
        "never": lows.min(),
        "always": highs.max(),
        "oracle": max(highs.max(), 0) + min(lows.min(), 0),
    }
    for comparator, reward in expected.items():
        found = acu.reward_matrix(scores, utility, comparator, odds_ratio=odds_ratio, confounding=strength)
        assert found[:, 1].mean() == pytest.approx(reward, abs=1e-8)
    treated, untreated = (
        figures(decision, scores, utility=utility, odds_ratio=odds_ratio, confounding=strength)
        for decision in (1, 0)
    )
    assert treated["loss_vs_never"] == pytest.approx(-lows.min(), abs=1e-8)
    assert untreated["loss_vs_always"] == pytest.approx(highs.max(), abs=1e-8)
    assert treated["loss_vs_oracle"] == pytest.approx(max(0, -lows.min()), abs=1e-8)
    regret = np.maximum(highs, 0) + np.minimum(lows, 0)
    ends = treated[["advantage_vs_never_lower", "advantage_vs_never_upper"]]
    assert list(ends) == pytest.approx([regret.min(), regret.max()], abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_stratum_values_get_valid_bounds(seed):
    rng, chances, means, strength = problem(seed)
    scores, values = exact_scores(chances, means), rng.normal(size=4)

    def worth(y):
        return {(0, 1): values[0], (1, 0): values[1], (1, 1): values[2], (0, 0): values[3]}[tuple(y)]

    lowest, highest = (
        mean_reward(scores, acu.StratumUtility(*values), c, strength)[1] for c in ("never", "always")
    )
    assert lowest <= extreme(worth, chances, means, strength, -1) + 1e-8
    assert highest >= extreme(worth, chances, means, strength, 1) - 1e-8


@pytest.mark.parametrize("seed", range(12))
def test_several_arms_get_valid_bounds(seed):
    rng, chances, means, strength = problem(seed, n_arms=3)
    scores, k, loss = exact_scores(chances, means), seed % 3, rng.choice([0.5, 1, 2])
    found = figures(k, scores, utility=acu.Utility(loss=loss), confounding=strength)

    def worth(y, arm):
        return max(0, y[arm] - y[0]) - loss * max(0, y[0] - y[arm])

    events = {
        "harmed_{}": lambda y: y[0] > y[k],
        "missed_{}": lambda y: y.any() and not y[0] and not y[k],
        "outcome_{}": lambda y: y[k],
        "outcome_vs_{}:2": lambda y: y[k] - y[2],
    }
    for (name, event), (end, sign) in itertools.product(events.items(), (("lower", -1), ("upper", 1))):
        assert sign * (found[name.format(end)] - extreme(event, chances, means, strength, sign)) >= -1e-8
    assert -found["loss_vs_never"] <= extreme(lambda y: worth(y, k), chances, means, strength, -1) + 1e-8
    beaten = [
        extreme(lambda y, j=j: worth(y, j) - worth(y, k), chances, means, strength, 1) for j in range(3)
    ]
    assert found["loss_vs_oracle"] >= max(beaten) - 1e-8


def test_the_controls_range_does_not_count_between_two_other_arms():
    chances, means = np.array([0.2, 0.4, 0.4]), np.array([0.1, 0.6, 0.65])
    found = figures(1, exact_scores(chances, means), confounding=1.5)
    best_other = figures(2, exact_scores(chances, means), confounding=1.5)["outcome_upper"]
    assert found["loss_vs_oracle"] == pytest.approx(best_other - found["outcome_lower"])


@pytest.mark.parametrize("seed", SEEDS)
def test_one_wrong_model_leaves_the_bounds_valid(seed):
    rng, chances, means, strength = problem(seed)
    ends = ["outcome_vs_never_lower", "outcome_vs_never_upper"]
    sharp = figures(1, exact_scores(chances, means), confounding=strength)[ends]
    wrong_chances = exact_scores(chances, means, fitted_chances=rng.dirichlet([4, 4]))
    assert list(figures(1, wrong_chances, confounding=strength)[ends]) == pytest.approx(list(sharp))
    for wrong in (rng.uniform(0, 1, 2), np.zeros(2)):
        lower, upper = figures(1, exact_scores(chances, means, fitted_means=wrong), confounding=strength)[
            ends
        ]
        assert lower <= sharp.iloc[0] + 1e-9 and upper >= sharp.iloc[1] - 1e-9


def test_ipw_scores_choose_the_line_by_the_other_means():
    _, chances, means, _ = problem(0)
    ipw = exact_scores(chances, means, fitted_means=np.zeros(2)).table
    ipw = acu.Scores.from_table(
        replace(ipw, means=np.tile(means, (4, 1)), nuisance=replace(ipw.nuisance, outcomes=None))
    )
    expected = figures(1, exact_scores(chances, means), confounding=3)
    assert list(figures(1, ipw, confounding=3)) == pytest.approx(list(expected))


def test_two_policies_differ_by_bounds_of_their_own():
    _, chances, means, _ = problem(1)
    scores = exact_scores(chances, means)
    found = acu.compare_policies([0.75] * 4, [0.25] * 4, scores, confounding=2).set_index("metric")[
        "estimate"
    ]
    for end, sign in (("lower", -1), ("upper", 1)):
        truth = extreme(lambda y: (y[1] - y[0]) / 2, chances, means, 2, sign)
        names = [f"{name}_{end}" for name in ("outcome", "outcome_vs_always", "advantage_vs_never")]
        assert list(found[names]) == pytest.approx([truth] * 3)


def test_the_weighting_functions_give_the_reward():
    _, chances, means, _ = problem(2)
    scores, goal = exact_scores(chances, means), {"utility": acu.Utility(loss=2), "confounding": 1.5}
    c = acu.weighting_functions(scores, **goal)
    reward = (c["c1"] * scores.gamma1 + c["c0"] * scores.gamma0 + c["c"]) * scores.sample_weight
    assert list(reward) == pytest.approx(acu.reward_matrix(scores, **goal)[:, 1])
