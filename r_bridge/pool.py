"""Call an R function in a child process, and keep the process for the next call."""

import atexit
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from r_bridge.errors import RError, RWarning
from r_bridge.installation import check_installed
from r_bridge.process import RProcess

# Each process holds a copy of R. Any number may be busy, but only this many wait for more work.
_MOST_IDLE = min(os.cpu_count() or 1, 8)

_lock = threading.Lock()
_idle: list[RProcess] = []
_busy: set[RProcess] = set()
_inherited: list[RProcess] = []


def call(
    script: Path,
    function: str,
    arguments: Mapping[str, Any] | None = None,
    poll: Callable[[], object] | None = None,
) -> Any:
    """The value of a function that an R script defines. Arguments are None, strings, numbers or arrays.

    A list or a vector comes back as a list, a named list as a dict, and a vector of length one as its value. ``poll``
    is called ten times a second meanwhile. If it raises, or on Ctrl-C, R is killed.
    """
    packed = {name: _packed(value) for name, value in (arguments or {}).items()}
    with _borrowed() as process:
        reply = process.ask((str(Path(script).absolute()), function, packed), poll)
    for message in reply.get("warnings", ()):
        warnings.warn(message, RWarning, stacklevel=2)
    if "error" in reply:
        raise RError(reply["error"])
    return reply["value"]


def shut_down() -> None:
    """End the idle processes. The next call starts a new R, which sees the present environment."""
    with _lock:
        idle, _idle[:] = list(_idle), []
    for process in idle:
        process.close()


def _packed(value: Any) -> Any:
    if value is None or isinstance(value, str):
        return None if value is None else str(value)
    array = np.asarray(value, dtype=np.float64)
    return array.tobytes(order="F"), array.shape


@contextmanager
def _borrowed() -> Iterator[RProcess]:
    """An idle process or a new one. It is kept for the next call, unless this one was cut short."""
    check_installed()
    with _lock:
        while _idle and not _idle[-1].is_alive():
            _idle.pop().close()
        _busy.add(process := _idle.pop() if _idle else RProcess())
    keep = False
    try:
        yield process
        keep = True
    finally:
        with _lock:
            _busy.discard(process)
            if keep := keep and len(_idle) < _MOST_IDLE:
                _idle.append(process)
        if not keep:
            process.close()


def _forget_after_fork() -> None:
    """A fork must not use its parent's processes, nor flush their pipes by letting them be collected."""
    global _lock
    _lock = threading.Lock()
    _inherited.extend([*_idle, *_busy])
    _idle.clear()
    _busy.clear()


atexit.register(shut_down)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_after_fork)
