"""Threshold, linear and model-based rules, and learned classifiers."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

import acupolicy as acu
from simulations import known_strata

pytestmark = pytest.mark.filterwarnings("ignore:These scores have no m0")


def learn(policy_class, X, reward):
    scores = acu.Scores(gamma0=0 * reward, gamma1=reward)
    model = acu.MinimaxPolicy(policy_class=policy_class, regularize=False, heldout=0)
    return model.fit(X, scores=scores).policy_


@pytest.mark.parametrize("direction", ["below", "above", "learn"])
@pytest.mark.parametrize("seed", range(10))
def test_thresholds_against_every_combination_of_cuts(direction, seed):
    rng = np.random.default_rng(seed)
    x, group, reward = rng.integers(0, 6, 40), rng.integers(0, 3, 40), rng.normal(size=40)
    X = pd.DataFrame({"x": x, "group": np.array(["a", "b", "c"])[group]})
    sides = {"below": [True], "above": [False], "learn": [True, False]}[direction]
    cuts = map(np.array, itertools.product(range(-1, 6), repeat=3))
    best = max(reward[(x <= cut[group]) == side].sum() for cut in cuts for side in sides)
    policy = learn(acu.Thresholds("x", by="group", direction=direction), X, reward)
    assert policy.optimal
    assert reward @ policy.predict(X) == pytest.approx(best)


def separable(X, chosen):
    signs = np.where(chosen, -1.0, 1.0)[:, None]
    system = signs * np.column_stack([X, np.ones(len(X))])
    return linprog(np.zeros(system.shape[1]), system, -np.ones(len(X)), bounds=(None, None)).status == 0


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("seed", range(8))
def test_linear_rules_against_every_separable_subset(p, seed):
    rng = np.random.default_rng(seed)
    # Whole numbers put several points on a line.
    X, reward = rng.integers(0, 4, (9, p)) if seed % 2 else rng.normal(size=(9, p)), rng.normal(size=9)
    subsets = sorted(itertools.product([0, 1], repeat=9), key=lambda chosen: -reward @ chosen)
    best = next(chosen for chosen in subsets if separable(X, chosen))
    policy = learn("linear", X, reward)
    assert policy.optimal
    assert reward @ policy.predict(X) == pytest.approx(reward @ best)


@pytest.mark.parametrize("policy_class", ["linear", LogisticRegression()])
def test_a_planted_plane_is_found_but_not_called_proven(policy_class):
    X = np.random.default_rng(0).normal(size=(500, 4))
    reward = X @ [1, -2, 0.5, 0] + 0.3
    policy = learn(policy_class, X, reward)
    assert np.mean(policy.predict(X) == (reward > 0)) > 0.97
    assert "not proven" in str(policy)


def test_a_classifier_must_take_weights():
    with pytest.raises(acu.InputError, match="KNeighborsClassifier does not take sample_weight"):
        learn(KNeighborsClassifier(), np.eye(4), np.ones(4))


@pytest.fixture(scope="module")
def large():
    return known_strata.draw("trial", 20_000, seed=2)


def test_plugin_and_randomised_rules_approach_their_closed_forms(large):
    plugin = acu.MinimaxPolicy(acu.Utility(loss=2), "never", policy_class="plugin", heldout=0.2)
    plugin.fit(**known_strata.design("trial", large))
    m0, m1 = large["m0"], large["m1"]
    lowest, highest = m1 - m0 - np.minimum(m0, 1 - m1), m1 - m0 - np.maximum(0, m0 - m1)
    assert np.mean(plugin.predict(large) == (lowest >= 0)) > 0.9
    randomised = plugin.refit(policy_class="randomized", comparator="oracle")
    chance = randomised.policy_.predict_proba(large)[:, 1]
    assert np.abs(chance - np.clip(highest / (highest - lowest + 1e-12), 0, 1)).mean() < 0.1
    assert randomised.policy_.predict(large, random_state=0).mean() == pytest.approx(chance.mean(), abs=0.01)

    def true_regret(treat):
        return np.maximum((1 - treat) * highest, -treat * lowest).mean()

    assert true_regret(chance) < true_regret(plugin.refit(comparator="oracle").predict(large))


@pytest.mark.slow
def test_algorithm_2_needs_no_outcome_model_and_finds_the_true_classifiers():
    data = acu.simulate_study(20_000, slopes=(-1.5, 1, -1))
    classes = {
        "outlook": "thresholds",
        "effect": acu.Trees(depth=1),
        "never": "linear",
        "always": LogisticRegression(),
    }
    model = acu.MinimaxPolicy(
        acu.Utility(loss=1.5), policy_class="thresholds", classifiers=classes, method="ipw", regularize=False
    )
    model.fit(data[["x"]], data["treatment"], data["outcome"], good=1, propensity=0.5)
    useless, useful, harmful, harmless = data.filter(like="p_").to_numpy().T
    most = harmful + np.minimum(harmless, useless)
    truth = {
        "outlook": harmless >= useless,
        "effect": useful >= harmful,
        "never": useful - harmful - 0.5 * most >= 0,
        "always": useful >= harmful,
    }
    assert model.scores_.m0 is None
    for name, correct in truth.items():
        assert np.mean(model.classifiers_[name].predict(data) == correct) > 0.93, name
    harmed = model.summary().table.set_index(["sample", "metric"]).loc["held-out", "harmed_upper"]
    assert harmed["estimate"] == pytest.approx(
        np.mean(model.predict(data) * most), abs=4 * harmed["std_error"]
    )


def test_learned_classifiers_are_cross_fitted():
    # A deep tree would pick out the rows with a low score, and so bound the harm below its true 0.5.
    rng = np.random.default_rng(0)
    X, (treatment, outcome) = rng.normal(size=(3000, 1)), rng.integers(0, 2, (2, 3000))
    model = acu.MinimaxPolicy(
        acu.Utility(loss=0.01),
        "always",
        depth=0,
        classifiers=DecisionTreeClassifier(),
        method="ipw",
        heldout=0,
    )
    figures = model.fit(X, treatment, outcome, propensity=0.5).summary().table.set_index("metric")["estimate"]
    assert figures["treated"] == 1
    assert figures["harmed_upper"] == pytest.approx(0.5, abs=0.06)


def test_rounding_does_not_choose_a_coins_regret():
    rng, utility = np.random.default_rng(0), acu.Utility(loss=2)
    scores = acu.Scores(
        gamma0=rng.random(50), gamma1=rng.random(50), m0=np.full(50, 0.5), m1=np.full(50, 0.6)
    )
    # The benefit lies between -0.3 and 0.1, so the best coin treats one in four.
    low, high = (
        acu.evaluate_policy(chance, scores, utility=utility)
        .set_index("metric")
        .loc["loss_vs_oracle", "estimate"]
        for chance in (0.25 - 1e-13, 0.25 + 1e-13)
    )
    assert low == pytest.approx(high)
