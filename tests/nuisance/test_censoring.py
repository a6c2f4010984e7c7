"""Scores for a censored outcome, against exact enumeration and known simulations."""

import itertools

import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsClassifier

import acupolicy as acu
from acupolicy.nuisance.censoring import EventCurves, free_at_horizon, make_cells, tie_free_ends
from acupolicy.nuisance.hazards import Hazard, SurvivalCurves, marginal_hazard
from acupolicy.scores.scoring import score_study
from acupolicy.settings import ScoreSettings
from acupolicy.study.coding import EventLabels
from acupolicy.study.design import Design
from acupolicy.study.follow_up import FollowUp
from acupolicy.study.study import prepare_study
from simulations import lossy_studies as lossy

pytestmark = pytest.mark.filterwarnings("ignore::acupolicy.AcupolicyWarning")


def prepared(setting, data):
    given = lossy.design(setting, data)
    return prepare_study(given.pop("X"), Design(**given))


def curves(times, hazards, n):
    total = np.r_[0, -np.cumsum(np.log1p(-hazards))]
    return SurvivalCurves(
        Hazard(times, total, np.array([0, len(times)]), np.ones(1)), np.ones((1, n)), np.zeros((1, n))
    )


def enumerated(true, fitted):
    """Every pair of an event time and a censoring time: its chance, the pair, and its stand-in.

    Each argument has the hazards of the event at 1 to h, and those of censoring at 1 to h - 1.
    """
    h = len(true[0])
    masses = [np.r_[1, np.cumprod(1 - hazards)] * np.r_[hazards, 1] for hazards in true]
    T, C = np.array(list(itertools.product(range(1, h + 2), range(1, h + 1))), float).T
    follow_up = FollowUp(np.minimum(T, C), T <= C, h, EventLabels(("1",), ("0",), ("0",)), T < 0)
    left, times = ~follow_up.reached, np.arange(1.0, h + 1)
    values = free_at_horizon(
        follow_up,
        T > 0,
        EventCurves(curves(times, fitted[0], len(T))),
        curves(np.nextafter(times[:-1], np.inf), fitted[1], len(T)),
        make_cells(np.unique(follow_up.time[left]), np.arange(1, h + 1) < h, h),
        1e-9,
    )
    return np.outer(*masses).ravel(), T, C, values


def random_hazards(rng, h, most):
    return rng.uniform(0, most, h), rng.uniform(0, most, h - 1)


def test_the_stand_in_is_the_augmented_estimator_term_by_term():
    event, c = hazards = random_hazards(np.random.default_rng(0), 5, 0.4)
    S, G = np.cumprod(1 - event), np.cumprod(1 - c)
    for T, C, value in zip(*enumerated(hazards, hazards)[1:], strict=True):
        terms = [
            S[-1] / (S[t - 1] * G[t - 1]) * ((t == C) - c[t - 1]) for t in range(1, 5) if t < T and t <= C
        ]
        assert value == pytest.approx((T > 5 and C >= 5) / G[-1] + sum(terms))


@pytest.mark.parametrize(("h", "most", "grid_error"), [(5, 0.4, 1e-12), (300, 0.006, 1e-3)])
def test_the_stand_in_is_unbiased_if_either_hazard_is_right(h, most, grid_error):
    """300 times are more than the grid has cells."""
    rng = np.random.default_rng(1)
    true, wrong = random_hazards(rng, h, most), random_hazards(rng, h, most / 4)

    def bias(*fitted):
        chances, _, _, values = enumerated(true, fitted)
        return abs(chances @ values - np.prod(1 - true[0]))

    assert bias(wrong[0], true[1]) < 1e-12
    assert bias(true[0], wrong[1]) < grid_error
    assert bias(*wrong) > 0.02


@pytest.mark.parametrize("setting", ["censoring", "censoring at visits"])
def test_the_marginal_hazard_is_kaplan_and_meiers(setting):
    data = lossy.draw(setting, 500, seed=0)
    follow_up = prepared(setting, data).follow_up
    hazard = marginal_hazard(tie_free_ends(follow_up), follow_up.had_event, None)
    curve = stats.ecdf(stats.CensoredData.right_censored(data["time"], data["event"] == 0)).sf
    np.testing.assert_allclose(np.exp(-hazard.cumulative[1:]), curve.evaluate(hazard.times))


def errors(scores, data):
    """Of each arm's mean, in standard errors."""
    misses = scores.gamma0 - data["m0"], scores.gamma1 - data["m1"]
    return np.array([abs(miss.mean()) / stats.sem(miss) for miss in misses])


@pytest.mark.slow
@pytest.mark.parametrize("setting", lossy.SETTINGS[:4])
def test_each_arms_mean_is_found_where_dropping_rows_fails(setting):
    data = lossy.draw(setting, 20_000, seed=0)
    scores = acu.double_robust_scores(**lossy.design(setting, data), **lossy.learners(setting))
    assert errors(scores, data).max() < 3
    kept = lossy.dropping(data)["outcome"]
    assert abs(kept[data["treatment"] == 0].mean() - data["m0"].mean()) > 8 * stats.sem(scores.gamma0)


def test_with_both_models_wrong_the_simulation_is_biased():
    data = lossy.draw("censoring", 40_000, seed=0)
    blind = lossy.learners(lossy.SETTINGS[1]) | lossy.learners(lossy.SETTINGS[2])
    assert errors(acu.double_robust_scores(**lossy.design("censoring", data), **blind), data).min() > 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        {"method": "ipw"},
        {"propensity": None},
        {"outcome_learner": "stumps", "propensity_learner": "stumps"},
        {"outcome_learner": LinearRegression()},
        {"outcome_learner": KNeighborsClassifier(50)},
        {"outcome_learner": RandomForestClassifier(10, min_samples_leaf=20)},
        {"clusters": np.arange(6000) // 20, "features": ["x1"]},
    ],
)
def test_other_methods_and_learners(arguments):
    data = lossy.draw("censoring", 6000, seed=1)
    scores = acu.double_robust_scores(**lossy.design("censoring", data) | arguments)
    assert errors(scores, data).max() < 3
    assert scores.ate().std_error < 0.025


def test_a_model_of_events_that_takes_no_weights_is_refused():
    given = lossy.design("censoring", lossy.draw("censoring", 600, seed=1))
    with pytest.raises(acu.InputError, match=r"model of events.*does not take sample_weight"):
        acu.double_robust_scores(
            **given, outcome_learner=KNeighborsClassifier(50), sample_weight=np.tile([1, 2], 300)
        )


def test_weights_give_the_weighted_population():
    data = lossy.draw("censoring", 10_000, seed=2)
    weights = np.exp(2 * data["x1"].to_numpy())
    effect = acu.double_robust_scores(**lossy.design("censoring", data), sample_weight=weights).ate()
    truth = np.average(data["m1"] - data["m0"], weights=weights)
    assert abs(effect.estimate - truth) < 3 * effect.std_error < truth / 2


def test_an_unseen_event_weighs_more_where_few_are_followed():
    """No treated row has the event. Of events spread evenly up to the horizon, half would have been seen."""
    rng, n = np.random.default_rng(0), 4000
    treated = np.arange(n) % 2
    time, last = np.where(treated, np.inf, rng.exponential(size=n)), rng.uniform(0, 1.05, n)
    X, seen = rng.normal(size=(n, 1)), np.minimum(time, last)
    scores = acu.double_robust_scores(
        X, treated, time < last, time=seen, horizon=1, event=1, good=1, propensity=0.5
    )
    upper = acu.evaluate_policy(1, scores).set_index("metric").loc["outcome", "ci_upper"]
    assert upper == pytest.approx(stats.binomtest(0, n // 4).proportion_ci(method="wilson").high, rel=0.2)


def test_censored_and_missing_together():
    data = lossy.draw("censoring", 15_000, seed=3)
    lost = np.random.default_rng(0).random(len(data)) < 0.6 * (data["x2"] < 0) * data["treatment"]
    data = data.assign(
        time=data["time"].mask(lost & (data["x4"] > 0)), event=data["event"].mask(lost & (data["x4"] <= 0))
    )
    given = lossy.design("censoring", data) | {"missing_outcomes": "adjust", "method": "ipw"}
    with pytest.raises(acu.InputError, match=r"(?s)'time' but no 'event'.*'event' but no 'time'"):
        acu.double_robust_scores(**given)
    # Here the halves do go missing at random.
    scores = acu.double_robust_scores(**given, accept=["times"])
    assert (len(scores), scores.n_missing) == (len(data), lost.sum())
    assert errors(scores, data).max() < 3


@pytest.mark.parametrize("method", ["dr", "ipw"])
def test_without_censoring_the_scores_are_the_plain_ones(method):
    data = lossy.draw("censoring at visits", 600, seed=4)
    data = data[(data["event"] == 1) | (data["time"] >= lossy.HORIZON)]
    timed = acu.double_robust_scores(**lossy.design("censoring", data), method=method)
    plain = acu.double_robust_scores(**lossy.dropping(data), propensity=0.5, method=method)
    assert timed.n_censored == 0
    np.testing.assert_array_equal(timed.table.gammas, plain.table.gammas)


def test_a_good_event_turns_the_outcome_round():
    data = lossy.draw("censoring", 3000, seed=5)
    scores = acu.double_robust_scores(**lossy.design("censoring", data) | {"event": 1, "good": 1})
    assert errors(scores, data.assign(m0=1 - data["m0"], m1=1 - data["m1"])).max() < 3
    assert np.abs(scores.m1 - (1 - data["m1"])).mean() < 0.06


@pytest.mark.parametrize("setting", ["censoring", "dropout by arm"])
def test_nothing_is_learned_from_the_outcomes_of_unseen_rows(setting):
    data, unseen = lossy.draw(setting, 900, seed=6), np.arange(900) % 3 == 0
    changed, fared = data.copy(), data.columns.intersection(["time", "event", "outcome"])
    changed.loc[unseen, fared] = lossy.draw(setting, 900, seed=7).loc[unseen, fared]
    first, second = (
        score_study(prepared(setting, rows), ScoreSettings(), unseen, 1) for rows in (data, changed)
    )
    np.testing.assert_array_equal(first.gammas[~unseen], second.gammas[~unseen])
    np.testing.assert_array_equal(first.means, second.means)
    np.testing.assert_array_equal(first.nuisance.retention, second.nuisance.retention)
    assert not np.array_equal(first.gammas[unseen], second.gammas[unseen])
