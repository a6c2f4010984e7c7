"""Each new person's effect, against simulations in which it is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import acupolicy as acu
from acupolicy.nuisance.axes import as_ranks
from acupolicy.nuisance.bayes_factors import Noise, main_effects
from acupolicy.results import individuals
from acupolicy.study.covariates import learn_covariates
from simulations import constant_effects, known_strata, several_arms

COLUMNS = ["arm", "control_mean", "mean", "effect", "ci_lower", "ci_upper", "harm_lower", "harm_upper"]


def fitted(study, **settings):
    return acu.MinimaxPolicy(heldout=0, repeats=1, n_jobs=1, **settings).fit(**study)


def error(found, truth):
    return np.sqrt(np.mean((np.asarray(found) - np.asarray(truth)) ** 2))


def covered(table, truth):
    return np.mean((table["ci_lower"] <= truth) & (truth <= table["ci_upper"]))


@pytest.fixture(scope="module")
def large():
    return fitted(known_strata.design("confounded", known_strata.draw("confounded", 12_000, 0)))


def test_means_effects_and_bounds_are_near_the_truth(large):
    people = known_strata.population("confounded").iloc[:3000]
    table, effect = large.predict_effects(people), people["m1"] - people["m0"]
    assert list(table.columns) == COLUMNS and set(table["arm"]) == {"1"}
    assert error(table["effect"], effect) < effect.std() / 2.5
    assert error(table["control_mean"], people["m0"]) < 0.04 and error(table["mean"], people["m1"]) < 0.04
    assert np.allclose(table["mean"] - table["control_mean"], table["effect"])
    assert np.allclose(table["harm_lower"], np.maximum(0, -table["effect"]))
    assert np.allclose(table["harm_upper"], np.minimum(table["control_mean"], 1 - table["mean"]))


def test_a_limit_on_dependence_narrows_the_bounds_to_their_closed_form(large):
    table = large.refit(odds_ratio=1).predict_effects(known_strata.draw("confounded", 50, 1))
    independent = table["control_mean"] * (1 - table["mean"])
    assert np.allclose(table[["harm_lower", "harm_upper"]].T, independent, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["trial", "weights", "60 clusters", "censoring", "continuous"])
def test_intervals_cover_the_true_effects_and_are_not_idle(setting):
    scale, tables = 50 if setting == "continuous" else 1, []
    for seed in range(14):
        model = fitted(constant_effects.study(setting, [39, seed], slope=0.1))
        new = constant_effects.study("trial", [40, seed], n=300)["X"]
        table = model.predict_effects(new, accept="range")
        tables.append(table.assign(truth=scale * (0.08 + 0.1 * np.sign(new["x1"]))))
    table = pd.concat(tables)
    assert covered(table, table["truth"]) >= 0.88
    assert (table["ci_upper"] - table["ci_lower"]).mean() < 0.45 * scale


@pytest.mark.slow
@pytest.mark.parametrize("counts", [False, True])
def test_intervals_cover_the_sickest_where_the_effect_is_one_ratio_for_all(counts):
    shares = []
    for seed in range(16):
        rng, n = np.random.default_rng([39, seed]), 2500
        X, d = pd.DataFrame(rng.normal(size=(n, 4))), rng.integers(0, 2, n)
        usual = 2 * np.exp(0.6 * X[0]) if counts else ndtr(-1 + 0.6 * X[0])
        outcome = rng.poisson(usual * 0.7**d) if counts else rng.binomial(1, usual * 0.7**d)
        model = fitted(
            {"X": X, "treatment": d, "outcome": outcome, "good": "lower" if counts else 0, "propensity": 0.5}
        )
        sickest = X[0] > 1.28
        shares.append(covered(model.predict_effects(X[sickest]), (-0.3 if counts else 0.3) * usual[sickest]))
    assert np.mean(shares) > 0.85


@pytest.mark.parametrize("setting", ["trial", "three arms", "continuous"])
@pytest.mark.parametrize("depth", [2, 3])
def test_it_is_the_model_that_the_rule_was_learned_from(setting, depth):
    study = constant_effects.study(setting, 3, n=3000, slope=0.15)
    model = fitted(study, depth=depth)
    means = model.result_.run.main.shrunken.scores.means
    theirs, ours = (means[:, 1:] - means[:, :1]).ravel(), model.predict_effects(study["X"])["effect"]
    assert error(ours, theirs) < 0.1 * theirs.std()


def test_several_arms_have_a_row_each_under_the_index_of_x():
    model = fitted(several_arms.design("four arms", several_arms.draw("four arms", 8000, 0)))
    new = several_arms.population("four arms").iloc[:500].set_axis([f"p{j % 400}" for j in range(500)])
    table, means = model.predict_effects(new), several_arms.means(new)
    assert list(table.index) == list(new.index.repeat(3)) and list(table["arm"][:3]) == ["A", "B", "C"]
    assert error(table["effect"], (means[:, 1:] - means[:, :1]).ravel()) < 0.06
    assert (np.ptp(table["control_mean"].to_numpy().reshape(-1, 3), axis=1) == 0).all()


def test_a_continuous_outcome_keeps_its_units_and_has_makarovs_bounds():
    rng, n = np.random.default_rng(0), 8000
    X, d = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n)}), rng.integers(0, 2, n)
    pain = 50 + 4 * X["z"] + d * np.where(X["x"] > 0, -10, 6) + rng.normal(0, 10, n)
    model = fitted({"X": X, "treatment": d, "outcome": pain, "good": "lower", "propensity": 0.5})
    table = model.predict_effects(pd.DataFrame({"x": [1.0, -1.0], "z": 0.0}))
    assert np.allclose(table["control_mean"], 50, atol=1.5) and np.allclose(
        table["effect"], [-10, 6], atol=1.5
    )
    # For two normal outcomes that differ by a shift.
    assert np.allclose(table["harm_lower"], [0, 2 * ndtr(0.3) - 1], atol=0.06)
    assert np.allclose(table["harm_upper"], [2 * ndtr(-0.5), 1], atol=0.1)


def test_noise_between_two_models_does_not_pass_for_sure_harm():
    rng, n = np.random.default_rng(1), 1500
    X, d = rng.normal(size=(n, 15)), rng.integers(0, 2, n)
    outcome = X.sum(axis=1) / 3 + rng.normal(size=n)
    model = fitted({"X": X, "treatment": d, "outcome": outcome, "good": "higher", "propensity": 0.5})
    assert model.predict_effects(rng.normal(size=(500, 15)))["harm_lower"].mean() < 0.04


def test_small_groups_labels_and_gaps():
    rng, n = np.random.default_rng(2), 12_000
    X = pd.DataFrame({"age": rng.normal(60, 10, n), "ward": rng.choice(list("abcdefgh"), n)})
    X["renal"] = rng.random(n) < 0.1
    effect = 0.15 * X["ward"].isin(["a", "c", "f"]) - 0.55 * (X["age"] > 80)
    d = 1 * (rng.random(n) < 0.5 * ~X["renal"])
    model = fitted({"X": X, "treatment": d, "outcome": 1 * (rng.random(n) < 0.6 + d * effect), "good": 1})
    new = pd.DataFrame({"age": [60, 60, 85, 60], "ward": list("abbb"), "renal": [False, False, False, True]})
    table = model.predict_effects(new)
    assert np.allclose(table["effect"][:3], [0.15, 0, -0.55], atol=0.09)
    assert table.iloc[3, 2:].isna().all() and table["control_mean"][3] == pytest.approx(0.6, abs=0.06)


def test_new_rows_get_the_ranks_of_equal_training_rows():
    rng, n = np.random.default_rng(0), 500
    frame = pd.DataFrame({"x": rng.normal(size=n).round(1).astype(np.float32), "few": rng.integers(0, 3, n)})
    frame["gaps"] = frame["x"].mask(rng.random(n) < 0.2).sample(frac=1, random_state=0).to_numpy()
    frame["label"] = pd.Series(rng.choice(list("abcde"), n)).mask(rng.random(n) < 0.1)
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D")
    covariates = learn_covariates(frame, list(frame.columns))
    ranked = as_ranks(covariates)
    assert (ranked.of(covariates).ranks == ranked.ranks).all()


def test_the_posterior_second_moment_is_that_of_a_normal_model():
    """With one candidate, its slope's posterior is a mixture of three normals."""
    rng, n = np.random.default_rng(0), 400
    flag = 1 * (rng.random(n) < 0.3)
    gradients = 0.3 * flag + rng.normal(size=n)
    gradients -= gradients.mean()
    model, _ = main_effects(
        flag[None], np.array([[1.0, 0, 0, 0, 0]]), Noise(np.ones(n), np.ones(n)), np.ones(1)
    )
    centred, slopes = flag - flag.mean(), np.linspace(-3, 3, 60_001)
    prior = sum(
        w / sd * np.exp(-(slopes**2) / (2 * sd**2)) for w, sd in [(0.25, 0.3), (0.65, 0.6), (0.1, 1.5)]
    )
    posterior = prior * np.exp(slopes * (centred @ gradients) - slopes**2 * (centred @ centred) / 2)
    expected = posterior @ slopes**2 / posterior.sum() * (np.arange(2) - flag.mean()) ** 2
    assert np.allclose(model.second_moment(gradients).squares[(0,)].ravel(), expected, rtol=1e-3)


def test_a_row_gets_the_same_figures_alone_in_blocks_and_after_a_pickle(large, monkeypatch):
    new = known_strata.draw("confounded", 50, 1)
    whole = large.predict_effects(new)
    monkeypatch.setattr(individuals, "_ROWS_AT_ONCE", 7)
    for table in (large.predict_effects(new), pickle.loads(pickle.dumps(large)).predict_effects(new)):
        pd.testing.assert_frame_equal(table, whole, atol=1e-5)
    pd.testing.assert_frame_equal(large.predict_effects(new[3:4]), whole[3:4], atol=1e-5)
    pd.testing.assert_frame_equal(large.predict_effects(new.iloc[3]), whole[3:4], atol=1e-5)
    pd.testing.assert_frame_equal(large.predict_effects(new.iloc[0].to_dict()), whole[:1], atol=1e-5)
    assert list(large.predict_effects(new[:0]).columns) == COLUMNS


def test_new_data_are_checked_as_predict_checks_them():
    study = constant_effects.study("trial", 0, n=800)
    model, new = fitted(study), study["X"].head(20)
    with pytest.raises(acu.InputError, match="x2"):
        model.predict_effects(new.drop(columns="x2"))
    for name, changed in {"labels": new.assign(ward="z"), "range": new.assign(x1=1000 + new["x1"])}.items():
        with pytest.raises(acu.InputError, match=name):
            model.predict_effects(changed)
        assert model.predict_effects(changed, accept=name).notna().all(axis=None)
    with pytest.warns(acu.AcupolicyWarning, match="'x1' is missing in 20 rows"):
        assert model.predict_effects(new.assign(x1=np.nan)).notna().all(axis=None)
    narrow = model.refit(features=["x1", "ward"])
    assert len(narrow.predict_effects(new[["ward", "x1"]])) == 20


def test_fits_that_cannot_say_are_refused(large):
    new = known_strata.draw("confounded", 300, 1)
    with pytest.raises(acu.InputError, match="confounding"):
        large.refit(confounding=1.2).predict_effects(new)
    scored = acu.MinimaxPolicy(heldout=0).fit(new[["x1"]], scores=acu.Scores(**known_strata.true_scores(new)))
    with pytest.raises(acu.InputError, match="needs outcome models"):
        scored.predict_effects(new)
