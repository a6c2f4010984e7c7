"""The default learner's chances that a continuous outcome exceeds each cut, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

from acupolicy.nuisance.distribution import fit_distribution
from acupolicy.nuisance.learners import Job, fit_folds
from acupolicy.nuisance.model import FoldedSample, Sample
from acupolicy.study.covariates import learn_covariates

# From the covariates: the chance of a second part, then the mean and spread of the first, and the mean of the second.
OUTCOMES = {
    "normal": lambda x: (0.0, x[0] - x[1], 1.0, 0.0),
    "spread": lambda x: (0.0, x[0], np.exp(0.5 * x[2]), 0.0),
    "a product": lambda x: (0.0, x[0] * np.sign(x[1]), 1.0, 0.0),
    "two parts": lambda x: (expit(1.5 * x[2]), 0.8 * x[0] - 1, 0.7, 0.8 * x[1] + 3),
}


def drawn(name, n):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4, n))
    share, first, spread, second = OUTCOMES[name](x)
    y = np.where(rng.random(n) < share, second, first) + spread * rng.normal(size=n)
    cuts = np.quantile(y, np.arange(1, 8) / 8)[:, None]
    truth = (1 - share) * ndtr((first - cuts) / spread) + share * ndtr((second - cuts) / spread)
    frame = pd.DataFrame(x.T).add_prefix("x")
    return Sample(learn_covariates(frame, list(frame)), np.vstack([y, y > cuts]).T), truth.T


@pytest.mark.slow
@pytest.mark.parametrize("purpose", ["outcome", "scores"])
@pytest.mark.parametrize("name", OUTCOMES)
def test_it_is_about_as_close_as_a_whole_model_for_each_cut_or_closer(name, purpose):
    sample, truth = drawn(name, 4000)
    if purpose == "scores":
        seen, centre = np.arange(4000)[:, None] % 2, sample.target.mean(axis=0)
        sample = sample._replace(target=centre + 2 * seen * (sample.target - centre))
    learning, new = sample.take(slice(3000)), sample.covariates.take(slice(3000, None))
    data = FoldedSample(learning, np.arange(3000) % 3, np.zeros(3000, int), 3)
    stacks = [fit_folds(None, data.with_target(y), Job(purpose, 0))[0][0] for y in learning.target.T[1:]]
    apart = np.column_stack([np.mean([fold.predict(new) for fold in stack], axis=0) for stack in stacks])
    shared = np.mean(
        [fit_distribution(learning.take(data.folds != fold)).predict(new) for fold in range(3)], axis=0
    )
    errors = [np.sqrt(np.square(own.clip(0, 1) - truth[3000:]).mean()) for own in (shared, apart)]
    assert errors[0] < min(1.1 * errors[1], 0.5 * truth.std(axis=0).mean())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [3, 500])
def test_events_that_always_or_never_happen(n):
    sample, _ = drawn("normal", n)
    sample.target[:, 1], sample.target[:, -1] = 1, 0
    chances = fit_distribution(sample).predict(sample.covariates)
    assert ((chances >= 0) & (chances <= 1)).all()
    assert chances[:, [0, -1]].mean(axis=0) == pytest.approx([1, 0], abs=0.01)
