"""Outcomes that are missing at random, against known simulations."""

import numpy as np
import pytest
from scipy import stats
from sklearn.dummy import DummyClassifier

import acupolicy as acu
from simulations import hard_studies
from simulations import lossy_studies as lossy

pytestmark = pytest.mark.filterwarnings("ignore::acupolicy.AcupolicyWarning")
SETTING = "dropout by arm"


@pytest.fixture(scope="module")
def data():
    return lossy.draw(SETTING, 20_000, seed=0)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"method": "ipw"},
        {"outcome_learner": DummyClassifier()},
        {"propensity_learner": DummyClassifier()},
    ],
)
def test_the_effect_is_found_if_either_model_is_right(data, arguments):
    scores = acu.double_robust_scores(**lossy.design(SETTING, data), **arguments)
    effect, kept = scores.ate(), data.groupby("treatment")["outcome"].mean()
    truth = (data["m1"] - data["m0"]).mean()
    assert (len(scores), scores.n_missing) == (len(data), data["outcome"].isna().sum())
    assert abs(effect.estimate - truth) < 3 * effect.std_error < abs(kept[1] - kept[0] - truth)


def test_an_unseen_event_weighs_more_where_outcomes_are_lost():
    """With no event at all among the treated, the interval must reach about as far as Wilson's for those seen."""
    rng, n = np.random.default_rng(0), 2000
    treated = np.arange(n) % 2
    event = np.where(treated, 0.0, rng.random(n) < 0.2)
    event[(treated == 1) & (rng.random(n) < 0.75)] = np.nan
    scores = acu.double_robust_scores(
        rng.normal(size=(n, 1)), treated, event, propensity=0.5, missing_outcomes="adjust"
    )
    upper = acu.evaluate_policy(1, scores).set_index("metric").loc["outcome", "ci_upper"]
    wilson = stats.binomtest(0, int((event[treated == 1] == 0).sum())).proportion_ci(method="wilson").high
    assert upper == pytest.approx(wilson, rel=0.2)


def test_a_continuous_outcome_keeps_its_bounds_on_harm():
    data = hard_studies.draw("continuous", 4000, seed=0)
    lost = np.random.default_rng(0).random(len(data)) < 0.6 * (data["x2"] < 0) * data["treatment"]
    arguments = hard_studies.design("continuous", data.assign(outcome=data["outcome"].mask(lost)))
    scores = acu.double_robust_scores(**arguments, missing_outcomes="adjust")
    treat = (data["x1"] < 0).to_numpy(float)
    figures, truth = (
        acu.evaluate_policy(treat, scores, level=0.99).set_index("metric"),
        hard_studies.truth("continuous", treat, data),
    )
    assert figures.loc["outcome", "ci_lower"] < truth["outcome"] < figures.loc["outcome", "ci_upper"]
    assert (
        figures.loc["harmed_lower", "ci_lower"]
        < truth["harmed_lower"]
        < figures.loc["harmed_lower", "ci_upper"]
    )
    assert truth["harmed_upper"] < figures.loc["harmed_upper", "ci_upper"]


def test_with_nothing_missing_it_changes_nothing(data):
    arguments = lossy.dropping(data[:600])
    plain, adjusted = (
        acu.double_robust_scores(**arguments, missing_outcomes=how) for how in (None, "adjust")
    )
    np.testing.assert_array_equal(plain.table.gammas, adjusted.table.gammas)


def test_the_error_for_incomplete_rows_offers_it_first_and_only_where_it_helps(data):
    arguments = lossy.design(SETTING, data[:400])
    with pytest.raises(acu.InputError, match=r"--missing-outcomes adjust.*--drop-incomplete"):
        acu.double_robust_scores(**arguments | {"missing_outcomes": None})
    arguments["treatment"] = arguments["treatment"].mask(data.index[:400] < 3)
    with pytest.raises(acu.InputError, match=r"3 rows with no 'treatment'\. Fill them in, or"):
        acu.double_robust_scores(**arguments)
    assert len(acu.double_robust_scores(**arguments, drop_incomplete=True)) == 397


def test_an_arm_with_few_outcomes_is_doubted_and_one_with_none_refused(data):
    rows = data[:600]
    most = rows.assign(outcome=rows["outcome"].mask((rows["treatment"] == 1) & (rows["x4"] > 0)))
    summary = acu.MinimaxPolicy(depth=1, heldout=2).fit(**lossy.design(SETTING, most)).summary()
    assert "in doubt" in summary.verdict
    assert all(
        words in " ".join(summary.notes) for words in ("% of the treated rows", "is below 5% in some arm")
    )
    with pytest.raises(acu.InputError, match="missing in every treated row"):
        acu.double_robust_scores(
            **lossy.design(SETTING, rows.assign(outcome=rows["outcome"].mask(rows["treatment"] == 1)))
        )
