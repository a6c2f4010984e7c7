"""Clocks and memory for the benchmarks."""

import os
import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

Result = TypeVar("Result")


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    """The median seconds of up to seven runs. It starts no further run after ten seconds."""
    times: list[float] = []
    while not times or (len(times) < 7 and sum(times) < 10):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


def in_child(command: Sequence[Any], **environment: str) -> tuple[float, float, str]:
    """A program's seconds, peak GB of memory (on Linux) and output."""
    began = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, text=True, env=os.environ | environment
    ) as child:
        output = child.stdout.read() if child.stdout else ""
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{command[0]} failed with status {status}")
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e9, output


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_heading(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")
