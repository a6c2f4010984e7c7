"""Rewards and bounds for several arms, against linear programmes over all strata."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import acupolicy as acu


def extreme(values, means, sign):
    """The highest (1) or lowest (-1) mean of a function of all potential outcomes, given each arm's mean."""
    strata = np.array(list(itertools.product((0, 1), repeat=len(means))))
    solved = linprog(
        -sign * np.array([values(y) for y in strata], float),
        A_eq=[*strata.T, [1] * len(strata)],
        b_eq=[*means, 1],
    )
    return -sign * solved.fun


def problem(seed):
    rng = np.random.default_rng(seed)
    means = rng.uniform(0.02, 0.98, rng.integers(3, 6)) * rng.choice([1, 0.3])
    loss, costs = rng.choice([0.5, 1, 1.3, 2.5]), rng.uniform(0, 0.1, len(means))

    def worth(y, arm):
        return max(0, y[arm] - y[0]) - loss * max(0, y[0] - y[arm]) - costs[arm] + costs[0]

    utility = acu.Utility(loss=loss, cost=dict(enumerate(costs)))
    return means, worth, utility, acu.Scores(gammas=[means] * 2, means=[means] * 2)


def regrets(means, worth):
    arms = range(len(means))
    return np.array(
        [max(extreme(lambda y, j=j, k=k: worth(y, j) - worth(y, k), means, 1) for j in arms) for k in arms]
    )


@pytest.mark.parametrize("seed", range(25))
def test_rewards_are_the_worst_cases_over_all_strata(seed):
    means, worth, utility, scores = problem(seed)
    never = [extreme(lambda y, k=k: worth(y, k), means, -1) for k in range(len(means))]
    assert acu.reward_matrix(scores, utility, "never")[0] == pytest.approx(never, abs=1e-8)
    regret = regrets(means, worth)
    assert acu.reward_matrix(scores, utility, "oracle")[0] == pytest.approx(regret[0] - regret, abs=1e-8)


@pytest.mark.parametrize("seed", range(25))
def test_harmed_and_missed_are_sharp(seed):
    means, worth, utility, scores = problem(seed)
    k = seed % len(means)
    figures = acu.evaluate_policy([k, k], scores, utility=utility).set_index("metric")["estimate"]
    events = {"harmed": lambda y: y[0] > y[k], "missed": lambda y: y.any() and not y[0] and not y[k]}
    for (name, event), (end, sign) in itertools.product(events.items(), (("lower", -1), ("upper", 1))):
        assert figures[f"{name}_{end}"] == pytest.approx(extreme(event, means, sign), abs=1e-8)
    assert figures["loss_vs_oracle"] == pytest.approx(regrets(means, worth)[k], abs=1e-8)


@pytest.mark.parametrize("comparator", ["never", "oracle"])
def test_the_fitted_means_choose_the_piece_so_noise_averages_out(comparator):
    means, _, utility, exact = problem(3)
    noise = np.random.default_rng(0).normal(0, 2, (50, len(means)))
    noisy = acu.Scores(gammas=means + np.r_[noise, -noise], means=[means] * 100)
    expected = acu.reward_matrix(exact, utility, comparator)[0]
    assert acu.reward_matrix(noisy, utility, comparator).mean(axis=0) == pytest.approx(expected)


def test_arms_that_tie_when_fitted_keep_their_scores():
    gammas = np.random.default_rng(0).random((20, 3))
    rewards = acu.reward_matrix(acu.Scores(gammas=gammas, means=np.full((20, 3), 0.5)))
    assert rewards == pytest.approx(gammas - gammas[:, :1])


@pytest.mark.parametrize("comparator", ["never", "always", "oracle"])
def test_two_columns_are_the_two_arms_of_before(comparator):
    gammas, means = np.random.default_rng(0).random((2, 50, 2))
    paired = acu.Scores(gamma0=gammas[:, 0], gamma1=gammas[:, 1], m0=means[:, 0], m1=means[:, 1])
    first, second = (
        acu.reward_matrix(scores, acu.Utility(loss=1.5, cost=cost), comparator)
        for scores, cost in ((paired, 0.1), (acu.Scores(gammas=gammas, means=means), {1: 0.1}))
    )
    assert (first == second).all()


def test_named_columns_and_each_rows_costs_go_by_label():
    gammas = pd.DataFrame({"Usual": [0.5, 0.5], "B": [0.7, 0.1], "A": [0.6, 0.9]})
    scores = acu.Scores(gammas=gammas, means=gammas[["A", "B", "Usual"]], cost={"A": [0.1, 0.2]})
    assert (scores.means == scores.gammas).all()
    assert acu.reward_matrix(scores, acu.Utility(cost={"b": 0.05})) == pytest.approx(
        np.array([[0, 0.15, 0], [0, -0.45, 0.2]])
    )
    assert scores.ate(arm="A").estimate == pytest.approx(0.25)
    assert acu.harm_bounds(scores)["upper:B"].tolist() == pytest.approx([0.3, 0.5])
    with pytest.raises(acu.InputError, match="no arm 'C'"):
        acu.reward_matrix(scores, acu.Utility(cost={"C": 1}))
    with pytest.raises(acu.InputError, match="Name one"):
        scores.ate()


def test_the_interval_allows_for_every_arm_that_the_fitted_oracle_passes_over():
    # All fitted means tie, while in truth each row has one arm that is 0.03 better. So the control loses 0.0225.
    rng = np.random.default_rng(0)
    means = 0.5 + 0.03 * np.eye(4)[rng.integers(0, 4, 1000)]
    gammas = 0.5 + 4 * np.eye(4)[rng.integers(0, 4, 1000)] * ((rng.random((1000, 4)) < means) - 0.5)
    figures = acu.evaluate_policy(0, acu.Scores(gammas=gammas, means=np.full((1000, 4), 0.5))).set_index(
        "metric"
    )
    # Each of three margins has the standard error sqrt(2 / 1000), and is blurred by two terms.
    expected = 3 * np.sqrt(2 * 2 / 1000) / np.sqrt(2 * np.pi)
    assert figures.loc["loss_vs_oracle", "ci_upper"] == pytest.approx(expected, rel=0.05)
