"""Run independent tasks on this machine's cores or on a Dask cluster."""

import contextlib
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextvars import ContextVar
from datetime import timedelta
from functools import cache, partial
from numbers import Integral
from typing import Any, Literal, NamedTuple, TypeVar

import joblib
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from acupolicy.common.alerts import ProcessWide, guarded_filters, recording
from acupolicy.common.cluster import has_dask_client, on_cluster
from acupolicy.common.machine import return_freed_memory
from acupolicy.errors import InputError

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")
_FIRST_AFTER = 5.0  # Seconds. A shorter wait needs no word.


class _Task(NamedTuple):
    """What the code within a task may ask about it.

    While it is ``sharing`` the cores with its siblings, it keeps to one thread. Ctrl-C reaches the main thread only,
    and others hear of it by ``abandoned``. That and ``advance`` are None in another process.
    """

    sharing: bool = False
    abandoned: threading.Event | None = None
    advance: Callable[[float], None] | None = None


_task: ContextVar[_Task] = ContextVar("task", default=_Task())  # noqa: B039
_libraries = cache(ThreadpoolController)
_cores = cache(joblib.cpu_count)
# Keeps matrix products to one thread, so that they round alike on any machine and leave the cores to tasks.
one_blas_thread = ProcessWide(lambda: _libraries().limit(limits=1, user_api="blas"))


def worker_count(n_jobs: int | None) -> int:
    """How many threads ``n_jobs`` stands for here. As in scikit-learn, -1 is every core and None is one."""
    if n_jobs is None:
        return 1
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for every core, not {n_jobs!r}.")
    if _task.get().sharing:
        return 1
    if n_jobs > 0:
        return int(n_jobs)
    # joblib and Dask tell their worker processes through this variable how many cores are theirs.
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    cores = min(_cores(), int(allowed)) if allowed.isdigit() else _cores()
    return max(1, int(cores + 1 + n_jobs))


def stop_if_abandoned() -> None:
    """End a task whose caller was interrupted or has failed. Long loops call this."""
    event = _task.get().abandoned
    if event is not None and event.is_set():
        raise CancelledError


def advance(share: float) -> None:
    """Tell the progress bar, if there is one in this process, that so much more of the task in hand is done."""
    if (move := _task.get().advance) is not None:
        move(share)


def progress_bar(label: str, total: float, show: bool | None) -> Any:
    """A bar on standard error that appears once work has taken a while. None shows it only to a person."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    visible = (watched if show is None else show) and not _task.get().sharing
    if not (watched and visible):
        return LogLines(label, total, disable=not visible or sys.stderr is None)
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
    outer, workers = _task.get(), min(worker_count(n_jobs), len(items))
    clustered = where != "here" and len(items) > 1 and not outer.sharing and has_dask_client()
    remote = clustered or (where == "processes" and workers > 1)
    abandoned, shown = outer.abandoned or threading.Event(), [0.0] * len(items)
    # scikit-learn keeps its settings, such as metadata routing, for each thread.
    settings: dict[str, Any] = getattr(sys.modules.get("sklearn"), "get_config", dict)()

    def move(position: int, share: float) -> None:
        share = min(share, 1 - shown[position])
        shown[position] += share
        bar.update(share)

    def task(position: int) -> Callable[[], Any]:
        here = _Task(outer.sharing or workers > 1, abandoned, partial(move, position))
        return partial(
            _run, partial(function, shared, items[position]), _Task(True) if remote else here, settings
        )

    tasks = list(map(task, range(len(items))))
    results: list[Result] = []
    caught: dict[tuple[type, str], Any] = {}
    try:
        with guarded_filters, progress_bar(label, len(items), progress) as bar, _ticking(bar):
            done = (
                on_cluster(tasks) if clustered else (_in_processes if remote else _in_threads)(tasks, workers)
            )
            for result, said in done:
                move(len(results), 1)
                results.append(result)
                caught |= {(type(warning), str(warning)): warning for warning in said}
    except BaseException:
        if outer.abandoned is None:
            abandoned.set()
        raise
    finally:
        for warning in caught.values():
            warnings.warn(warning, stacklevel=2)
    return results


def _in_processes(tasks: Sequence[Callable[[], Any]], workers: int) -> Iterable[Any]:
    pool = joblib.Parallel(workers, backend="loky", return_as="generator", batch_size=1)
    yield from (pool(joblib.delayed(task)() for task in tasks))


def _in_threads(tasks: Sequence[Callable[[], Any]], workers: int) -> Iterable[Any]:
    """Not by joblib, whose threads sleep for 10 ms between looks at their tasks: a small fit starts dozens of pools."""
    if workers <= 1:
        yield from (task() for task in tasks)
        return
    pool, began = ThreadPoolExecutor(workers), time.monotonic()
    try:
        # threadpoolctl may heed only the thread that first set a limit, so this one sets it for its tasks.
        with one_blas_thread:
            for future in [pool.submit(task) for task in tasks]:
                while not future.done():
                    wait([future], timeout=0.2)  # On Windows, Ctrl-C cannot break an endless wait.
                yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    if time.monotonic() - began > 0.2:  # Shorter tasks have freed too little to be worth the call.
        return_freed_memory()


def _run(work: Callable[[], Result], task: _Task, settings: dict[str, Any]) -> tuple[Result, list[Any]]:
    """One task's result, and the warnings that would otherwise be lost in another process."""
    with contextlib.ExitStack() as stack:
        stack.callback(_task.reset, _task.set(task))
        stop_if_abandoned()
        caught = stack.enter_context(recording()) if task.abandoned is None else []
        if settings:
            from sklearn import config_context, get_config

            # A worker's scikit-learn may be older than the caller's.
            known = {name: settings[name] for name in settings.keys() & get_config().keys()}
            stack.enter_context(config_context(**known))
        return work(), caught


class LogLines(tqdm):  # type: ignore[misc]
    """Progress for a log, where a bar cannot be redrawn: whole lines. They come further apart as the wait grows."""

    def __init__(self, label: str, total: float, disable: bool) -> None:
        timing = {"delay": _FIRST_AFTER, "mininterval": _FIRST_AFTER, "miniters": 0}
        super().__init__(desc=label, total=total, disable=disable, leave=False, **timing)

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        elapsed = self.format_dict["elapsed"]
        self.mininterval = max(_FIRST_AFTER, elapsed / 4)
        said = f"{self.desc}: {self.n / (self.total or 1):.0%} after {timedelta(seconds=int(elapsed))}"
        print(f"{said}, {self.postfix}" if self.postfix else said, file=sys.stderr, flush=True)
