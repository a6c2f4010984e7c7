"""Two classic trials, against Kaplan and Meier's curves and grf's causal survival forest."""

import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import acupolicy as acu

pytestmark = pytest.mark.filterwarnings("ignore::acupolicy.AcupolicyWarning")
TRIALS = {"colon": (["Obs", "Lev+5FU"], 2200), "prostate": (["placebo", "1.0 mg estrogen"], 60)}


def trial(name):
    return pytest.importorskip("SurvSet.data").SurvLoader().load_dataset(name)["df"].drop(columns="pid")


@pytest.fixture(scope="module", params=TRIALS)
def scored(request):
    arms, horizon = TRIALS[request.param]
    data = trial(request.param)
    data = data[data["fac_rx"].isin(arms)]
    scores = acu.double_robust_scores(
        data, "fac_rx", "event", treated=arms[1], good=0, time="time", horizon=horizon, propensity=0.5
    )
    assert scores.n_censored > 0.1 * len(data)
    return data, arms, horizon, scores


@pytest.mark.parametrize("name", TRIALS)
def test_each_arm_agrees_with_kaplan_meier(name):
    data, (arms, horizon) = trial(name), TRIALS[name]
    n_arms = data["fac_rx"].nunique()
    scores = acu.double_robust_scores(
        data, "fac_rx", "event", control=arms[0], good=0, time="time", horizon=horizon, propensity=1 / n_arms
    )
    assert len(scores.arms) == n_arms > 2
    for arm, gamma in zip(scores.arms, scores.gammas.T, strict=True):
        own = data[data["fac_rx"] == arm]
        curve = stats.ecdf(stats.CensoredData.right_censored(own["time"], own["event"] == 0)).sf
        assert abs(gamma.mean() - curve.evaluate(horizon)) < stats.sem(gamma)


@pytest.mark.slow
def test_the_effect_agrees_with_the_causal_survival_forest(scored, tmp_path):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(grf)"], capture_output=True).returncode
    ):
        pytest.skip("the R package grf is not installed")
    data, arms, horizon, scores = scored
    X = pd.get_dummies(data.drop(columns=["fac_rx", "time", "event"])).astype(float)
    study = X.assign(arm=1 * (data["fac_rx"] == arms[1]), time=data["time"], event=data["event"])
    study.to_csv(tmp_path / "study.csv", index=False)
    command = ["Rscript", Path(__file__).with_name("survival_forest.R"), tmp_path / "study.csv", str(horizon)]
    estimate, std_error = map(float, subprocess.run(command, capture_output=True, check=True).stdout.split())
    assert abs(scores.ate().estimate - estimate) < std_error
    assert scores.ate().std_error == pytest.approx(std_error, rel=0.2)
    assert scores.ate().ci_upper - scores.ate().ci_lower == pytest.approx(2 * 1.96 * std_error, rel=0.2)
