"""What a command may do to start and end quickly when the process is its own, and a library may not."""

import contextlib
import gc
import importlib
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import click

from acupolicy.errors import MissingDependencyError, import_lightgbm

OWN_PROCESS = object()
_OBJECTS_PER_COLLECTION = 200_000


@contextlib.contextmanager
def seldom_collecting() -> Iterator[None]:
    """Imports make a great many objects and no garbage, and Python would search them all again and again."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.freeze()


def postpone_numpy_tools() -> None:
    """SciPy touches every part of NumPy, and so would load these, which take a tenth of a second."""
    if click.get_current_context().obj is not OWN_PROCESS:
        return
    import numpy as np

    for tool in {"f2py", "testing"} - vars(np).keys():
        setattr(np, tool, _Postponed(f"numpy.{tool}"))


class _Postponed(ModuleType):
    """Imports the module of its name when something in it is needed."""

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module(self.__name__), name)


def load_lightgbm_alone() -> None:
    """Left to itself it imports scikit-learn, for wrappers that no command uses."""
    if click.get_current_context().obj is not OWN_PROCESS or "sklearn" in sys.modules:
        return
    sys.modules["sklearn"] = None  # type: ignore[assignment]
    try:
        # The first model reports a failure, after any fault in the input.
        with contextlib.suppress(MissingDependencyError):
            import_lightgbm()
    finally:
        del sys.modules["sklearn"]
