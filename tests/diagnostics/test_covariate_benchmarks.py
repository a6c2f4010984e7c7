"""How far the recorded covariates move the odds of treatment, where that is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import acupolicy as acu

pytestmark = pytest.mark.filterwarnings("ignore::acupolicy.AcupolicyWarning")


def scale(X, log_odds, **design):
    rng = np.random.default_rng(1)
    treatment, outcome = rng.random((2, len(X))) < [expit(log_odds), np.full(len(X), 0.5)]
    model = acu.MinimaxPolicy(depth=0, heldout=0).fit(X, treatment, outcome, **design)
    record = model.summary().to_dict()["hidden_confounding"]
    return record["recorded_together"], record["recorded_strengths"]


def test_the_scale_is_how_far_each_covariate_moves_the_odds():
    rng, n = np.random.default_rng(0), 12_000
    flag, age, idle = rng.choice([-1, 1], n), rng.uniform(-1, 1, n), rng.normal(size=n)
    ward = rng.choice(list("abcd"), n)
    odds = np.log(2) * flag + np.log(1.5) * np.where(np.isin(ward, ["a", "b"]), 1, -1) + np.abs(age) - 0.5
    X = pd.DataFrame(
        {"flag": flag, "ward": ward, "age": age, "months": 12 * age + rng.normal(0, 1e-3, n), "idle": idle}
    )
    model = acu.MinimaxPolicy(depth=0, heldout=0).fit(X, rng.random(n) < expit(odds), rng.random(n) < 0.5)
    found = model.summary().recorded_strengths
    assert list(found)[:2] == ["flag", "ward"] and list(found)[2:] in (["age"], ["months"])
    assert list(found.values()) == pytest.approx([2, 1.5, np.exp(12**-0.5)], rel=0.06)


def test_a_small_arm_does_not_shrink_it():
    flag = np.random.default_rng(0).choice([-1, 1], 20_000)
    together, each = scale(pd.DataFrame({"flag": flag}), np.log(3) * flag - 2.5)
    assert [together, each["flag"]] == pytest.approx([3, 3], rel=0.1)


def test_covariates_that_overlap_count_in_full_together():
    severity, *noise = np.random.default_rng(0).normal(size=(4, 10_000))
    together, each = scale(
        pd.DataFrame(severity + 0.4 * np.array(noise), index=list("abc")).T, 0.7 * severity
    )
    assert (
        together == pytest.approx(np.exp(0.7 / np.sqrt(1 + 0.16 / 3)), rel=0.06) and max(each.values()) < 1.3
    )


def test_clusters_count():
    rng = np.random.default_rng(0)
    site, habit = rng.integers(0, 40, 10_000), rng.normal(0, 0.8, 40)
    X = pd.DataFrame({"x": rng.normal(size=len(site)), "site": site})
    together, each = scale(X, habit[site], clusters="site")
    assert list(each) == ["site"] and [together, each["site"]] == pytest.approx(
        [np.exp(habit.std())] * 2, rel=0.08
    )
