"""The stack: its weights and calibration against closed forms, and its bias where treatment follows a checklist."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

import acupolicy as acu
from acupolicy.nuisance.stack import calibrate, mixing_weights
from simulations import checklists


@pytest.mark.parametrize("seed", range(5))
def test_weights_minimise_the_squared_error_on_the_simplex(seed):
    rng = np.random.default_rng(seed)
    target, weights = rng.normal(size=400), rng.uniform(0.5, 2, 400)
    predictions = target + rng.normal(size=(3, 400)) * np.array([[0.7], [1], [1.3]])
    predictions = np.vstack([predictions, 2 * predictions[0] - target])
    best = minimize(
        lambda mixing: weights @ (mixing @ predictions - target) ** 2 / 400,
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda mixing: mixing.sum() - 1},
        tol=1e-12,
    )
    found = mixing_weights(predictions, target, weights)
    assert found == pytest.approx(best.x, abs=1e-4)
    assert found[3] == 0


@pytest.mark.parametrize(("flattened", "tolerance"), [(1, 0.005), (0.6, 0.015)])
def test_calibration_restores_flattened_chances_and_leaves_true_ones(flattened, tolerance):
    rng = np.random.default_rng(0)
    truth = expit(1.5 * rng.normal(size=20_000))
    given, target = expit(flattened * logit(truth)), 1.0 * (rng.random(20_000) < truth)
    assert np.abs(calibrate(given, target, np.ones(20_000))(given) - truth).mean() < tolerance


def stepped(n=3000):
    """Treatment follows a step, and the outcome a line."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    return (
        X,
        rng.random(n) < np.where(X["a"].abs() > 0.7, 0.8, 0.2),
        (rng.random(n) < expit(2 * X["b"])).rename("y"),
    )


def learners_of(**learners):
    table = acu.MinimaxPolicy(depth=1, heldout=0, **learners).fit(*stepped(), good=1).diagnostics().learners
    return table.set_index(["model", "learner"]).sort_index()


def test_a_list_is_stacked_by_what_each_learner_can_fit():
    given = [LogisticRegression(), DecisionTreeClassifier(max_depth=2), DummyClassifier()]
    table = learners_of(outcome_learner=given, propensity_learner=given)
    assert table.loc[("propensity", "DecisionTreeClassifier"), "weight"] > 0.9
    assert table.loc[("y", "LogisticRegression"), "weight"] > 2 / 3
    # The propensity is 0.2 or 0.8, each for about half, so it explains 0.09 of a variance of 0.25.
    assert table.loc[("propensity", "stack"), "r_squared"] == pytest.approx(0.36, abs=0.04)
    assert table.drop("stack", level="learner").groupby("model")["weight"].sum().tolist() == pytest.approx(
        [1, 1]
    )


def test_none_in_a_list_stands_for_our_learners():
    table = learners_of(propensity_learner=[None, LogisticRegression()]).loc["propensity"]
    assert {"ridge", "stumps", "LogisticRegression"} < set(table.index)
    assert table.loc["LogisticRegression", "weight"] < 0.1 < table.loc["stack", "r_squared"]


def test_a_list_of_one_is_that_learner():
    alone, listed = (
        acu.double_robust_scores(*stepped(500), good=1, outcome_learner=own).gamma1
        for own in (LogisticRegression(), [LogisticRegression()])
    )
    assert np.array_equal(alone, listed)


@pytest.mark.parametrize("repeats", [1, 3])
def test_scores_and_weights_do_not_depend_on_the_workers(repeats):
    """Three workers share out one repeat's models, or take a repeat each."""
    one, three = (
        acu.MinimaxPolicy(depth=1, heldout=0, repeats=repeats, n_jobs=n_jobs).fit(*stepped(800), good=1)
        for n_jobs in (1, 3)
    )
    np.testing.assert_array_equal(one.scores_.gammas, three.scores_.gammas)
    pd.testing.assert_frame_equal(one.diagnostics().learners, three.diagnostics().learners, check_exact=True)


@pytest.mark.parametrize(
    ("given", "words"), [([], "empty list"), ([LogisticRegression(), 3], "fit and predict")]
)
def test_a_bad_list_is_refused(given, words):
    with pytest.raises(acu.InputError, match=words):
        acu.double_robust_scores(*stepped(100), good=1, outcome_learner=given)


def effect_and_doubts(learner=None, **study):
    with warnings.catch_warnings(record=True, category=acu.AcupolicyWarning, action="always") as heard:
        effect = acu.double_robust_scores(**study, outcome_learner=learner, propensity_learner=learner).ate()
    notes = [own.message.note for own in heard if own.category is acu.AcupolicyWarning]
    return effect, [note for note in notes if note.kind == "residual confounding"]


def scored(pattern, n, seed, learner=None):
    return effect_and_doubts(learner, **checklists.study(pattern, n, seed))


@pytest.mark.slow
def test_a_checklist_leaves_little_bias_and_no_doubt():
    """Unadjusted, the difference is 30 points."""
    effects, doubts = zip(
        *(scored("Two of four measurements are high", 8000, run) for run in range(3)), strict=True
    )
    assert abs(np.mean([own.estimate for own in effects])) < 0.02
    assert not any(doubts)


@pytest.mark.parametrize("seed", range(2))
def test_what_only_trees_can_see_is_doubted_with_its_size_and_its_covariates(seed):
    """No covariate and no pair of them says anything here."""
    effect, (doubt,) = scored(
        "Two flags interact, in reverse above a cut", 12_000, seed, LogisticRegression()
    )
    assert effect.ci_lower > 0.1
    size = int(re.search(r"roughly (\S+) per 1,000", doubt.detail)[1]) / 1000
    assert size / 2 < effect.estimate < min(2 * size, doubt.bias)
    assert "a pattern in" in doubt.headline and "'x4'" in doubt.headline


@pytest.mark.slow
def test_noise_in_two_right_models_is_not_taken_for_confounding():
    def doubted(seed):
        rng = np.random.default_rng(seed)
        flags = rng.random((1500, 30)) < 0.2
        treatment, outcome = rng.random((2, 1500)) < expit(0.4 * (flags.sum(axis=1) - 7))
        return bool(
            effect_and_doubts(LogisticRegression(), X=1 * flags, treatment=treatment, outcome=outcome)[1]
        )

    assert sum(map(doubted, range(12))) <= 1
