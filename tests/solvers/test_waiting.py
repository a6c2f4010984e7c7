"""What a long search says while the user waits. No test depends on the machine's speed."""

import itertools
import re
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import acupolicy as acu
from acupolicy.cli import main
from acupolicy.common import parallel
from acupolicy.solvers import time_warning
from acupolicy.solvers.native import dispatch, forecast

RNG = np.random.default_rng(0)
X, REWARDS = RNG.normal(size=(400, 3)), RNG.normal(size=(400, 2))
FIXES = r"will take (about \d+ \w+|more than a year).*max.bins.*time.limit.*search.depth"


@pytest.fixture
def slow_machine(monkeypatch):
    """Each look at the clock finds it ten seconds on."""
    monkeypatch.setattr(forecast, "clock", itertools.count(0.0, 10.0).__next__)
    monkeypatch.setattr(dispatch, "MIN_PARALLEL_CYCLES", 0)


def forecasts(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught if "will take" in str(warning.message)]


def test_a_search_that_would_last_for_years_says_so_early(slow_machine):
    with warnings.catch_warnings():
        warnings.simplefilter("error", acu.AcupolicyWarning)
        with pytest.raises(acu.AcupolicyWarning, match=f"depth 9 {FIXES}"):
            acu.policy_tree(X, REWARDS, 9)


def test_a_short_search_says_nothing():
    assert not forecasts(lambda: acu.policy_tree(X, REWARDS, 3))


def test_a_search_with_a_time_limit_says_nothing(slow_machine):
    assert len(forecasts(lambda: acu.policy_tree(X, REWARDS, 3, max_bins=None))) == 1
    assert not forecasts(lambda: acu.policy_tree(X, REWARDS, 3, max_bins=None, time_limit=1e6))


@pytest.mark.parametrize(
    ("options", "span"),
    [
        ({"heldout": 0, "n_jobs": 1}, None),
        ({"heldout": 5, "n_jobs": 1}, "30 minutes"),
        ({"heldout": 5, "n_jobs": 2}, "15 minutes"),
        ({"heldout": 0, "n_jobs": 1, "depth": 5, "search_depth": 3}, "15 minutes"),
    ],
)
def test_folds_and_look_ahead_count_towards_the_wait_which_is_told_once(
    slow_machine, monkeypatch, options, span
):
    monkeypatch.setattr(forecast.Forecast, "seconds", lambda _: 300.0)
    model = acu.MinimaxPolicy(**{"depth": 3, "regularize": False, **options})
    said = forecasts(lambda: model.fit(X, scores=acu.Scores(gamma0=REWARDS[:, 0], gamma1=REWARDS[:, 1])))
    assert [re.search(r"will take about (\d+ \w+)", text)[1] for text in said] == ([span] if span else [])


def test_the_forecast_scales_the_time_so_far_by_the_share_done(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(forecast, "clock", lambda: now[0])
    follower = forecast.Forecast(warns=True)
    follower.begin(None, 3, 3, False)
    now[0] = 20.0
    follower.advance(0.01)
    assert follower.seconds() == pytest.approx(2000)
    with pytest.warns(acu.AcupolicyWarning, match="about 30 minutes"):
        follower.check()


def test_the_command_warns_and_logs_in_plain_lines(slow_machine, monkeypatch, tmp_path):
    monkeypatch.setattr(parallel, "_FIRST_AFTER", 0.0)
    monkeypatch.setattr(time_warning, "LONG_SECONDS", 1.0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    table = pd.DataFrame(X, columns=list("abc")).assign(d=RNG.integers(0, 2, 400), y=RNG.integers(0, 2, 400))
    table.to_csv(file := tmp_path / "study.csv", index=False)
    monkeypatch.chdir(tmp_path)
    arguments = ["fit", str(file), "--treatment", "d", "--outcome", "y", "--depth", "3", "--n-jobs", "1"]
    result = CliRunner().invoke(main, [*arguments, "--good", "1", "--adjust", "all", "--no-regularize"])
    assert result.exit_code == 0, result.output
    log = result.stderr_bytes.decode()
    assert len(re.findall(f"Warning: The exact search to depth 3.*{FIXES}", log)) == 1
    assert re.search(r"^Searching: \d+% after \d:\d\d:\d\d, depth 3$", log, re.MULTILINE)
    assert re.search(r"^Learning rules: 100% after", log, re.MULTILINE)
    assert not re.search(r"[\r\b\x1b]", log)
