"""The size of a confirming trial, against its closed form and against simulated trials."""

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu

Z = (1.95996 + 0.84162) ** 2


def study(n, seed, chance=0.5, below=-0.5, above=0.2):
    """A continuous outcome with unit noise. Treating those above 0 gains ``above / 2`` over treating nobody."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.choice([-1.0, 1.0], n), "risk": rng.normal(size=n)})
    d = 1 * (rng.random(n) < chance)
    outcome = 2 * X["risk"] + d * np.where(X["x"] > 0, above, below) + rng.normal(size=n)
    return {"X": X, "treatment": d, "outcome": outcome.to_numpy(), "good": "higher", "propensity": chance}


def fitted(arguments, **settings):
    return acu.MinimaxPolicy(**{"features": ["x"], "heldout": 0, "repeats": 1} | settings).fit(**arguments)


def gain_of(summary, rival="never"):
    return summary.this_rule.set_index("metric").loc[f"outcome_vs_{rival}", "estimate"]


@pytest.mark.parametrize("chance", [0.5, 0.15])
def test_the_size_is_that_of_an_even_trial_whatever_the_first_study_was(chance):
    summary = fitted(study(20_000, 0, chance)).summary()
    # Half of the people count, and the score of each has a variance of 4.
    expected = Z * (2 + gain_of(summary) ** 2) / gain_of(summary) ** 2
    assert summary.trial_size() == pytest.approx(expected, rel=0.06)
    assert summary.trial_size(0.9) / summary.trial_size() == pytest.approx(
        (1.95996 + 1.28155) ** 2 / Z, rel=0.01
    )
    assert summary.to_dict()["trial_size"] == summary.trial_size()
    assert f"{summary.trial_size():,} people to confirm the learned rule against treating nobody" in " ".join(
        summary.details.split()
    )


def test_the_best_rival_may_be_to_treat_everybody():
    summary = fitted(study(20_000, 1, below=-0.2, above=0.6)).summary()
    assert summary.trial_size() == pytest.approx(Z * 2 / gain_of(summary, "always") ** 2, rel=0.06)


def test_trials_of_that_size_have_the_power():
    summary = fitted(study(60_000, 2)).summary()
    n, rng = summary.trial_size(), np.random.default_rng(0)
    x, d = rng.integers(0, 2, (2, 2000, n))
    terms = x * (4 * d - 2) * (d * 2 * gain_of(summary) + rng.normal(size=d.shape) - gain_of(summary))
    assert np.mean(terms.mean(axis=1) > 1.96 * terms.std(axis=1) / np.sqrt(n)) == pytest.approx(0.8, abs=0.04)


def test_it_rests_on_the_corrected_gain_and_not_the_in_sample_one():
    summary = fitted(study(1500, 3, above=0.3), features=["x", "risk"], regularize=False).summary()
    in_sample = summary.table.set_index("metric").loc["outcome_vs_never", "estimate"]
    treated = summary.table.set_index("metric").loc["treated", "estimate"]
    assert in_sample > 1.1 * gain_of(summary)
    assert summary.trial_size() == pytest.approx(Z * 4 * treated / gain_of(summary) ** 2, rel=0.15)


def test_clusters_that_are_alike_need_more_people():
    rng, n = np.random.default_rng(4), 20_000
    cluster = np.arange(n) // 20
    x, d = rng.integers(0, 2, (2, n // 20))[:, cluster]
    outcome = d * np.where(x, 0.4, -0.8) + rng.normal(0, 0.5, n // 20)[cluster] + rng.normal(0, 0.75**0.5, n)
    given = {
        "X": pd.DataFrame({"x": x}),
        "treatment": d,
        "outcome": outcome,
        "good": "higher",
        "propensity": 0.5,
    }
    summary = fitted(given | {"clusters": cluster}).summary()
    assert summary.trial_size() == pytest.approx(Z * 2 * (1 + 19 * 0.25) / gain_of(summary) ** 2, rel=0.2)


def test_with_no_gain_it_says_so():
    summary = fitted(study(3000, 5, below=0.3, above=0.3)).summary()
    with pytest.raises(acu.InputError, match="no gain to confirm"):
        summary.trial_size()
    assert summary.to_dict()["trial_size"] is None
    for power in (0.2, 80, "high"):
        with pytest.raises(acu.InputError, match="power"):
            summary.trial_size(power)
