"""Rewards against a brute-force worst case over joint distributions, and the paper's closed forms."""

import itertools

import numpy as np
import pytest

import acupolicy as acu

UTILITIES = [acu.Utility(*values) for values in itertools.product((1, 0.7), (0.4, 1, 2.5), (0, 0.1))]
GENERAL = [acu.StratumUtility(*values) for values in np.random.default_rng(1).normal(size=(6, 4))]
M0, M1 = np.random.default_rng(0).uniform(0.01, 0.99, (2, 400))
TRUE = acu.Scores(gamma0=M0, gamma1=M1, m0=M0, m1=M1)


def tables(m0, m1):
    """Shares of the useful, harmful, harmless and useless strata, on a grid of all joint distributions."""
    both = np.linspace(np.maximum(0, m0 + m1 - 1), np.minimum(m0, m1), 51)
    return np.array([m1 - both, m0 - both, both, 1 - m0 - m1 + both])


def benefits(utility, m0=M0, m1=M1):
    if isinstance(utility, acu.Utility):
        values = np.array([utility.gain, -utility.loss, 0, 0]) - utility.cost
    else:
        values = np.array([utility.useful, utility.harmful, utility.harmless, utility.useless])
    return np.tensordot(values, tables(m0, m1), 1)


def worst_loss(treat, benefit, comparator):
    rival = {"never": 0, "always": 1, "oracle": benefit > 0}[comparator]
    return ((rival - treat) * benefit).max(axis=0)


def treats(utility, comparator):
    return acu.reward_matrix(TRUE, utility, comparator)[:, 1] >= 0


@pytest.mark.parametrize("comparator", ["never", "always", "oracle"])
@pytest.mark.parametrize("utility", UTILITIES + GENERAL, ids=str)
def test_reward_is_the_worst_case_loss_that_treating_saves(utility, comparator):
    benefit, rewards = benefits(utility), acu.reward_matrix(TRUE, utility, comparator)
    assert not rewards[:, 0].any()
    assert rewards[:, 1] == pytest.approx(
        worst_loss(0, benefit, comparator) - worst_loss(1, benefit, comparator)
    )


@pytest.mark.parametrize("utility", UTILITIES + GENERAL, ids=str)
def test_evaluated_losses_are_the_worst_case_also_for_a_coin(utility):
    treat = np.resize([0, 1, 0.3, 0.8], len(M0))
    found = acu.evaluate_policy(treat, TRUE, utility=utility).set_index("metric")["estimate"]
    for comparator in ("never", "always", "oracle"):
        assert found[f"loss_vs_{comparator}"] == pytest.approx(
            worst_loss(treat, benefits(utility), comparator).mean()
        )


@pytest.mark.parametrize("utility", UTILITIES, ids=str)
def test_corollaries_for_constant_comparators(utility):
    gain, loss, cost = utility.gain, utility.loss, utility.cost
    symmetric = cost / gain <= M1 - M0
    kinked = np.where(
        M0 + M1 >= 1,
        gain / loss * M0 + (loss - gain + cost) / loss <= M1,
        loss / gain * M0 + cost / gain <= M1,
    )
    never, always = (symmetric, kinked) if gain >= loss else (kinked, symmetric)
    assert (treats(utility, "never") == never).all()
    assert (treats(utility, "always") == always).all()
    assert (treats(utility, "constant") == kinked).all()


@pytest.mark.parametrize(("gain", "loss"), [(1, 0.4), (1, 1), (0.7, 1), (1, 2.5)])
def test_corollary_for_the_oracle(gain, loss):
    utility, total, good, helps = acu.Utility(gain, loss), gain + loss, M0 + M1 >= 1, M1 >= M0
    if gain >= loss:
        between = (
            np.where(good, total / (2 * loss) * M0 + (loss - gain) / (2 * loss), 2 * loss / total * M0) <= M1
        )
        expected = helps | (treats(utility, "always") & between)
    else:
        between = np.where(good, 2 * gain / total * M0 + (loss - gain) / total, total / (2 * gain) * M0) <= M1
        expected = treats(utility, "never") | (helps & between)
    assert (treats(utility, "oracle") == expected).all()


def test_classifiers_choose_the_piece_and_the_scores_go_into_it():
    gamma0, gamma1 = np.random.default_rng(2).normal(0, 3, (2, len(M0)))
    noisy, utility = acu.Scores(gamma0=gamma0, gamma1=gamma1, m0=M0, m1=M1), acu.Utility(1, 0.5, 0.1)
    weights, good = acu.weighting_functions(noisy, utility, "always"), M0 + M1 >= 1
    # Algorithm 1, with the cost that its printed form leaves out.
    assert (
        pytest.approx(np.array([1 - 0.5 * good, -0.5 - 0.5 * good, 0.5 * good - 0.1])) == weights.to_numpy().T
    )
    expected = weights["c1"] * gamma1 + weights["c0"] * gamma0 + weights["c"]
    assert acu.reward_matrix(noisy, utility, "always")[:, 1] == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize("utility", UTILITIES, ids=str)
def test_maximin_under_both_baselines(utility):
    useful, harmful, _, _ = tables(M0, M1)
    baselines = {
        "maximin-zero": 0 * useful,
        "maximin-mirrored": utility.loss * harmful - utility.gain * useful,
    }
    for name, untreated in baselines.items():
        gained = (untreated + benefits(utility)).min(axis=0) - untreated.min(axis=0)
        assert (treats(utility, name) == (gained >= 0)).all()


def test_utilities_of_observed_outcomes_need_no_bounds():
    utility = acu.StratumUtility.from_outcomes(
        treated_good=0.9, treated_bad=-0.7, untreated_good=1, untreated_bad=0.1
    )
    expected = 0.9 * M1 - 0.7 * (1 - M1) - M0 - 0.1 * (1 - M0)
    for comparator in ("never", "always", "oracle"):
        assert acu.reward_matrix(TRUE, utility, comparator)[:, 1] == pytest.approx(expected)


def test_weights_and_costs_for_each_row():
    weights, cost = np.resize([1.0, 3.0], len(M0)), np.resize([0, 0.1, 0.3], len(M0))
    scores = acu.Scores(gamma0=M0, gamma1=M1, m0=M0, m1=M1, sample_weight=weights, cost=cost)
    benefit = benefits(acu.Utility(loss=2)) - cost
    expected = weights / 2 * (worst_loss(0, benefit, "oracle") - worst_loss(1, benefit, "oracle"))
    assert acu.reward_matrix(scores, acu.Utility(loss=2))[:, 1] == pytest.approx(expected)


def test_bounds_are_the_extremes_of_all_joint_distributions():
    harm, bounds = tables(M0, M1)[1], acu.harm_bounds(TRUE)
    assert pytest.approx(np.array([harm.min(axis=0), harm.max(axis=0)])) == bounds.to_numpy().T


@pytest.mark.parametrize("ratio", [0.01, 0.5, 1, 3, 200])
def test_harm_at_an_odds_ratio_has_that_odds_ratio(ratio):
    harm = acu.harm_bounds(TRUE, odds_ratio=ratio)["upper"].to_numpy()
    assert (M0 - harm) * (1 - M1 - harm) / (harm * (M1 - M0 + harm)) == pytest.approx(ratio)


def test_score_at_an_odds_ratio_is_the_tangent_plane():
    def harm(m0, m1):
        return acu.harm_bounds(acu.Scores(gamma0=m0, gamma1=m1, m0=m0, m1=m1), odds_ratio=4)[
            "upper"
        ].to_numpy()

    only_harm, step = acu.StratumUtility(useful=0, harmful=1), 1e-6
    weights = acu.weighting_functions(TRUE, only_harm, "never", odds_ratio=4)
    assert weights["c0"].to_numpy() == pytest.approx((harm(M0 + step, M1) - harm(M0, M1)) / step, abs=1e-4)
    assert weights["c1"].to_numpy() == pytest.approx((harm(M0, M1 + step) - harm(M0, M1)) / step, abs=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: acu.Utility(gain=0), "gain must be greater than 0"),
        (lambda: acu.Utility(loss=-1), "loss must be greater than 0"),
        (lambda: acu.Utility(cost=-0.1), "cost must be 0 or more"),
        (lambda: acu.Utility(loss=float("nan")), "finite"),
        (lambda: acu.reward_matrix(TRUE, comparator="orcale"), "Did you mean 'oracle'"),
        (lambda: acu.reward_matrix(TRUE, odds_ratio=(3, 1)), "low <= high"),
        (lambda: acu.reward_matrix(M0), "must be a Scores"),
        (lambda: acu.Scores(gamma0=[1, 2], gamma1=[1]), "unequal lengths"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(acu.InputError, match=message):
        make()
