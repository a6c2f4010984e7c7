"""Quick versions of benchmarks/validation.py, and proof that held-out rows teach nothing."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import acupolicy as acu
from acupolicy.evaluation.metrics import by_name
from acupolicy.rules.learning import splits
from simulations import known_strata as known

pytestmark = pytest.mark.filterwarnings("ignore:The scores were made beforehand")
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


@pytest.mark.slow
@pytest.mark.parametrize(
    "params",
    [{}, {"depth": "auto"}, {"classifiers": "thresholds"}, {"caps": acu.Caps(harmed=0.1, confidence=0.9)}],
    ids=["plain", "auto", "classifiers", "caps"],
)
def test_changing_a_folds_rows_leaves_its_rule_alone(monkeypatch, params):
    data = known.draw("confounded", 900, seed=0)
    fold = np.arange(900) % 2
    monkeypatch.setattr(splits, "assign_folds", lambda *_: fold)
    changed = data.copy()
    changed.loc[fold == 0, known.COVARIATES] *= -3
    changed.loc[fold == 0, ["treatment", "outcome"]] = 1 - data[["treatment", "outcome"]]
    # The paper's rule follows the noise, so the least leak would move it. The shrunken model has its own test.
    model = acu.MinimaxPolicy(
        None if "caps" in params else acu.Utility(loss=1.2), regularize=False, top_k=2, heldout=2, **params
    )
    before, after = (model.fit(**known.design("confounded", rows)).summary() for rows in (data, changed))
    assert before._result.run.folds[0].scores.importance.equals(after._result.run.folds[0].scores.importance)
    assert str(before._result.refits[0]) == str(after._result.refits[0])
    assert str(before._result.refits[1]) != str(after._result.refits[1])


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
    assert "does better than treating nobody and than treating everybody" in model.summary().verdict
    idle = fitted("no effect", 0)
    assert "The rule treats nobody" in idle.summary().verdict
    assert "is not shown to do better than treating everybody" in idle.summary().verdict
    assert "is not shown to do better than treating nobody" in idle.refit(regularize=False).summary().verdict
    unjudged = model.refit(heldout=0).summary()
    assert "No rows were held out" in unjudged.verdict
    assert "held-out" not in str(unjudged)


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


def test_every_prediction_for_a_held_out_row_comes_from_its_own_fold():
    data = known.draw("confounded", 900, seed=0)
    data["outcome"] = data["outcome"].where(data.index % 7 > 0)
    model = acu.MinimaxPolicy(features=["x1", "x2"], heldout=3)
    made = model.fit(**known.design("confounded", data), missing_outcomes="adjust").result_.run
    for name in ("observed", "propensities", "outcomes", "retention", "feature_propensities"):
        pooled = getattr(made.judging[0].nuisance, name)
        by_fold = [getattr(fold.scores.nuisance, name) for fold in made.folds]
        assert not np.array_equal(by_fold[0], by_fold[1])
        for fold, own in zip(made.folds, by_fold, strict=True):
            np.testing.assert_array_equal(pooled[fold.held_out], own[fold.held_out])
