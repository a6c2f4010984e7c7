"""The threads of one search, and the ways in which it can be told to stop."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from acupolicy.common.parallel import progress_bar, stop_if_abandoned

Result = TypeVar("Result")


class Crew:
    """Runs jobs on worker threads while the calling thread watches the clock and stays open to Ctrl-C.

    Kernels do not hold the interpreter lock and never see a signal, so they poll ``stop`` instead.
    """

    def __init__(self, threads: int, time_limit: float | None, progress: bool | None) -> None:
        self.threads = threads
        self.stop = np.zeros(1, np.int64)
        self._deadline = None if time_limit is None else time.monotonic() + time_limit
        self._progress = progress
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="acupolicy-search")
        self._bar: Any = None

    def __enter__(self) -> "Crew":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.stop[0] = 1
        self._pool.shutdown(wait=kind is None, cancel_futures=True)
        if self._bar is not None:
            self._bar.close()

    def run(self, next_job: Callable[[], Callable[[], Result] | None]) -> Iterator[Result]:
        """Yield the results of jobs as they end. ``next_job`` gives None while it has nothing to offer."""
        running: set[Future[Result]] = set()
        while True:
            stop_if_abandoned()
            if self._deadline is not None and time.monotonic() > self._deadline:
                self.stop[0] = 1
            # One job waits in the queue, so that no worker idles while this thread wakes up.
            while len(running) <= self.threads and not self.stop[0] and (job := next_job()) is not None:
                running.add(self._pool.submit(job))
            if not running:
                return
            done, running = wait(running, timeout=0.05, return_when=FIRST_COMPLETED)
            if self._bar is not None:
                self._bar.update(0)
            for future in done:
                yield future.result()

    def report(self, depth: int, share: float) -> None:
        """Show what share of the root's cuts is settled."""
        if self._bar is None:
            self._bar = progress_bar("Searching", 1.0, self._progress)
        self._bar.set_postfix_str(f"depth {depth}", refresh=False)
        self._bar.n = share


def run_here(next_job: Callable[[], Callable[[], Result] | None]) -> Iterator[Result]:
    """Like ``Crew.run``, on the calling thread."""
    while (job := next_job()) is not None:
        yield job()
