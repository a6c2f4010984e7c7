"""Run independent tasks on this machine's cores or on a Dask cluster."""

import contextlib
import itertools
import os
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextvars import ContextVar, Token
from functools import cached_property, partial
from numbers import Integral
from typing import Any, Literal, TypeVar

import joblib

from acupolicy.common.alerts import guarded_filters, recording
from acupolicy.common.log_lines import LogLines
from acupolicy.common.machine import return_freed_memory
from acupolicy.common.notes import Note, collecting, warn, warn_now
from acupolicy.errors import InputError

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

# Set while a task shares the cores with its siblings, so that the work inside it keeps to one thread.
_sharing_cores: ContextVar[bool] = ContextVar("sharing_cores", default=False)
# Ctrl-C reaches the main thread only. This is how tasks on other threads hear of it.
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
# Moves the progress bar on, for the task in hand.
_advance: ContextVar[Callable[[float], None] | None] = ContextVar("advance", default=None)


def worker_count(n_jobs: int | None) -> int:
    """How many threads ``n_jobs`` stands for here. As in scikit-learn, -1 is every core and None is one."""
    if n_jobs is None:
        return 1
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for every core, not {n_jobs!r}.")
    if _sharing_cores.get():
        return 1
    if n_jobs > 0:
        return int(n_jobs)
    # joblib and Dask tell their worker processes through this variable how many cores are theirs.
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    cores = min(joblib.cpu_count(), int(allowed)) if allowed.isdigit() else joblib.cpu_count()
    return max(1, int(cores + 1 + n_jobs))


def stop_if_abandoned() -> None:
    """End a task whose caller was interrupted or has failed. Long loops call this."""
    event = _abandoned.get()
    if event is not None and event.is_set():
        raise CancelledError


def advance(share: float) -> None:
    """Tell the progress bar, if there is one in this process, that so much more of the task in hand is done."""
    if (move := _advance.get()) is not None:
        move(share)


def progress_bar(label: str, total: float, show: bool | None) -> Any:
    """A bar on standard error that appears once work has taken a while. None shows it only to a person."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    visible = (watched if show is None else show) and not _sharing_cores.get()
    if not (watched and visible):
        return LogLines(label, total, disable=not visible or sys.stderr is None)
    from tqdm import tqdm

    return tqdm(
        desc=label,
        total=total,
        delay=1.0,
        miniters=0,
        mininterval=0.2,
        leave=False,
        bar_format="{desc}: {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}",
    )


@contextlib.contextmanager
def _ticking(bar: Any) -> Iterator[None]:
    """Keep a bar's clock running while no task ends."""
    done = threading.Event()

    def tick() -> None:
        while not done.wait(1):
            bar.update(0)

    if not bar.disable:
        threading.Thread(target=tick, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def run_tasks(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    label: str = "",
    progress: bool | None = False,
    where: Literal["here", "threads", "processes"] = "threads",
) -> list[Result]:
    """``[function(shared, item) for item in items]``, in parallel.

    An active Dask client takes the tasks, and receives ``shared`` once per worker, unless ``where`` is
    "here". Otherwise they run in threads, or in processes for work that holds the interpreter lock.
    """
    workers = min(worker_count(n_jobs), len(items))
    clustered = where != "here" and len(items) > 1 and not _sharing_cores.get() and _has_dask_client()
    in_process = not clustered and (where != "processes" or workers <= 1)
    sharing = clustered or workers > 1 or _sharing_cores.get()
    inherited = _abandoned.get()
    abandoned = (inherited or threading.Event()) if in_process else None

    # scikit-learn keeps its settings, such as metadata routing, for each thread.
    settings = (
        sys.modules["sklearn"].get_config() if hasattr(sys.modules.get("sklearn"), "get_config") else None
    )

    shown = [0.0] * len(items)

    def move(position: int, share: float) -> None:
        share = min(share, 1 - shown[position])
        shown[position] += share
        bar.update(share)

    moves = [partial(move, position) if in_process else None for position in range(len(items))]
    tasks = [
        partial(_run, function, shared, item, sharing, abandoned, settings, own)
        for item, own in zip(items, moves, strict=True)
    ]
    config = {"backend": "threading" if in_process else "loky", "n_jobs": max(1, workers)}
    results: list[Result] = []
    notes: list[Note] = []
    caught: dict[tuple[type, str], Any] = {}
    # threadpoolctl may heed only the thread that first set a limit, so this one sets it for its tasks.
    limit = one_blas_thread if in_process and workers > 1 else contextlib.nullcontext()
    try:
        with limit, guarded_filters, progress_bar(label, len(items), progress) as bar, _ticking(bar):
            pool = joblib.Parallel(return_as="generator", batch_size=1, **config)
            done = _on_cluster(tasks) if clustered else pool(joblib.delayed(task)() for task in tasks)
            for result, said, later in done:
                move(len(results), 1)
                results.append(result)
                caught |= {(type(warning), str(warning)): warning for warning in said}
                notes += later
    except BaseException:
        if abandoned is not None and inherited is None:
            abandoned.set()
        raise
    finally:
        for warning in caught.values():
            warnings.warn(warning, stacklevel=2)
    if in_process and workers > 1:
        return_freed_memory()
    warn(*notes)  # Only now, when no other thread's filter can hide them.
    return results


def _on_cluster(tasks: Sequence[Callable[[], Any]], attempts: int = 3) -> list[Any]:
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
    return _on_cluster(tasks, attempts - 1)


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


def _run(
    function: Callable[[Any, Any], Result],
    shared: Any,
    item: Any,
    sharing: bool,
    abandoned: threading.Event | None,
    settings: dict[str, Any] | None,
    move: Callable[[float], None] | None,
) -> tuple[Result, list[Any], list[Note]]:
    """One task's result, the warnings that would otherwise be lost in another process, and its notes."""
    tokens: list[Token[Any]] = [_sharing_cores.set(sharing), _abandoned.set(abandoned), _advance.set(move)]
    try:
        stop_if_abandoned()
        with contextlib.ExitStack() as stack:
            caught = stack.enter_context(recording()) if abandoned is None else []
            if settings is not None:
                from sklearn import config_context, get_config

                # A worker's scikit-learn may be older than the caller's.
                known = {name: settings[name] for name in settings.keys() & get_config().keys()}
                stack.enter_context(config_context(**known))
            notes = stack.enter_context(collecting())
            return function(shared, item), caught, notes
    finally:
        for token in tokens:
            token.var.reset(token)


def _has_dask_client() -> bool:
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return False
    try:
        return bool(distributed.default_client().status == "running")
    except ValueError:
        return False


class _OneBlasThread(contextlib.ContextDecorator):
    """Keeps matrix products to one thread, so that they round alike on any machine and leave the cores to tasks.

    The limit is the whole process's, so the last of several threads to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    @cached_property
    def _controller(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if self._inside == 0:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
