"""Simulated studies with known truth, which the tests and the benchmarks share."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

Seed: TypeAlias = int | Sequence[int]


@contextmanager
def warned() -> Iterator[list[Any]]:
    """At its end, the list has the note behind each of our warnings. None of them is shown."""
    notes: list[Any] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield notes
    notes += [own.message.note for own in caught if hasattr(own.message, "note")]
