"""Regularized rules, against known truth."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import acupolicy as acu
from acupolicy.effects.noise import with_pooled_outcome_model
from acupolicy.rules.learning import splits
from acupolicy.study.binning import rank_by_round_cuts
from simulations import known_strata as known

pytestmark = pytest.mark.filterwarnings("ignore::acupolicy.AcupolicyWarning")
PEOPLE = pd.DataFrame(np.random.default_rng(0).uniform(0, 100, (20_000, 6)), columns=list("abcdef"))
EFFECTS = {
    "cut": lambda X: np.where(X["a"] > 60, 0.25, -0.2),
    "region": lambda X: np.where((X["a"] > 40) & (X["b"] < 50), 0.3, -0.2),
    "parity": lambda X: np.where((X[list("abc")] > 50).sum(axis=1) % 2, 0.25, -0.25),
    "slope": lambda X: (X["a"] + X["b"] - 100) / 300,
}


def study(effect, n, seed):
    rng = np.random.default_rng(seed)
    X, d = pd.DataFrame(rng.uniform(0, 100, (n, 6)), columns=PEOPLE.columns), rng.integers(0, 2, n)
    y = rng.random(n) < 0.5 + (d - 0.5) * effect(X)
    gammas = {"gamma0": 0.5 + 2 * (1 - d) * (y - 0.5), "gamma1": 0.5 + 2 * d * (y - 0.5)}
    return X, acu.Scores(**gammas, m0=np.full(n, 0.5), m1=np.full(n, 0.5))


def fitted(effect, n, seed, **params):
    X, scores = study(effect, n, seed)
    return acu.MinimaxPolicy(**{"heldout": 0, "n_jobs": 1} | params).fit(X, scores=scores)


def regret(model, effect):
    return np.mean(np.maximum(effect(PEOPLE), 0) - model.predict(PEOPLE) * effect(PEOPLE))


@pytest.mark.slow
@pytest.mark.parametrize("effect", [0, 0.08])
def test_with_no_effect_modification_the_rule_is_constant(effect):
    assert sum(fitted(lambda X: effect, 1500, seed, depth=3).policy_.depth == 0 for seed in range(30)) >= 25


@pytest.mark.parametrize("kind", EFFECTS)
def test_a_strong_signal_loses_nothing(kind):
    models = [fitted(EFFECTS[kind], 4000, seed, depth=3) for seed in range(3)]
    ours, plain = (
        np.mean([regret(m.refit(regularize=flag), EFFECTS[kind]) for m in models]) for flag in (True, False)
    )
    assert ours < min(plain, 0.015)


def test_cuts_are_round_and_the_printed_rule_is_the_rule(tmp_path):
    model = fitted(EFFECTS["region"], 20_000, 0, depth=3)
    assert model.policy_.rules().query("action == 1")["rule"].item() in (
        "a > 40 and b <= 50",
        "b <= 50 and a > 40",
    )
    assert "rounded" not in str(model.policy_)
    assert "optimal for the shrunken effects" in str(model.policy_)
    model.policy_.save(tmp_path / "rule.json")
    assert json.loads((tmp_path / "rule.json").read_text())["format_version"] == 1
    assert str(acu.load_policy(tmp_path / "rule.json")) == str(model.policy_)


@pytest.mark.parametrize("seed", range(20))
def test_round_cuts_are_short_and_near_the_quantiles(seed):
    rng = np.random.default_rng(seed)
    values = (
        (rng.lognormal(size=3000) * 10.0 ** rng.integers(-6, 6) * rng.choice([-1, 1]))
        .astype("float32")
        .astype(float)
    )
    cuts, _ = rank_by_round_cuts(values, 16)
    assert all(float(f"{cut:.3g}") == cut for cut in cuts)
    assert np.abs(np.mean(values[:, None] <= cuts, axis=0) - np.arange(1, 16) / 16).max() <= 1 / 32 + 0.001


def test_every_solver_finds_the_planted_cut(any_solver):
    model = fitted(EFFECTS["cut"], 3000, 0, solver=any_solver, max_bins=10)
    assert model.policy_.rules()["rule"].tolist() == ["a <= 60", "a > 60"]
    assert model.policy_.optimal == (any_solver != "econml")


@pytest.mark.parametrize(
    "params",
    [
        {"utility": acu.Utility(loss=1.1), "comparator": "never"},
        {"utility": acu.Utility(loss=0.9, cost=0.02), "comparator": "always", "odds_ratio": (1, np.inf)},
        {"utility": acu.StratumUtility(1, -1.1, -0.01, 0)},
        {"policy_class": "thresholds"},
        {"policy_class": "linear"},
        {"classifiers": "thresholds", "utility": acu.Utility(loss=1.1)},
        {"caps": acu.Caps(treated=0.6)},
        {"depth": "auto", "top_k": 2},
    ],
    ids=str,
)
def test_other_goals_and_classes_find_it_too(params):
    assert regret(fitted(EFFECTS["cut"], 4000, 0, **params), EFFECTS["cut"]) < 0.012


@pytest.mark.parametrize("harm", ["chance", "amount"])
def test_a_continuous_outcome_with_weights_and_clusters(harm):
    rng = np.random.default_rng(0)
    X, cluster = PEOPLE.iloc[:2000], np.arange(2000) // 10
    d = rng.integers(0, 2, 2000)
    pain = 50 + rng.normal(size=200)[cluster] + rng.normal(0, 5, 2000) - 20 * d * EFFECTS["cut"](X)
    model = acu.MinimaxPolicy(acu.Utility(loss=1.2, harm=harm), regularize=True, heldout=0)
    model.fit(X, d, pain, good="lower", clusters=cluster, sample_weight=1 + X["f"] / 100)
    assert regret(model, EFFECTS["cut"]) < 0.01


def test_clusters_do_not_pass_for_patterns():
    def spread(seed, declared):
        rng, cluster = np.random.default_rng(seed), np.arange(3000) // 30
        effects = rng.normal(0, 0.5, 100)[cluster] + rng.normal(size=3000)
        scores = acu.Scores(gamma0=0 * effects, gamma1=effects, clusters=cluster if declared else None)
        return acu.reward_matrix(scores, regularize=True, X=rng.random((100, 4))[cluster])[:, 1].std()

    declared, ignored = (np.mean([spread(seed, flag) for seed in range(10)]) for flag in (True, False))
    assert declared < min(0.06, ignored / 3)


def test_caps_hold_on_the_raw_scores(trial):
    model = acu.MinimaxPolicy(caps=acu.Caps(harmed=0.04), regularize=True, heldout=0).fit(
        **known.design("trial", trial)
    )
    assert 0.02 < model.summary().table.set_index("metric").loc["harmed_upper", "estimate"] <= 0.04
    certified = model.refit(caps=acu.Caps(harmed=0.04, confidence=0.95))
    people = known.population("trial")
    assert 0 < known.truth(certified.predict(people), people)["harmed_upper"] <= 0.04


def test_figures_come_from_the_raw_scores_and_models_are_reused(monkeypatch):
    X, scores = study(EFFECTS["cut"], 2000, 0)
    model = acu.MinimaxPolicy(regularize=True, heldout=2).fit(X, scores=scores)
    own = model.summary().table.query("sample == 'in-sample'")["estimate"]
    assert own.tolist() == pytest.approx(acu.evaluate_policy(model, scores, X)["estimate"].tolist())
    monkeypatch.setattr(splits, "shrink", None)
    assert model.refit(depth=1).policy_.regularized
    assert all(policy.regularized for policy in acu.frontier(model, [0.5, 2]).policies)
    assert not model.refit(regularize=False).policy_.regularized


def test_the_three_steps_give_the_estimators_rewards():
    X, scores = study(EFFECTS["slope"], 2000, 0)
    model = acu.MinimaxPolicy(depth=3, heldout=0).fit(X, scores=scores)
    rewards = acu.reward_matrix(scores, regularize=True, X=X)
    assert (rewards[:, 1] == model.result_.run.main.shrunken.scores.effects).all()
    assert np.abs(rewards[:, 1] - EFFECTS["slope"](X)).mean() < 0.06
    with pytest.raises(acu.InputError, match="needs X"):
        acu.reward_matrix(scores, regularize=True)


def test_a_plain_rule_of_noise_is_not_recommended():
    plain = fitted(lambda X: 0, 1000, 0, regularize=False, heldout=5)
    assert plain.policy_.features and plain.summary().recommendation.kind == "undecided"
    assert "a rule learned in this way was not shown to do better" in plain.summary().verdict


def test_the_details_repeat_nothing(model):
    assert not re.search("^Worst-case", model.refit(utility=acu.Utility()).summary().details, re.MULTILINE)
    assert "Worst-case loss against treating nobody" in model.summary().details


def test_notes_show_once_on_one_screen(trial, tmp_path, run, monkeypatch):
    trial[["x1", "treatment", "outcome"]].assign(k=1).to_csv(file := tmp_path / "study.csv", index=False)
    command = [
        "fit",
        file,
        "--treatment",
        "treatment",
        "--outcome",
        "outcome",
        "--good",
        1,
        "--adjust",
        "all",
    ]
    command += ["--heldout", 0, "--propensity", 0.5, "--clip", 0.1, "--details"]

    def times_said():
        """For a warning, and for a notice."""
        output = " ".join(run(*command).output.split())
        return output.count("clip is not used"), output.count("'k' is the same in every row")

    assert times_said() == (2, 1)
    monkeypatch.setattr("acupolicy.cli.running.one_screen", lambda: True)
    assert times_said() == (1, 1)


def test_noisy_scores_of_a_continuous_outcome_made_elsewhere():
    rng = np.random.default_rng(0)
    X, d = PEOPLE.iloc[:4000], rng.integers(0, 2, 4000)
    y = 10 + 10 * d * EFFECTS["cut"](X) + rng.normal(size=4000)
    with pytest.warns(acu.AcupolicyWarning, match="far outside 0 to 1"):
        model = acu.MinimaxPolicy(regularize=True, heldout=0).fit(
            X, scores=acu.Scores(gamma0=2 * (1 - d) * y, gamma1=2 * d * y)
        )
    assert regret(model, EFFECTS["cut"]) < 0.025


@pytest.mark.parametrize(("effect", "kept"), [(0.02, 0.3), (-0.11, 1), (0.4, 1)])
def test_only_an_average_effect_that_may_be_chance_is_shrunk(effect, kept):
    # Each value of x has both signs of the noise, so there is no pattern to find. The standard error is 0.05.
    effects, x = effect + np.tile([-1.0, 1.0], 200), np.arange(400) // 2
    scores = acu.Scores(gamma0=0.5 - effects / 2, gamma1=0.5 + effects / 2)
    rewards = acu.reward_matrix(scores, regularize=True, X={"x": x + 0.5})
    assert rewards[:, 1].mean() == pytest.approx(kept * effect, abs=2e-4)


@pytest.mark.parametrize(("cost", "treated"), [(0.1, 1), (0.13, 0)])
def test_a_clear_effect_just_above_its_cost_is_not_withheld(cost, treated):
    effects, x = 0.12 + np.tile([-1.0, 1.0], 200), np.arange(400) // 2
    scores = acu.Scores(gamma0=0.5 - effects / 2, gamma1=0.5 + effects / 2)
    model = acu.MinimaxPolicy(acu.Utility(cost=cost), regularize=True, heldout=0).fit({"x": x}, scores=scores)
    assert model.predict({"x": x}).mean() == treated


@pytest.mark.slow
def test_strong_effects_of_an_awkward_shape_lose_nothing_to_the_papers_rule():
    rng = np.random.default_rng(0)
    X, d = pd.DataFrame(rng.normal(size=(1500, 8))).add_prefix("x"), rng.integers(0, 2, 1500)
    effect = 2 * np.sin(2 * X["x0"]) + X["x1"] * X["x2"] + (X["x3"] > 1) * X["x4"] ** 2
    y = X["x5"] + d * effect + rng.normal(size=1500)
    plain = acu.MinimaxPolicy(acu.Utility(cost=effect.mean()), regularize=False, heldout=0)
    plain.fit(X, d, y, good="higher", propensity=0.5)
    gains = [
        np.mean(own.predict(X) * (effect - effect.mean())) for own in (plain, plain.refit(regularize=True))
    ]
    assert gains[1] > 0.95 * gains[0]


@pytest.mark.parametrize("method", ["dr", "ipw"])
def test_pooling_steadies_small_studies_and_keeps_a_row_out_of_its_own_model(method):
    rng = np.random.default_rng(0)
    X, d = rng.normal(size=(300, 20)), rng.integers(0, 2, 300)
    y = 5 + X.sum(axis=1) / 2 + d + rng.normal(size=300)
    model = acu.MinimaxPolicy(method=method, heldout=0, depth=0).fit(X, d, y, good="higher", propensity=0.5)
    raw = model.scores_.table
    pooled, _ = with_pooled_outcome_model(raw, model.result_.study.covariates)
    # With the true means the scores' spread is 2. A model that saw the row would show less.
    assert 1.95 < pooled.effects.std() < min(2.2, 0.95 * raw.effects.std())
    assert pooled.effects.mean() == pytest.approx(1, abs=0.35)


def test_a_threshold_rule_is_cut_at_a_round_number():
    model = fitted(EFFECTS["cut"], 20_000, 0, policy_class="thresholds")
    assert model.policy_.cuts[0].cut == 60


@pytest.mark.slow
@pytest.mark.parametrize("budget", [0.05, 0.1, 0.3])
def test_a_small_budget_is_spent_on_a_clear_benefit(budget):
    models = [fitted(lambda X: 0.1, 3000, seed, caps=acu.Caps(treated=budget)) for seed in range(5)]
    assert min(model.predict(PEOPLE).mean() for model in models) > budget / 2


@pytest.mark.parametrize("ratio", [True, False])
def test_a_constant_odds_ratio_is_told_from_a_constant_difference(ratio):
    slopes = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x, d = rng.normal(size=8000), rng.integers(0, 2, 8000)
        risk = 0.03 + 0.9 * expit(x - 3)
        saved = risk - expit(logit(risk) - 0.4)
        died = rng.random(8000) < risk - d * (saved if ratio else saved.mean())
        m0 = m1 = 1 - risk
        left = ~died - m0
        scores = acu.Scores(gamma0=m0 + 2 * (1 - d) * left, gamma1=m1 + 2 * d * left, m0=m0, m1=m1)
        slopes.append(np.polyfit(saved, acu.reward_matrix(scores, regularize=True, X={"x": x})[:, 1], 1)[0])
    assert np.mean(slopes) == pytest.approx(1.0 * ratio, abs=0.35)


def test_a_noisy_subgroup_hides_no_pattern_among_the_others():
    def effect(X):
        return np.where(X["b"] > 80, 0, np.where(X["a"] > 50, 0.5, -0.5))

    for seed in range(3):
        rng, X = np.random.default_rng(seed), PEOPLE.iloc[:2000]
        d = rng.integers(0, 2, 2000)
        y = d * effect(X) + rng.normal(0, np.where(X["b"] > 80, 10, 1))
        model = acu.MinimaxPolicy(regularize=True, heldout=0).fit(X, d, y, good="higher", propensity=0.5)
        assert regret(model, effect) < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_people_with_the_same_few_covariates_get_the_same_effect_whatever_their_outcomes(seed):
    rng = np.random.default_rng(seed)
    X, treated = rng.integers(0, 2, (6000, 2)), rng.integers(0, 2, 6000)
    scores = acu.double_robust_scores(X, treated, rng.random(6000) < 0.15 + 0.3 * X[:, 0], propensity=0.5)
    effects = acu.reward_matrix(scores, regularize=True, X=X)[:, 1]
    # The raw scores keep a share of 2%, which alone gives a spread of up to 0.02.
    assert pd.Series(effects).groupby(list(X.T)).std().max() < 0.021
