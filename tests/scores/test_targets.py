"""The average effect in other populations, against known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

import acupolicy as acu
from simulations import warned

RIGHT = {
    "outcome_learner": LinearRegression(),
    "propensity_learner": LogisticRegression(C=1e6),
    "repeats": 1,
    "n_jobs": 1,
}
TILTS = {"treated": lambda e: e, "control": lambda e: 1 - e, "overlap": lambda e: e * (1 - e)}


def study(n, seed, strength=1.0):
    """The effect is 1 + x, and treatment is likelier where x is high."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    d = rng.random(n) < expit(strength * x - 0.8)
    return pd.DataFrame({"x": x, "d": 1 * d, "y": x + d * (1 + x) + rng.normal(size=n)})


def truth(target, strength=1.0):
    x, weights = np.polynomial.hermite_e.hermegauss(80)
    return np.average(1 + x, weights=weights * TILTS[target](expit(strength * x - 0.8)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::acupolicy.AcupolicyWarning")
def test_each_target_is_unbiased_and_its_standard_error_is_right():
    runs = [
        acu.double_robust_scores(study(1500, seed), "d", "y", good="higher", **RIGHT) for seed in range(60)
    ]
    for target in TILTS:
        effects = [scores.ate(target=target) for scores in runs]
        z = np.array([(own.estimate - truth(target)) / own.std_error for own in effects])
        assert abs(z.mean()) < 0.4
        assert 0.75 < z.std() < 1.25


@pytest.mark.parametrize("target", TILTS)
def test_weights_and_a_good_low_outcome(target):
    data = study(30_000, 0)
    kept = data[(data["x"] < 0) | (data.index % 3 == 0)]
    scores = acu.double_robust_scores(
        kept, "d", "y", good="lower", sample_weight=np.where(kept["x"] < 0, 1, 3), **RIGHT
    )
    assert scores.ate(target=target).estimate == pytest.approx(truth(target), abs=0.06)


def test_the_treated_of_one_arm_among_several():
    data = study(20_000, 1)
    other = np.random.default_rng(2).random(len(data)) < 0.3
    data = data.assign(d=np.where(other, "other", np.where(data["d"], "drug", "none")))
    scores = acu.double_robust_scores(data, "d", "y", control="none", good="higher", **RIGHT)
    assert scores.ate(arm="drug", target="treated").estimate == pytest.approx(truth("treated"), abs=0.06)


def test_poor_overlap_brings_the_overlap_effect():
    with warned() as notes:
        scores = acu.double_robust_scores(study(4000, 0, strength=4), "d", "y", good="higher", **RIGHT)
    effect = scores.ate(target="overlap")
    assert effect.ci_lower < truth("overlap", 4) < effect.ci_upper
    (said,) = [note for note in notes if "overlap population" in note.detail]
    assert said.doubt and f"{effect.estimate:+.3g}" in said.detail


@pytest.mark.parametrize(("target", "words"), [("treated", "made elsewhere"), ("att", "'treated'")])
def test_a_target_that_cannot_be_had_is_refused(target, words):
    with pytest.raises(acu.InputError, match=words):
        acu.Scores(gamma0=[0.0, 1, 0], gamma1=[1.0, 0, 1]).ate(target=target)
