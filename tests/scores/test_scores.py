import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsRegressor

import acupolicy as acu
from acupolicy.nuisance.folds import assign_folds, set_aside
from simulations import known_strata


@pytest.fixture(scope="module")
def confounded():
    return known_strata.draw("confounded", 20_000, seed=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"outcome_learner": DummyClassifier(), "propensity_learner": LogisticRegression()},
        {"method": "ipw", "propensity_learner": LogisticRegression()},
    ],
    ids=["default", "wrong outcome model", "ipw"],
)
def test_confounding_is_removed(confounded, options):
    effect = acu.double_robust_scores(**known_strata.design("confounded", confounded), **options).ate()
    truth, arms = (
        (confounded["m1"] - confounded["m0"]).mean(),
        confounded.groupby("treatment")["outcome"].mean(),
    )
    assert abs(effect.estimate - truth) < 3 * effect.std_error < 0.03
    assert arms[1] - arms[0] - truth > 10 * effect.std_error


def test_a_good_outcome_model_rescues_a_wrong_propensity(confounded):
    inputs = known_strata.design("confounded", confounded) | {"propensity": 0.5}
    with pytest.raises(acu.InputError, match="far beyond what the stated propensity allows"):
        acu.double_robust_scores(**inputs)
    effect = acu.double_robust_scores(
        **inputs, outcome_learner=LogisticRegression(), accept=["propensity"]
    ).ate()
    assert effect.estimate == pytest.approx((confounded["m1"] - confounded["m0"]).mean(), abs=0.02)


@pytest.mark.parametrize("method", ["dr", "ipw"])
def test_formula(confounded, method):
    data = confounded.iloc[:3000]
    chance = data["chance"].to_numpy()
    scores = acu.double_robust_scores(
        **known_strata.design("confounded", data), propensity=chance, method=method
    )
    m0, m1 = (scores.m0, scores.m1) if method == "dr" else (0, 0)
    treated, outcome = data["treatment"].to_numpy(), data["outcome"].to_numpy()
    assert scores.gamma1 == pytest.approx(m1 + treated * (outcome - m1) / chance)
    assert scores.gamma0 == pytest.approx(m0 + (1 - treated) * (outcome - m0) / (1 - chance))


def test_no_row_predicts_itself_or_its_cluster():
    rng = np.random.default_rng(0)
    x, treatment, outcome = np.repeat(
        [rng.normal(size=300), rng.integers(0, 2, 300), rng.integers(0, 2, 300)], 4, axis=1
    )

    def memorised(**options):
        learner = KNeighborsRegressor(1)
        scores = acu.double_robust_scores(
            x[:, None], treatment, outcome, propensity=0.5, outcome_learner=learner, **options
        )
        return np.mean(np.where(treatment, scores.m1, scores.m0) == outcome)

    with pytest.raises(acu.InputError, match=r"are in the same arm.*clusters="):
        memorised()
    assert memorised(accept=["groups"]) > 0.9
    assert memorised(clusters=x) == pytest.approx(0.5, abs=0.1)


def test_clusters_stay_together_in_every_repeat():
    rng = np.random.default_rng(0)
    x, treatment, outcome = np.repeat(
        [rng.normal(size=1200), rng.integers(0, 2, 1200), rng.integers(0, 2, 1200)], 4, axis=1
    )

    def recalled(**options):
        options |= {"propensity": 0.5, "outcome_learner": KNeighborsRegressor(1), "repeats": 4}
        scores = acu.double_robust_scores(x[:, None], treatment, outcome, **options)
        return np.corrcoef(np.where(treatment, scores.m1, scores.m0), outcome)[0, 1]

    assert recalled(accept=["groups"]) > 0.9
    assert abs(recalled(clusters=x)) < 0.15


def test_means_on_a_subset_are_the_scores_regressed_on_it(confounded):
    inputs = known_strata.design("confounded", confounded)
    subset, wide = (
        acu.double_robust_scores(**inputs, features=["x2"], bounds_from=b) for b in ("features", "all")
    )
    expected = confounded.groupby(pd.qcut(confounded["x2"], 25), observed=True)["m1"].transform("mean")
    assert (subset.gamma1 == wide.gamma1).all()
    assert np.abs(subset.m1 - expected).mean() < 0.03 < np.abs(wide.m1 - expected).mean()
    widths = [acu.harm_bounds(scores).diff(axis=1)["upper"].mean() for scores in (subset, wide)]
    assert widths[1] < widths[0]


def test_the_covariate_that_drives_the_effect_ranks_first(trial):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(trial), 8))).add_prefix("noise")
    inputs = known_strata.design("trial", trial)
    scores = acu.double_robust_scores(**inputs | {"X": noise.join(inputs["X"])}, top_k=3)
    assert scores.features == list(scores.importance.index[:3])
    assert scores.features[0] == "x1"


@pytest.mark.parametrize("learner", [None, RandomForestRegressor(5)])
def test_the_seed_alone_decides(confounded, learner):
    inputs = known_strata.design("confounded", confounded.iloc[:300]) | {
        "outcome_learner": learner,
        "top_k": 2,
    }
    one, many, other = (
        acu.double_robust_scores(**inputs, n_jobs=jobs, random_state=seed)
        for jobs, seed in [(1, 5), (3, 5), (1, 6)]
    )
    assert (one.gamma1 == many.gamma1).all()
    assert (one.m0 == many.m0).all()
    assert (one.gamma1 != other.gamma1).any()


def test_clipping_and_poor_overlap_are_reported(notes_of):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 1))
    treatment, outcome = x[:, 0] + 0.3 * rng.normal(size=1000) > 0, rng.integers(0, 2, 1000)
    with notes_of("scores") as notes:
        scores = acu.double_robust_scores(
            x, treatment, outcome, propensity_learner=LogisticRegression(), clip=0.02
        )
    assert scores.n_clipped == np.isin(scores.propensity, [0.02, 0.98]).sum() > 0
    assert f"{scores.n_clipped} propensities clipped" in repr(scores)
    clipped = f"Clipped {scores.n_clipped} of 1,000"
    assert [note.is_notice for note in notes if clipped in note.headline] == [True]
    assert [note.is_notice for note in notes if "Overlap is poor" in note.headline] == [False]


def test_standard_errors_against_closed_forms():
    effects, zeros = np.random.default_rng(0).normal(size=50), np.zeros(200)
    plain = acu.Scores(gamma0=zeros[:50], gamma1=effects).ate()
    assert plain.std_error == pytest.approx(effects.std(ddof=1) / np.sqrt(50))
    copies = acu.Scores(
        gamma0=zeros, gamma1=np.repeat(effects, 4), clusters=np.repeat(np.arange(50), 4)
    ).ate()
    assert vars(copies) == pytest.approx(vars(plain))
    weights = np.arange(50) % 3
    weighted = acu.Scores(gamma0=zeros[:50], gamma1=effects, sample_weight=weights).ate()
    assert weighted.estimate == pytest.approx(np.repeat(effects, weights).mean())


def test_folds_are_stratified_and_keep_clusters_whole():
    strata, clusters = np.repeat([0, 1, 2, 3], [300, 30, 90, 6]), np.arange(426) // 5
    assert (pd.crosstab(strata, assign_folds(strata, None, 3, 0)).to_numpy().T == [100, 10, 30, 2]).all()
    assert set_aside(strata, None, 0.3, 0).mean() == pytest.approx(0.3, abs=0.01)
    for parts in (assign_folds(strata, clusters, 3, 0), set_aside(strata, clusters, 0.3, 0)):
        assert (pd.Series(parts).groupby(clusters).nunique() == 1).all()
