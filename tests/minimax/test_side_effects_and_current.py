"""Rewards against enumeration, of the couplings of the outcomes and of the rows that a population can give."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import acupolicy as acu
from acupolicy.nuisance.predictions import Nuisance
from acupolicy.study.coding import Coding
from acupolicy.study.study import AS_GIVEN


def noiseless(good, bleeds, price):
    table = acu.Scores(gammas=good, means=good).table
    side = replace(acu.Scores(gammas=1 - bleeds, means=1 - bleeds).table, price=price)
    return acu.Scores.from_table(replace(table, side_scores={"bleed": side}))


def worst_losses(good, bleeds, price, utility):
    """``[other arm, arm]``: the most by which the other is better, over all joint laws of the arms' outcomes."""
    strata = np.array(list(itertools.product((0, 1), repeat=len(good))))
    change = strata - strata[:, :1]
    worth = utility.gain * (change > 0) - utility.loss * (change < 0) - price * (bleeds - bleeds[0])
    worth -= utility.cost * (np.arange(len(good)) > 0)
    margins = {"A_eq": np.vstack([np.ones(len(strata)), strata.T]), "b_eq": [1, *good]}
    arms = range(len(good))
    return np.array(
        [[-linprog(worth[:, arm] - worth[:, other], **margins).fun for arm in arms] for other in arms]
    )


@pytest.mark.parametrize("n_arms", [2, 3])
@pytest.mark.parametrize("loss", [0.6, 1, 1.8])
def test_rewards_are_the_worst_case_over_all_couplings(n_arms, loss):
    rng = np.random.default_rng([n_arms, int(10 * loss)])
    good, bleeds = rng.random((8, n_arms)), 0.2 * rng.random((8, n_arms))
    now, utility = rng.integers(0, n_arms, 8), acu.Utility(gain=1.1, loss=1.1 * loss, cost=0.02)
    losses = np.array([worst_losses(*own, 0.7, utility) for own in zip(good, bleeds, strict=True)])
    scores = noiseless(good, bleeds, 0.7)
    expected = {"never": losses[:, 0], "oracle": losses.max(axis=1), "current": losses[np.arange(8), now]}
    for comparator, own in expected.items():
        given = {"current": now} if comparator == "current" else {}
        assert acu.reward_matrix(scores, utility, comparator, **given) == pytest.approx(own[:, :1] - own)
    rule = rng.integers(0, n_arms, 8)
    figures = acu.evaluate_policy(rule, scores, utility=utility, current=now).set_index("metric")["estimate"]
    assert figures["loss_vs_current"] == pytest.approx(losses[np.arange(8), now, rule].mean())
    assert figures["changed"] == pytest.approx(np.mean(rule != now))
    assert figures["extra:bleed"] == pytest.approx(np.mean(bleeds[np.arange(8), rule] - bleeds[:, 0]))


def test_a_chance_of_treatment_mixes_the_two_constant_comparators():
    good, utility = np.random.default_rng(0).random((9, 2)), acu.Utility(loss=2)
    scores, chance = acu.Scores(gammas=good, means=good), np.linspace(0, 1, 9)
    never, always = (acu.reward_matrix(scores, utility, name)[:, 1] for name in ("never", "always"))
    found = acu.reward_matrix(scores, utility, "current", current=chance)[:, 1]
    assert found == pytest.approx(chance * always + (1 - chance) * never)


@pytest.mark.parametrize("wrong", ["propensity", "outcome"])
def test_the_scores_of_care_as_given_are_doubly_robust(wrong):
    """One kind of person. Each arm and outcome is a row, weighted by its chance, so means are expectations."""
    chance, good = np.array([0.7, 0.3]), np.array([0.6, 0.75])
    arms, outcome = np.array(list(itertools.product((0, 1), (0.0, 1.0)))).T
    arms = arms.astype(int)
    weights = chance[arms] * np.where(outcome, good[arms], 1 - good[arms])
    chances = np.tile([0.4, 0.6] if wrong == "propensity" else chance, (4, 1))
    models = np.tile([0.5, 0.9] if wrong == "outcome" else good, (4, 1))
    gammas = models + np.eye(2)[arms] / chances * (outcome[:, None] - models)
    table = acu.Scores(gammas=gammas, means=np.tile(good, (4, 1)), sample_weight=weights).table
    table = replace(
        table, nuisance=Nuisance(arms, outcome, chances, models), current=AS_GIVEN, coding=Coding()
    )
    utility = acu.Utility(loss=2)
    losses = worst_losses(good, np.zeros(2), 0, utility)
    for arm in (0, 1):
        found = acu.evaluate_policy(arm, acu.Scores.from_table(table), utility=utility, comparator="current")
        figures = found.set_index("metric")["estimate"]
        assert figures["loss_vs_current"] == pytest.approx(chance @ losses[:, arm])
        assert figures["outcome_vs_current"] == pytest.approx(good[arm] - chance @ good)
        assert figures["changed"] == pytest.approx(1 - chance[arm])
