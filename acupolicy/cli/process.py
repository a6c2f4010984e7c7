"""What a command may do to start and end quickly when the process is its own, and a library may not."""

import contextlib
import gc
import sys
from collections.abc import Iterator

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


def load_lightgbm_alone() -> None:
    """Left to itself it imports scikit-learn, for wrappers that no command uses."""
    if click.get_current_context().obj is not OWN_PROCESS or "sklearn" in sys.modules:
        return
    sys.modules["sklearn"] = None  # type: ignore[assignment]
    try:
        with contextlib.suppress(
            MissingDependencyError
        ):  # The first model says so, after any fault in the input.
            import_lightgbm()
    finally:
        del sys.modules["sklearn"]
