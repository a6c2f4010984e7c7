"""Choose a method for a node from its size, and check that the search fits in memory."""

import math
from typing import Literal

from acupolicy.common.machine import memory_limit
from acupolicy.errors import InputError
from acupolicy.solvers.native.rows import Rows

# How a node's root cut is searched: by the kernel of that name, or by solving both sides of each cut.
Method = Literal["few_cuts", "many_cuts", "branch"]

# A table beyond this size would fall far out of the processor's cache, and every thread needs two.
_LARGEST_TABLE = 256e6
_CACHED_TABLE = 2e6


def work(rows: Rows, depth: int, method: Method) -> float:
    """A rough count of the processor cycles that a method needs. Only ratios matter."""
    n, p = rows.slots.shape
    cuts, contrasts = len(rows.ranks) - p, rows.contrasts.shape[1]
    tried = min(cuts, p * math.sqrt(n))  # bounds leave about sqrt(n) cuts of a column to try
    if method == "branch":
        return float(
            tried * (4e5 + 0.7 * min(work(rows, depth - 1, m) for m in _candidates(rows, depth - 1)))
        )
    if method == "many_cuts":
        return float(contrasts * p * (4 * n * p + 20 * tried * math.sqrt(n)))
    # Rows in a column's last slot are left of no cut and cost nothing: for a 0/1 column, half of them.
    busy = cuts / (cuts + p) * p
    filling = n * (p + busy**2)
    # Once a table outgrows the processor's cache, each entry costs up to three times as much.
    entries = cuts**2 * min(3.0, max(1.0, 8 * contrasts * cuts**2 / _CACHED_TABLE) ** 0.4)
    if depth == 2:
        return float(contrasts * (filling + 6 * entries))
    return float(contrasts * (busy * filling + 4 * tried * entries))


def _candidates(rows: Rows, depth: int) -> list[Method]:
    table = 8.0 * rows.contrasts.shape[1] * (len(rows.ranks) - rows.slots.shape[1]) ** 2
    general: Method = "many_cuts" if depth == 2 else "branch"
    return ["few_cuts", general] if depth <= 3 and table <= _LARGEST_TABLE else [general]


def choose_method(rows: Rows, depth: int) -> Method:
    candidates = _candidates(rows, depth)
    return min(candidates, key=lambda method: work(rows, depth, method)) if depth <= 3 else "branch"


def check_memory(n: int, p: int, slots: int, n_actions: int, depth: int, threads: int) -> None:
    """Refuse a problem that cannot fit, before anything large is allocated."""
    contrasts = n_actions * (n_actions - 1) // 2 + 1
    copy = n * (4 * p + 8 * contrasts + 4)
    tables = 3 * min(_LARGEST_TABLE, 8.0 * contrasts * slots**2)
    needed = 2 * copy + threads * (min(depth, 3) * copy + 32 * contrasts * slots + tables)
    available = memory_limit()
    if needed > available:
        raise InputError(
            f"This search needs about {needed / 1e9:,.1f} GB of memory, and there are {available / 1e9:,.1f} GB "
            f"({n:,} rows, {p:,} columns, {slots:,} distinct values, {n_actions:,} actions). "
            "Use fewer actions or covariates, a lower max_bins, or a lower n_jobs."
        )
