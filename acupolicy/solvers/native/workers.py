"""The threads of one search, and the ways in which it can be told to stop."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

import numpy as np

from acupolicy.common.parallel import progress_bar, stop_if_abandoned
from acupolicy.solvers.native.forecast import Forecast

Result = TypeVar("Result")


class Workers:
    """Runs jobs on worker threads while the calling thread watches the clock and stays open to Ctrl-C.

    Kernels do not hold the interpreter lock and never see a signal, so they poll ``stop`` instead.
    With no threads, jobs run on the calling one.
    """

    def __init__(self, threads: int, time_limit: float | None, progress: bool | None) -> None:
        self.threads = threads
        self.stop = np.zeros(1, np.int64)
        self._deadline = None if time_limit is None else time.monotonic() + time_limit
        self._progress = progress
        self.forecast = Forecast(warns=time_limit is None and threads > 0)
        self._pool = ThreadPoolExecutor(max(1, threads), thread_name_prefix="acupolicy-search")
        self._bar: Any = None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.stop[0] = 1
        self._pool.shutdown(wait=kind is None, cancel_futures=True)
        if self._bar is not None:
            self._bar.close()

    def run(
        self, next_job: Callable[[], Callable[[], Result] | None], shared: bool = True
    ) -> Iterator[Result]:
        """Yield the results of jobs as they end. ``next_job`` gives None while it has nothing to offer.

        Jobs that are too short to be ``shared`` run on this thread.
        """
        running: set[Future[Result]] = set()
        while True:
            self._watch()
            # One job waits in the queue, so that no worker idles while this thread wakes up.
            while len(running) <= self.threads and not self.stop[0] and (job := next_job()) is not None:
                if shared and self.threads:
                    running.add(self._pool.submit(job))
                else:
                    yield job()
                    self._watch()
            if not running:
                return
            done, running = wait(running, timeout=0.05, return_when=FIRST_COMPLETED)
            for future in done:
                yield future.result()

    def call(self, job: Callable[[], Result], shared: bool) -> Result | None:
        """One job's result, or None if the search has stopped."""
        return next(self.run(partial(next, iter([job]), None)), None) if shared else job()

    def run_with_progress(
        self, jobs: Iterable[tuple[Callable[[], Result], float]], depth: int
    ) -> Iterator[Result]:
        """Like ``run``, for jobs that each come with their share of the work, which is reported."""
        tagged, done = (partial(lambda job, share: (job(), share), *pair) for pair in jobs), 0.0
        for result, share in self.run(partial(next, tagged, None)):
            done += share
            self.report(depth, done)
            yield result

    def _watch(self) -> None:
        stop_if_abandoned()
        if self._deadline is not None and time.monotonic() > self._deadline:
            self.stop[0] = 1
        self.forecast.check()
        if self._bar is not None:
            self._bar.update(0)

    def report(self, depth: int, share: float) -> None:
        """Show what share of this depth's work is done."""
        self.forecast.advance(share)
        if not self.threads:
            return
        if self._bar is None:
            self._bar = progress_bar("Searching", 1.0, self._progress)
        self._bar.set_postfix_str(f"depth {depth}", refresh=False)
        self._bar.n = share
