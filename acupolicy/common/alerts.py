"""Warnings among threads.

Python keeps one set of warning filters for the whole process. ``catch_warnings`` puts back whatever it found, so
two threads that overlap in it can leave one's filters or recorder in force for good. scikit-learn and pandas use
it all the time.
"""

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

_recorded: ContextVar[list[Warning | str] | None] = ContextVar("recorded", default=None)


class ProcessWide(contextlib.ContextDecorator):
    """A setting of the whole process. The first thread to enter makes it, and the last to leave undoes it."""

    def __init__(self, setting: Callable[[], contextlib.AbstractContextManager[Any]]) -> None:
        self._setting, self._undo = setting, contextlib.ExitStack()
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if self._inside == 0:
                self._undo.enter_context(self._setting())
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                self._undo.close()


@ProcessWide
@contextlib.contextmanager
def guarded_filters() -> Iterator[None]:
    """Puts the filters back as they were, whatever threads do to them meanwhile."""
    show = warnings.showwarning

    def show_or_record(message: Warning | str, *details: Any, **more: Any) -> None:
        if (recorded := _recorded.get()) is None:
            show(message, *details, **more)
        else:
            recorded.append(message)

    with warnings.catch_warnings():
        warnings.showwarning = show_or_record
        yield


@contextlib.contextmanager
def ignoring(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Ignore these warnings for a moment, from any thread."""
    with guarded_filters, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield


@contextlib.contextmanager
def recording() -> Iterator[list[Warning | str]]:
    """Collect the warnings of this thread alone, in place of showing them."""
    recorded: list[Warning | str] = []
    token = _recorded.set(recorded)
    try:
        with guarded_filters:
            yield recorded
    finally:
        _recorded.reset(token)
