"""Warnings survive threads that change the filters."""

import threading
import warnings

import pytest

from acupolicy.common.parallel import run_tasks


def crossing(events, item):
    """Two tasks leave catch_warnings in the order in which they entered, so the second restores the first's filter."""
    first_in, second_in, first_out = events
    assert item == 0 or first_in.wait(30)
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("ignore")
        (second_in if item else first_in).set()
        assert (first_out if item else second_in).wait(30)
    first_out.set()


def test_threads_leave_the_filters_as_they_were():
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        run_tasks(crossing, [threading.Event() for _ in range(3)], range(2), n_jobs=2)
        warnings.warn("later", stacklevel=1)
    assert [str(warning.message) for warning in heard] == ["later"]


def test_a_threaded_cluster_gives_each_warning_once_and_the_later_ones_too():
    distributed = pytest.importorskip("distributed")

    def task(_, item):
        distributed.Event(f"in {item}").set()
        assert distributed.Event(f"in {1 - item}").wait(30)
        warnings.warn(f"task {item}", stacklevel=1)

    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.Client(**local, n_workers=1, threads_per_worker=2),
        warnings.catch_warnings(record=True) as heard,
    ):
        warnings.simplefilter("always")
        run_tasks(task, None, range(2), n_jobs=1)
        warnings.warn("later", stacklevel=1)
    assert [str(w.message) for w in heard if w.category is UserWarning] == ["task 0", "task 1", "later"]
