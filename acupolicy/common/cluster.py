"""Run tasks on the active Dask client, if there is one."""

import contextlib
import itertools
import sys
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any

from acupolicy.common.notes import Note, warn_now
from acupolicy.errors import InputError


def has_dask_client() -> bool:
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return False
    try:
        return bool(distributed.default_client().status == "running")
    except ValueError:
        return False


def on_cluster(tasks: Sequence[Callable[[], Any]], attempts: int = 3) -> list[Any]:
    """All tasks are sent at once, so that an adaptive cluster sees how many workers it could use.

    Dask repeats a dead worker's tasks. If the last copy of the data died with it, they are cancelled instead.
    """
    with _dask_client() as client:
        # Data can only be sent to a worker, and an adaptive cluster starts none until it has a task.
        futures = [client.submit(int, pure=False)]
        try:
            _await_worker(client)
            parcel = client.scatter(_Parcel(tasks), broadcast=True)
            futures += [client.submit(_Parcel.run, parcel, i, pure=False) for i in range(len(tasks))]
            return list(client.gather(futures[1:]))
        except CancelledError:
            if attempts == 1:
                raise
        finally:
            client.cancel(futures)
    return on_cluster(tasks, attempts - 1)


def _dask_client() -> contextlib.AbstractContextManager[Any]:
    """Within a task of the user's own, it gives up that task's thread, which our tasks may need."""
    distributed = sys.modules["distributed"]
    try:
        distributed.get_worker()
    except ValueError:
        return contextlib.nullcontext(distributed.default_client())
    within_task: contextlib.AbstractContextManager[Any] = distributed.worker_client()
    return within_task


def _await_worker(client: Any) -> None:
    """A job queue may take hours, so there is no limit while the cluster has asked for a worker."""
    from dask import config, utils

    seconds = utils.parse_timedelta(config.get("distributed.comm.timeouts.connect"))
    for n_waits in itertools.count():
        with contextlib.suppress(TimeoutError):
            client.wait_for_workers(1, timeout=seconds)
            return
        if not getattr(client.cluster, "plan", None):
            raise InputError(
                f"The Dask cluster has no worker after {seconds:g} seconds. Start one, or do without the cluster "
                "to run on this machine. If one is on its way, wait longer by setting, for example, "
                "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT=30min."
            )
        if n_waits == 0:
            warn_now(
                Note("cluster", "Waiting for the Dask cluster to start the worker that it has asked for.")
            )


class _Parcel:
    """Keeps tasks and the data that they share in one piece, which Dask would otherwise take apart."""

    def __init__(self, tasks: Sequence[Callable[[], Any]]) -> None:
        self._tasks, self._name = tasks, uuid.uuid4().hex

    def run(self, position: int) -> Any:
        return self._tasks[position]()

    def __dask_tokenize__(self) -> str:
        """Named by its content, it could be mistaken for an equal parcel that the cluster is just releasing."""
        return self._name
