"""Call an R function in a child process, and keep the process for the next call."""

import atexit
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from r_bridge.installation import RError, RWarning, check_installed, environment, failure_to_start

_WORKER = Path(__file__).absolute().with_name("worker.py")
# Windows' CREATE_NEW_PROCESS_GROUP and CREATE_NO_WINDOW.
_APART_ON_WINDOWS = 0x200 | 0x8000000
# Each process holds a copy of R. Any number may be busy, but only this many wait for more work.
_MOST_IDLE = min(os.cpu_count() or 1, 8)

_lock = threading.Lock()
_idle: list["RProcess"] = []
_busy: set["RProcess"] = set()
_inherited: list["RProcess"] = []


class RProcess:
    """Serves one caller at a time."""

    def __init__(self) -> None:
        # A killed R cannot remove its temporary files, so they go in a folder that this side can remove.
        self._scratch = tempfile.mkdtemp(prefix="r_bridge-")
        self._log = Path(self._scratch, "output.log")
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path if entry)
        with self._log.open("wb") as log:
            # In a session of its own, an idle R does not hear a Ctrl-C that was meant for other work.
            # R runs the .Rprofile, .Renviron and .RData of the folder that it starts in, and so does the Rscript
            # that rpy2 calls first. In an empty folder, they read only the user's own settings, from home.
            self._child = subprocess.Popen(
                [sys.executable, "-P", str(_WORKER), str(os.getpid()), self._scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self._scratch,
                env={**environment(), "PYTHONPATH": search_path, "TMPDIR": self._scratch},
                start_new_session=True,
                creationflags=_APART_ON_WINDOWS if sys.platform == "win32" else 0,
            )
        self._requests, self._has_started = cast(IO[bytes], self._child.stdin), False
        self._replies: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        threading.Thread(target=self._listen, name="r_bridge", daemon=True).start()

    def is_alive(self) -> bool:
        return self._child.poll() is None

    def ask(self, request: object, poll: Callable[[], object] | None) -> dict[str, Any]:
        """The reply to a request. ``poll`` is called while it waits."""
        if not self._has_started:  # The first reply comes unasked, and says whether R has started.
            if "error" in (greeting := self._receive(poll) or {"error": self._last_words()}):
                raise failure_to_start(greeting["error"])
            self._has_started = True
        # If the child has died, the reply says how. Windows calls a broken pipe an invalid argument.
        with suppress(OSError):
            pickle.dump(request, self._requests, protocol=pickle.HIGHEST_PROTOCOL)
            self._requests.flush()
        if (reply := self._receive(poll)) is None:
            raise RError(self._last_words())
        return reply

    def _receive(self, poll: Callable[[], object] | None) -> dict[str, Any] | None:
        """None if the child has died."""
        while True:
            if poll is not None:
                poll()
            with suppress(queue.Empty):
                return self._replies.get(timeout=0.1)

    def close(self) -> None:
        self._child.kill()
        self._child.wait()
        with suppress(OSError):
            self._requests.close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _listen(self) -> None:
        try:
            with cast(IO[bytes], self._child.stdout) as pipe, suppress(EOFError, pickle.UnpicklingError):
                while True:
                    self._replies.put(pickle.load(pipe))
        finally:
            self._replies.put(None)

    def _last_words(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(timeout=5)
        status, said = self._child.returncode, ""
        with suppress(OSError):
            said = self._log.read_text("utf-8", errors="replace")[-1000:].strip()
        how = f"was ended by signal {-status}" if status and status < 0 else f"exited with status {status}"
        return f"R's process {how}." + (f" Its last output: {said}" if said else "")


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
