"""Warnings among threads.

Python keeps one set of warning filters for the whole process. ``catch_warnings`` puts back whatever it found, so
two threads that overlap in it can leave one's filters or recorder in force for good. scikit-learn and pandas use
it all the time.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

_recorded: ContextVar[list[Warning | str] | None] = ContextVar("recorded", default=None)


class _Guard:
    """The last of several threads to leave puts back what the first one found."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if self._inside == 0:
                self._found = contextlib.ExitStack()
                self._found.enter_context(warnings.catch_warnings())
                show = warnings.showwarning

                def show_or_record(message: Warning | str, *details: Any, **more: Any) -> None:
                    if (recorded := _recorded.get()) is None:
                        show(message, *details, **more)
                    else:
                        recorded.append(message)

                warnings.showwarning = show_or_record
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                self._found.close()


guarded_filters = _Guard()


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
