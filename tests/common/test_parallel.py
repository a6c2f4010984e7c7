"""A real Dask cluster with worker processes, on loopback."""

import os
from pathlib import Path

import pytest
from sklearn.linear_model import LogisticRegression

import acupolicy as acu
from acupolicy.common import cluster, parallel
from acupolicy.common.parallel import LogLines, run_tasks
from simulations import hard_studies, lossy_studies, several_arms
from simulations import known_strata as known

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")


@pytest.fixture(scope="module")
def address():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **loopback) as started:
        yield started.scheduler_address


@pytest.fixture
def client(address):
    with distributed.Client(address) as connected:
        # Dask's memory manager drops a copy that no task is waiting for, and it is then sent again.
        connected.amm.stop()
        connected.wait_for_workers(2, timeout=120)
        yield connected


@pytest.fixture
def empty_cluster():
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, silence_logs=50, **local) as started:
        yield started


def added_on_a_worker(shared, item):
    assert distributed.get_worker()
    return shared + item


def test_an_adaptive_cluster_grows_from_no_workers(empty_cluster):
    empty_cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1)
    with distributed.Client(empty_cluster):
        for _ in range(3):
            assert run_tasks(added_on_a_worker, 10, range(3), n_jobs=-1) == [10, 11, 12]


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_cluster_that_gets_no_worker_is_named(empty_cluster, adaptive):
    if adaptive:
        empty_cluster.adapt(minimum=0, maximum=0, interval="50ms")
    with (
        distributed.Client(empty_cluster),
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        pytest.raises(acu.InputError, match=r"Dask cluster has no worker.*Start one"),
    ):
        run_tasks(added_on_a_worker, 10, range(3), n_jobs=-1)


def test_a_worker_in_a_queue_is_waited_for(empty_cluster, monkeypatch):
    """The worker is asked for at once, and starts only after the wait has been announced."""
    said = []

    def announce(note):
        said.append(note)
        queued.undo()
        empty_cluster.scale(1)

    monkeypatch.setattr(cluster, "warn_now", announce)
    with (
        distributed.Client(empty_cluster),
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        monkeypatch.context() as queued,
    ):
        queued.setattr(type(empty_cluster), "plan", {"queued"})
        assert run_tasks(added_on_a_worker, 10, range(2), n_jobs=-1) == [10, 11]
    assert len(said) == 1


def test_tasks_within_the_users_own_task_do_not_wait_for_its_thread(empty_cluster):
    empty_cluster.scale(1)
    with distributed.Client(empty_cluster) as client:
        outer = client.submit(lambda: run_tasks(lambda a, b: a + b, 10, range(3), n_jobs=-1))
        assert outer.result(timeout=120) == [10, 11, 12]


def test_an_error_in_a_task_keeps_its_type(client):
    def refuse(shared, item):
        raise acu.InputError("no good")

    with pytest.raises(acu.InputError, match="no good"):
        run_tasks(refuse, None, range(3), n_jobs=-1)


def swept(trial, **params):
    """The repeats are stated, because a worker does not share the tests' own default."""
    model = acu.MinimaxPolicy(repeats=1, **params).fit(**known.design("trial", trial.iloc[:900]))
    found = acu.frontier(model, [0.5, 0.8, 2], ["constant", "oracle"])
    return found.table.to_dict(), [rule.predict(trial).tolist() for rule in found.policies]


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["native", "policytree"])
def test_results_equal_the_serial_run(trial, address, solver, request):
    if solver == "policytree":
        request.getfixturevalue(solver)
    serial = swept(trial, max_bins=8, solver=solver, n_jobs=1)
    with distributed.Client(address) as client, distributed.get_task_stream(client) as stream:
        assert swept(trial, max_bins=8, solver=solver) == serial
    assert len(stream.data) >= 18


OPTIONS = {
    "the default learner, with trees": (hard_studies, "interactions", {"top_k": 3}),
    "several arms": (several_arms, "three arms", {}),
    "time and horizon": (lossy_studies, "censoring", {}),
    "missing outcomes": (lossy_studies, "dropout by arm", {}),
    "the paper's rule": (hard_studies, "confounded", {"regularize": False}),
    "confounding": (hard_studies, "confounded", {"confounding": 1.25, "top_k": 3}),
    "harm by its amount": (hard_studies, "continuous", {"utility": acu.Utility(loss=1.5, harm="amount")}),
}


@pytest.mark.slow
@pytest.mark.parametrize("option", OPTIONS)
def test_each_option_gives_the_serial_result(address, option):
    studies, setting, params = OPTIONS[option]
    study = studies.design(setting, studies.draw(setting, 900, seed=0))

    def fitted(n_jobs):
        model = acu.MinimaxPolicy(max_bins=8, repeats=1, heldout=2, n_jobs=n_jobs, **params).fit(**study)
        return model.summary().table.to_csv(), str(model.summary()), model.scores_.gammas.tobytes()

    serial = fitted(1)
    assert fitted(2) == serial
    with distributed.Client(address) as client, distributed.get_task_stream(client) as stream:
        assert fitted(-1) == serial
    assert (
        len(stream.data) >= 3
    )  # A rule for each split. The scores, which they share, are made on the client.


def test_data_reach_each_worker_once(client, tmp_path):
    class Counted:
        def __init__(self):
            self.log = str(tmp_path / "arrivals")

        def __setstate__(self, state):
            vars(self).update(state)
            with Path(self.log).open("a") as log:
                log.write(f"{os.getpid()}\n")

    workers = run_tasks(lambda shared, item: os.getpid(), Counted(), range(20), n_jobs=-1)
    arrivals = list(map(int, (tmp_path / "arrivals").read_text().split()))
    assert os.getpid() not in workers
    assert all(arrivals.count(worker) == 1 for worker in workers)


def test_r_runs_inside_workers(client, absent):
    import importlib.util
    import shutil

    import r_bridge

    if shutil.which("R") is None or importlib.util.find_spec("rpy2") is None:
        absent("needs R and rpy2 (see docs/running.md)")
    probes = Path(__file__).parents[1] / "r_bridge" / "probes.R"
    assert run_tasks(
        lambda path, i: r_bridge.call(path, "echo", {"value": i}), probes, range(4), n_jobs=-1
    ) == [0, 1, 2, 3]


@pytest.mark.slow
def test_the_scheduler_flag(address, run, tmp_path):
    for name, flags in {"serial": ["--n-jobs", 1], "cluster": ["--scheduler", address]}.items():
        run("simulate", "--out", tmp_path / name, "--sizes", "100,200", "--runs", 3, *flags)
    assert (tmp_path / "serial/simulation.csv").read_text() == (
        tmp_path / "cluster/simulation.csv"
    ).read_text()


@pytest.mark.slow
# Last, so that no other test meets workers that are still restarting.
@pytest.mark.parametrize("n_killed", [1, 2], ids=["one worker", "every worker"])
def test_results_survive_killed_workers(trial, client, tmp_path, n_killed):
    doomed = list(client.run(os.getpid).values())[:n_killed]

    class Deadly(LogisticRegression):
        """Kills the doomed workers in the middle of a task."""

        def fit(self, X, y, sample_weight=None):
            if os.getpid() in doomed:
                (tmp_path / str(os.getpid())).touch()
                os._exit(9)
            return super().fit(X, y, sample_weight)

    survived = swept(trial, policy_class=Deadly(), regularize=False)
    assert len(list(tmp_path.iterdir())) == n_killed
    client.close()
    assert survived == swept(trial, policy_class=LogisticRegression(), regularize=False, n_jobs=1)


def test_a_task_moves_the_bar_and_never_past_its_share(monkeypatch):
    bar, seen = LogLines("", 2, disable=False), []
    monkeypatch.setattr(parallel, "progress_bar", lambda *_: bar)

    def task(_, shares):
        for share in shares:
            parallel.advance(share)
            seen.append(bar.n)

    parallel.run_tasks(task, None, [[0.25, 0.5], [0.5, 2]], n_jobs=1)
    assert seen == [0.25, 0.75, 1.5, 2]
