"""The core has a column for each arm, however many there are."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from acupolicy.data.study import Inputs, prepare_study
from acupolicy.minimax.bounds import bounds_of
from acupolicy.scores.scoring import ScoreSettings, score_study


@pytest.mark.parametrize("good", [1, "higher"])
def test_three_confounded_arms_give_their_true_effects_and_bounds(good):
    rng, n, effects = np.random.default_rng(0), 20_000, np.array([0, 0.2, -0.1])
    x = rng.uniform(-1, 1, n)
    arms = (rng.random((n, 1)) > softmax(np.outer(x, [0, 1, -1]), axis=1).cumsum(axis=1)).sum(axis=1)
    outcome = rng.random(n) < 0.5 + 0.2 * x + effects[arms]
    study = replace(prepare_study(Inputs(pd.DataFrame({"x": x}), arms > 0, outcome, good=good)), arms=arms)
    scores = score_study(study, ScoreSettings(), np.zeros(n, bool), 1).scores
    for arm in (1, 2):
        pair = scores.versus_control(arm)
        assert pair.ate().estimate == pytest.approx(effects[arm], abs=3 * pair.ate().std_error)
        most = np.minimum(0.5 + 0.2 * x, 0.5 - 0.2 * x - effects[arm])
        assert bounds_of(pair).harm_upper.score(pair).mean() == pytest.approx(most.mean(), abs=0.02)
