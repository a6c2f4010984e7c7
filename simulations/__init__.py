"""Simulated studies with known truth, which the tests and the benchmarks share."""

from collections.abc import Sequence
from typing import TypeAlias

Seed: TypeAlias = int | Sequence[int]
