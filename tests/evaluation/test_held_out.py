"""Quick versions of benchmarks/intervals.py, and proof that held-out rows do not choose the rule."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom
from sklearn.linear_model import Ridge

import acupolicy as acu
from acupolicy.evaluation.metrics import by_name, separate_metrics
from acupolicy.minimax.metric import MISSED
from acupolicy.rules.learning import splits
from simulations import known_strata as known
from simulations import overfitting

RUNS = 100


def fitted(setting, seed, n=1000, **params):
    data = known.draw(setting, n, seed)
    scores = acu.Scores(
        **known.true_scores(data), clusters=data["cluster"] if setting == "clusters" else None
    )
    return acu.MinimaxPolicy(random_state=seed, n_jobs=1, **params).fit(data[known.COVARIATES], scores=scores)


@pytest.mark.slow
@pytest.mark.parametrize("heldout", [5, 0.3])
@pytest.mark.parametrize("setting", ["trial", "confounded", "clusters", "no effect"])
def test_intervals_cover(setting, heldout):
    people, errors = known.population(setting).iloc[:20_000], []
    for seed in range(RUNS):
        result = fitted(setting, seed, heldout=heldout).summary()._result
        treat = np.mean([policy.predict(people) for policy in result.refits or [result.policy]], axis=0)
        # A rule that treats nobody has no error against doing just that.
        metric = "outcome_vs_never" if treat.any() else "outcome_vs_always"
        gain = by_name(result.figures["held-out"], result.coding)[metric]
        errors.append((gain.estimate - known.truth(treat, people)[metric]) / gain.std_error)
    assert np.sum(np.abs(errors) < 1.96) >= binom.ppf(0.001, RUNS, 0.95)
    assert np.std(errors) > 0.7


@pytest.mark.slow
def test_with_no_effect_only_the_in_sample_gain_is_positive():
    tables = pd.concat(fitted("no effect", seed, regularize=False).summary().table for seed in range(RUNS))
    gains = tables.query("metric == 'outcome_vs_never'").groupby("sample")["estimate"].agg(["mean", "sem"])
    assert abs(gains.loc["held-out", "mean"]) < 3 * gains.loc["held-out", "sem"]
    assert gains.loc["in-sample", "mean"] > 10 * gains.loc["in-sample", "sem"]


@pytest.mark.parametrize(
    "params",
    [
        {"regularize": True},
        {},
        {"depth": "auto"},
        {"classifiers": "thresholds"},
        {"utility": None, "caps": acu.Caps(harmed=0.2, confidence=0.6)},
    ],
    ids=["regularized", "plain", "auto", "classifiers", "caps"],
)
def test_a_folds_scores_have_no_say_in_the_rule_that_they_judge(monkeypatch, params):
    data, fold = known.draw("confounded", 4000, seed=0), np.arange(4000) % 2
    monkeypatch.setattr(splits, "assign_folds", lambda *_: fold)
    scores = pd.DataFrame(known.true_scores(data))
    changed = scores.mask(np.tile(fold == 0, (4, 1)).T, 1 - scores)
    # The paper's rule follows the noise, so the least leak would move it.
    model = acu.MinimaxPolicy(acu.Utility(loss=1.2), regularize=False, top_k=2, heldout=2).set_params(
        **params
    )
    before, after = (
        list(map(str, model.fit(data[known.COVARIATES], scores=acu.Scores(**own)).result_.refits))
        for own in (scores, changed)
    )
    assert before[0] == after[0] and before[1] != after[1]


def test_a_rule_that_is_its_outcome_models_is_judged_by_rows_that_they_never_saw():
    """These models give back their training outcomes, and so would seem to help everybody."""
    setting = overfitting.SETTINGS["unpruned forests"]
    study = overfitting.design(
        overfitting.Setting(), overfitting.draw(overfitting.Setting(), 1000, 0, effect=0)
    )
    model = acu.MinimaxPolicy(policy_class="plugin", outcome_learner=setting.learners["outcome_learner"])
    gains = model.fit(**study).summary().table.query("metric == 'outcome_vs_never'").set_index("sample")
    assert gains.loc["held-out", "ci_lower"] < 0 < gains.loc["in-sample", "ci_lower"]


@pytest.mark.slow
def test_shared_scores_flatter_no_rule_even_from_a_learner_that_memorises():
    setting, gains = overfitting.SETTINGS["nearest neighbour"], []
    for seed in range(60):
        study = overfitting.design(setting, overfitting.draw(setting, 300, seed, effect=0))
        model = acu.MinimaxPolicy(**setting.learners, regularize=False, n_jobs=1).fit(**study)
        gains.append(model.summary().table.query("metric == 'outcome_vs_never'"))
    found = pd.concat(gains).groupby("sample")["estimate"].agg(["mean", "sem"])
    assert abs(found.loc["held-out", "mean"]) < 3 * found.loc["held-out", "sem"]
    assert found.loc["in-sample", "mean"] > 10 * found.loc["in-sample", "sem"]


@pytest.mark.slow
@pytest.mark.parametrize("regularize", [True, False])
def test_choosing_among_many_covariates_shows_nobody_missed_where_nobody_is(regularize):
    """Means that read the features which all rows chose, as the paper's do, find those whom the noise seems to help."""
    setting, bounds = overfitting.Setting(covariates=60), []
    model = acu.MinimaxPolicy(
        acu.Utility(cost=1), depth=0, regularize=regularize, outcome_learner=Ridge(), n_jobs=1
    )
    for seed in range(20):
        study = overfitting.design(setting, overfitting.draw(setting, 400, seed, effect=0))
        result = model.fit(**study).result_
        for (
            sample,
            repeats,
        ) in result.samples().items():  # Before they are raised to 0, which would bias their mean.
            each = [separate_metrics(own, result.goal)[MISSED.lower].estimate for own in repeats]
            bounds.append({"sample": sample, "estimate": np.mean(each)})
    found = pd.DataFrame(bounds).groupby("sample")["estimate"].agg(["mean", "sem"])
    assert dict(found["mean"] < 3 * found["sem"]) == {"held-out": True, "in-sample": regularize}


@pytest.mark.slow
def test_a_price_on_harm_allows_for_a_covariate_that_only_predicts_the_outcome():
    """Given x7, treatment can harm at most 8% or 10%, and it helps 12% more. Without x7 it could harm 43%."""
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X, treated = pd.DataFrame(rng.normal(size=(2000, 40))).add_prefix("x"), rng.random(2000) < 0.5
        well = rng.random(2000) < np.where(X["x7"] > 0, 0.8, 0.1) + 0.12 * treated
        model = acu.MinimaxPolicy(acu.Utility(loss=2)).fit(X, treated, well, propensity=0.5)
        figures = model.summary().table.set_index(["metric", "sample"])["estimate"]
        assert (figures["treated"] > 0.7).all() and (figures["harmed_upper"] < 0.13).all()


@pytest.mark.slow
def test_a_cap_picks_nobody_by_the_outcomes_that_judge_it(monkeypatch):
    """The fitted means of the other rows tell of the held-out outcomes, and the scores tell of nothing."""
    rng, fold = np.random.default_rng(0), np.arange(2000) % 2
    monkeypatch.setattr(splits, "assign_folds", lambda *_: fold)
    X, noise = pd.DataFrame({"x": rng.normal(size=2000)}), rng.normal(0, 0.5, (2, 2000))
    model, rules = acu.MinimaxPolicy(caps=acu.Caps(harmed=0.1), heldout=2), []
    for sign in (1, -1):
        told = 0.65 + 0.1 * np.sign(sign * X["x"])
        scores = acu.Scores(gamma0=0.65 + noise[0], gamma1=0.75 + noise[1], m0=told, m1=told + 0.1)
        rules.append(list(map(str, model.fit(X, scores=scores).result_.refits)))
    assert rules[0] == rules[1]


def test_under_a_cap_on_harm_a_continuous_outcome_is_modelled_without_the_rows_that_judge(monkeypatch):
    rng, fold = np.random.default_rng(0), np.arange(600) % 2
    monkeypatch.setattr(splits, "assign_folds", lambda *_: fold)
    X, treated = pd.DataFrame({"x": rng.normal(size=600)}), rng.random(600) < 0.5
    outcome = X["x"] * treated + rng.normal(size=600)
    model = acu.MinimaxPolicy(caps=acu.Caps(harmed=0.3), heldout=2)
    before, after = (
        model.fit(X, treated, own, good="higher", propensity=0.5).result_.run.folds[0].shrunken.scores.bounds
        for own in (outcome, outcome * np.where(fold == 0, -1, 1))
    )
    np.testing.assert_array_equal(before, after)


def test_the_outcomes_have_no_say_in_which_rows_are_held_out(trial):
    inputs, model = known.design("trial", trial.iloc[:300]), acu.MinimaxPolicy(heldout=0.3)
    first, second = (
        model.fit(**inputs | {"outcome": outcome}).summary()._result.run.main.held_out
        for outcome in (inputs["outcome"], inputs["X"]["x4"].rank() % 2)
    )
    assert (first == second).all()


def test_a_single_split_judges_the_rule_that_it_returns():
    summary = fitted("trial", 0, heldout=0.3).summary()
    assert summary.policy.n_rows == 700
    assert set(summary.leaves["sample"]) == {"held-out"}
    assert summary.leaves.query("metric == 'effect'")["n"].sum() == 300


def test_the_verdict_is_in_plain_words(model):
    assert "did significantly better than treating nobody or treating everybody" in model.summary().verdict
    idle = fitted("no effect", 0)
    assert idle.summary().recommendation.kind == "undecided" and "treats nobody" in idle.summary().verdict
    assert "was not shown to do better than treating nobody" in idle.refit(regularize=False).summary().verdict
    unjudged = model.refit(heldout=0).summary()
    assert "No rows were held out" in unjudged.verdict
    assert not re.search("held-out|cross-validated", f"{unjudged} {unjudged.details}")


def test_stability_separates_signal_from_noise(model):
    assert model.summary().usage["x1"] == 1
    assert model.summary().agreement > 0.85 > fitted("no effect", 0, regularize=False).summary().agreement


def test_auto_depth_takes_no_more_than_the_data_support():
    auto = {"depth": "auto", "regularize": False}
    depths = [fitted("no effect", seed, **auto, heldout=0).policy_.depth for seed in range(30)]
    assert depths.count(0) >= 22
    rng = np.random.default_rng(0)
    X = rng.integers(0, 4, (2000, 3))
    effect = np.where((X[:, 0] > 1) == (X[:, 1] > 1), 0.4, -0.4)
    scores = acu.Scores(
        gamma0=0 * effect, gamma1=effect + rng.normal(size=2000), m0=0 * effect + 0.5, m1=effect + 0.5
    )
    assert acu.MinimaxPolicy(**auto).fit(X, scores=scores).policy_.depth == 2
