"""Ctrl-C ends searches that would otherwise run for days. The time-outs only keep a failure from hanging."""

import signal
import subprocess
import sys
import time

import pytest

SEARCH = """
import numpy as np, acupolicy as acu
rng = np.random.default_rng(0)
X, rewards = rng.normal(size=(4000, 10)), rng.normal(size=(4000, 2))
acu.policy_tree(X[:300], rewards[:300], 2, solver={solver!r})
try:
    print("searching", flush=True)
    {call}
except KeyboardInterrupt:
    print("stopped; depth", acu.policy_tree(X, rewards, 1, solver={solver!r}).depth)
"""
CALLS = {
    "tree": "acu.policy_tree(X, rewards, 6, solver={solver!r})",
    "sweep": "acu.MinimaxPolicy(regularize=False, depth=6, max_bins=None, solver={solver!r})"
    ".fit(X, scores=acu.Scores(gamma0=rewards[:, 0], gamma1=rewards[:, 1]))",
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("solver", ["native", "policytree"])
def test_ctrl_c_stops_a_search_and_the_next_one_works(solver, call, request):
    if solver == "policytree":
        request.getfixturevalue(solver)
    program = SEARCH.format(solver=solver, call=CALLS[call].format(solver=solver))
    child = subprocess.Popen(
        [sys.executable, "-W", "ignore", "-c", program],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        assert child.stdout.readline() == "searching\n"
        time.sleep(3)
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=120)[0] == "stopped; depth 1\n"
    finally:
        child.kill()
