"""Call an R function in a child process, and keep the process for the next call."""

import atexit
import os
import threading
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from r_bridge.errors import RError, RWarning
from r_bridge.installation import check_installed, failure_to_start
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
    *,
    poll: Callable[[], object] | None = None,
    warn: Callable[[str], object] | None = None,
) -> Any:
    """The value of a function that an R script defines. Arguments are None, strings, numbers or arrays.

    ``poll`` is called ten times a second meanwhile. If it raises, or on Ctrl-C, R is killed. An error in R
    raises RError, and each of its warnings goes to ``warn``, or else becomes an RWarning.
    """
    packed = {name: _packed(value) for name, value in (arguments or {}).items()}
    process, is_new = _acquire()
    try:
        if is_new:
            _await_start(process, poll)
        process.send((str(Path(script).absolute()), function, packed))
        reply = _unpacked(process.receive(poll))
    except BaseException:
        _release(process, reusable=False)
        raise
    _release(process, reusable=True)
    for message in reply.get("warnings", ()):
        if warn is None:
            warnings.warn(message, RWarning, stacklevel=2)
        else:
            warn(message)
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


def _unpacked(value: Any) -> Any:
    """With each vector as an array or, of length one, a scalar. One with a missing number stays as floats."""
    if isinstance(value, dict):
        return {name: _unpacked(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_unpacked(item) for item in value]
    if not isinstance(value, tuple):
        return value
    items, kind, shape = value
    array = np.array(items, dtype=float if kind is not object and np.isnan(items).any() else kind)
    if shape is not None:
        return array.reshape(shape, order="F")
    return array.item() if len(array) == 1 else array


def _acquire() -> tuple[RProcess, bool]:
    check_installed()
    with _lock:
        while _idle and not _idle[-1].is_alive():
            _idle.pop().close()
        is_new = not _idle
        process = RProcess() if is_new else _idle.pop()
        _busy.add(process)
    return process, is_new


def _await_start(process: RProcess, poll: Callable[[], object] | None) -> None:
    try:
        failure = process.receive(poll).get("error")
    except RError as error:
        failure = str(error)
    if failure is not None:
        raise failure_to_start(failure)


def _release(process: RProcess, *, reusable: bool) -> None:
    with _lock:
        _busy.discard(process)
        if reusable and len(_idle) < _MOST_IDLE:
            _idle.append(process)
            return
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
