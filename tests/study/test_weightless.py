"""Rows of weight 0, and the samples that large studies are checked on."""

import numpy as np
import pandas as pd
import pytest

import acupolicy as acu
from acupolicy.common.sampling import sample_rows
from acupolicy.study.design import Design
from acupolicy.study.study import prepare_study
from null_trial import people

pytestmark = pytest.mark.filterwarnings("ignore::acupolicy.AcupolicyWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def test_a_sample_does_not_follow_a_pattern_in_the_rows():
    rows = sample_rows(np.arange(80_000) < 60_000, 20_000)
    assert len(set(rows)) == 20_000 and rows.max() < 60_000
    for period in (2, 3, 6):
        assert np.bincount(rows % period) / 20_000 == pytest.approx(1 / period, abs=0.015)


@pytest.mark.slow
def test_rows_of_weight_0_count_as_absent_whatever_they_hold(rng):
    data = people(rng, 600).assign(y=rng.normal(size=600), w=rng.integers(0, 3, 600))
    data["y"] += data["d"] * (data["age"] - 60) / 10
    counted = data["w"] > 0
    junk = data.assign(
        y=data["y"].where(counted), age=data["age"].where(counted, -99), d=data["d"].where(counted, 7)
    )
    models = [
        acu.MinimaxPolicy(heldout=2, n_jobs=1).fit(own, "d", "y", good="higher", sample_weight="w")
        for own in (junk, data[counted])
    ]
    pd.testing.assert_frame_equal(*(model.summary().table for model in models))
    whole, part = (model.scores_ for model in models)
    assert whole.index.equals(data.index) and (whole.gammas[counted] == part.gammas).all()
    assert whole.ate().estimate == pytest.approx(part.ate().estimate)
    assert whole.ate().std_error == pytest.approx(part.ate().std_error, rel=0.01)
    assert set(acu.evaluate_policy(models[0], whole, junk)["sample"]) == {"in-sample"}
    again = [
        acu.MinimaxPolicy(heldout=0, n_jobs=1).fit(X[["age", "bmi"]], scores=scores)
        for X, scores in ((junk, whole), (data[counted], part))
    ]
    assert str(again[0].policy_) == str(again[1].policy_) and len(again[0].scores_) == 600


def test_rows_of_weight_0_may_hold_any_time(rng):
    data = people(rng).assign(t=rng.uniform(1, 20, 500), w=rng.integers(0, 2, 500))
    design = Design("d", "y", good=0, time="t", horizon=10, sample_weight="w")
    study = prepare_study(data.assign(t=data["t"].where(data["w"] > 0, -99)), design)
    assert np.array_equal(study.follow_up.time, data["t"][data["w"] > 0])


def test_an_arm_whose_rows_all_have_weight_0_is_named(rng):
    data = people(rng).assign(d=np.resize(["A", "B", "C"], 500), w=np.resize([1.5, 2.5, 0], 500))
    study = prepare_study(data, Design("d", "y", good=1, control="A", sample_weight="w", propensity=0.5))
    assert study.coding.arms == ("A", "B")
    assert "166 rows of weight 0. No other row has d = 'C'." in str(study.notes[0])
