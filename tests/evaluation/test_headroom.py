"""The upper limit on what any rule could gain, against enumeration and known truth."""

import math

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.evaluation import headroom


def of_scores(X, effects, baseline=0.5, **settings):
    """From scores alone, which is quick. ``effects`` is ``[row, treatment]``."""
    gammas = baseline + np.column_stack([np.zeros(len(X)), effects])
    design = {name: settings.pop(name) for name in ("clusters", "sample_weight") if name in settings}
    scores = acu.Scores(gammas=gammas, means=np.full(gammas.shape, 0.5), **design)
    return acu.MinimaxPolicy(regularize=False, heldout=0, n_jobs=1, **settings).fit(X, scores=scores)


def limit(*given, **settings):
    return headroom.headroom(of_scores(*given, **settings).result_)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["tied arms", "a clear leader", "three arms", "clusters", "weights"])
def test_it_holds_where_the_search_has_no_noise_to_add(design):
    """One flag and a strong effect leave the best rule in no doubt, which is the hardest case for the limit."""
    rng, n, limits = np.random.default_rng(39), 600, []
    flag = np.arange(n) // 10 % 2
    effect = np.where(flag, 0.4, -1.2 if design == "a clear leader" else -0.4)
    for _ in range(200):
        effects, more = effect + rng.normal(size=n), {}
        if design == "three arms":
            effects = np.column_stack([effects, rng.normal(size=n)]) + rng.normal(size=(n, 1))
        elif design == "clusters":
            effects, more = effects + rng.normal(0, 0.5, n // 10).repeat(10), {"clusters": np.arange(n) // 10}
        elif design == "weights":
            more = {"sample_weight": np.tile([1, 1, 1, 1, 6], n // 5)}
        limits.append(limit(pd.DataFrame({"flag": flag}), effects, depth=1, **more))
    assert np.mean(np.array(limits) >= 0.2) >= 0.92 and np.mean(limits) < 0.2 + 4 * np.std(limits)


def test_it_is_at_least_each_rules_own_limit_and_little_more():
    rng, n = np.random.default_rng(0), 400
    X, effects = pd.DataFrame(rng.integers(0, 6, (n, 3))), -0.3 + rng.choice([-1.0, 1.0], n)
    effects += 0.7 * (X[1] > 3).to_numpy()
    rules = [(X[j] <= cut) == side for j in X for cut in range(5) for side in (True, False)]
    own = max(
        np.mean(rule * effects) + 1.645 * math.sqrt(np.mean((rule * effects) ** 2) / n) for rule in rules
    )
    assert own <= limit(X, effects, depth=1) <= 1.1 * own


def test_it_covers_a_pair_of_covariates_that_the_top_ten_left_out():
    rng, n = np.random.default_rng(1), 4000
    X = pd.DataFrame(1 * (rng.random((n, 14)) < 0.5)).add_prefix("x")
    effects = (
        0.5 * (-1) ** (X["x12"] + X["x13"]) + 0.12 * (X.iloc[:, :10] - 0.5).sum(axis=1) + rng.normal(size=n)
    )
    model = of_scores(X, effects, top_k=1)
    assert len(model.features_) == 1 and model.summary().headroom > 0.25


def test_it_covers_a_set_of_labels_whatever_the_solver():
    rng, n = np.random.default_rng(2), 6000
    ward = rng.integers(0, 12, n)
    X, effects = pd.DataFrame({"ward": [f"w{own}" for own in ward]}), 0.4 * (-1) ** ward + rng.normal(size=n)
    assert 0.18 < limit(X, effects, depth=1) == limit(X, effects, depth=1, solver="econml") < 0.25


def test_it_is_tighter_than_the_simple_limit_where_one_arm_leads():
    rng, n = np.random.default_rng(3), 4000
    X, effects = pd.DataFrame(rng.normal(size=(n, 5))), 0.15 + rng.normal(size=n)
    best = acu.policy_tree(X, np.column_stack([0 * effects, effects]), max_bins=32).predict(X)
    simple = np.mean((best - 1) * effects) + 1.645 * math.sqrt(np.mean(effects**2) / n)
    assert 0 < limit(X, effects) < 0.6 * simple


@pytest.fixture(scope="module")
def helpful():
    rng, n = np.random.default_rng(4), 3000
    X, d = pd.DataFrame(rng.normal(size=(n, 3))).add_prefix("x"), rng.integers(0, 2, n)
    return {
        "X": X,
        "treatment": d,
        "outcome": 1 * (rng.random(n) < 0.4 - 0.15 * d),
        "good": 0,
        "propensity": 0.5,
    }


def test_one_arm_for_everybody_comes_with_the_limit_rounded_up(helpful):
    summary = acu.MinimaxPolicy(repeats=1).fit(**helpful).summary()
    most = math.ceil(1000 * summary.headroom)
    said = f"no tree of depth 2 on x0, x1 and x2 beats the best single arm by more than {most} "
    assert summary.recommendation.kind == "one arm" and f"{said}events per 1,000." in summary.verdict
    assert summary.to_dict()["headroom"] == summary.headroom and "no tree of depth" not in summary.details


def test_the_sentence_names_the_covariates_that_it_covers(helpful):
    assert (
        "depth 2 on x1 beats"
        in acu.MinimaxPolicy(features=["x1"], heldout=0).fit(**helpful).summary().verdict
    )


def test_it_is_in_the_units_of_the_outcome_or_the_goal(helpful):
    noise = np.random.default_rng(0).normal(size=3000)
    amounts = [
        {"outcome": scale * (helpful["outcome"] + noise), "good": good}
        for scale, good in [(1, "lower"), (-40, "higher")]
    ]
    one, forty = (acu.MinimaxPolicy(heldout=0, repeats=1).fit(**helpful | own) for own in amounts)
    assert forty.summary().headroom == pytest.approx(40 * one.summary().headroom, rel=0.05)
    doubled = one.refit(utility=acu.Utility(gain=2, loss=2)).summary()
    assert (
        doubled.headroom == pytest.approx(2 * one.summary().headroom)
        and doubled.verdict == one.summary().verdict
    )


def test_a_slow_search_is_left_until_it_is_asked_for(helpful, monkeypatch):
    monkeypatch.setattr(headroom, "_QUICK", 0)
    summary = acu.MinimaxPolicy(heldout=0, repeats=1).fit(**helpful).summary()
    assert "no tree" not in summary.verdict and summary.to_dict()["headroom"] is None and summary.headroom > 0


@pytest.mark.filterwarnings("ignore:The propensity was stated")
def test_other_classes(helpful):
    model = acu.MinimaxPolicy(heldout=0, repeats=1).fit(**helpful)
    assert model.refit(depth=0).summary().headroom == 0
    assert 0 < model.refit(policy_class="thresholds").summary().headroom <= model.summary().headroom
    for settings, reason in [({"policy_class": "linear"}, "exact search"), ({"confounding": 1.2}, "hidden")]:
        summary = model.refit(**settings).summary()
        with pytest.raises(acu.InputError, match=reason):
            _ = summary.headroom
        assert summary.to_dict()["headroom"] is None
