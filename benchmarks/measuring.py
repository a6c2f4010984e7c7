"""Clocks and memory for the benchmarks."""

import statistics
import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def timed(work: Callable[[], Result], most: int = 5) -> tuple[float, Result]:
    """The median seconds of up to so many runs. It starts no further run after six seconds."""
    times: list[float] = []
    while not times or (len(times) < most and sum(times) < 6):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


def peak_memory() -> float:
    """Of this process so far, in GB, on Linux."""
    import resource  # Windows has no such module, and the tests import this one.

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
