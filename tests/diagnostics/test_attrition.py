"""Codings of a censored study that would bias it, if they passed without a word."""

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu


def study(n=1500):
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=n), rng.integers(0, 2, n)
    death, leaving = rng.exponential(np.exp(1 - 0.8 * x + 0.4 * arm)), rng.uniform(0, 8, n)
    return pd.DataFrame(
        {"x": x, "arm": arm, "died": 1.0 * (death < leaving), "years": np.minimum(death, leaving)}
    )


def scores(data, **options):
    return acu.double_robust_scores(data, "arm", "died", good=0, time="years", horizon=3, **options)


@pytest.mark.parametrize(("blank", "advice"), [("died", "mark them as censored"), ("years", "last contact")])
def test_half_of_an_outcome_is_not_missing_at_random(blank, advice):
    data = study()
    data[blank] = data[blank].mask((data["died"] == 0) & (data["years"] < 3))
    with pytest.raises(acu.InputError, match=advice) as refusal:
        scores(data)
    assert "adjust" not in str(refusal.value)
    for option in ({"missing_outcomes": "adjust"}, {"drop_incomplete": True}):
        with pytest.raises(acu.InputError, match="likely to bias"):
            scores(data, **option)


def test_other_endpoints_and_last_dates_are_refused_but_a_start_is_not():
    data, rng = study(), np.random.default_rng(1)
    start = pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(0, 9000, len(data)), "D")
    data = data.assign(
        STARTDT=start, months_since_diagnosis=np.exp(rng.normal(size=len(data)) - 0.3 * data["x"])
    )
    assert "STARTDT" in scores(data).adjusted_for
    later = {
        "ADT": start + pd.to_timedelta((365 * data["years"]).round(), "D"),
        "pfs_months": 12 * np.minimum(data["years"], rng.exponential(2, len(data))),
    }
    with pytest.raises(acu.InputError) as refusal:
        scores(data.assign(**later))
    said = str(refusal.value)
    assert [name for name in (*later, *data) if f"{name!r} runs with" in said] == list(later)
