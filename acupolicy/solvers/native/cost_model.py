"""Choose a method for a node from its size, and check that the search fits in memory."""

import itertools
import math
from typing import Literal

from acupolicy.common.arrays import Ints
from acupolicy.common.machine import memory_limit
from acupolicy.errors import InputError
from acupolicy.solvers.native.rows import Params, Rows, best_leaf, best_stump

# How a node's root cut is searched: by the kernel of that name, or by solving both sides of each cut.
Method = Literal["few_cuts", "many_cuts", "branch"]

# A table beyond this size would fall far out of the processor's cache, and every thread needs two.
_MAX_TABLE_BYTES = 256e6
_CPU_CACHE_BYTES = 2e6
# A job ends within a second or so, which keeps threads evenly busy and the progress bar moving.
_MAX_JOB_CYCLES = 1e9


def has_strong_signal(rows: Rows, cost: float) -> bool:
    """Whether a tree of this cost avoids much of the average action's loss. Bounds then rule out most cuts."""
    return bool(cost * rows.losses.shape[1] < 0.65 * rows.losses.sum())


def estimated_cycles(rows: Rows, depth: int, method: Method, strong_signal: bool = False) -> float:
    """A rough count of the processor cycles that a method needs. Only ratios matter."""
    (n, p), actions = rows.slots.shape, rows.losses.shape[1]
    cuts = len(rows.ranks) - p
    tried = min(cuts, p * math.sqrt(n))  # bounds leave about sqrt(n) cuts of a column to try
    if method == "branch":
        return float(tried * trial_cycles(rows, depth, strong_signal))
    if method == "many_cuts":
        channels = 3.5 if actions == 2 else actions * (0.3 if strong_signal else 5.0)
        return float(channels * p * (1.5 * n * p + 4 * tried * min(cuts / p, math.sqrt(n))))
    # Rows in a column's last slot are left of no cut and cost nothing: for a 0/1 column, half of them.
    busy = cuts / (cuts + p) * p
    filling = n * (4 * p + 1.5 * busy**2)
    # Once a table outgrows the processor's cache, each entry costs up to three times as much.
    entries = cuts**2 * min(3.0, max(1.0, 8 * (actions - 1) * cuts**2 / _CPU_CACHE_BYTES) ** 0.4)
    channels = 1.0 if actions == 2 else 1.5 * (actions - 1)
    if depth == 2:
        return float(channels * (filling + 6 * entries))
    three = channels * (busy * filling / 2 + 0.8 * cuts * entries)
    return float(three if depth == 3 else 0.6 * cuts * three)


def trial_cycles(rows: Rows, depth: int, strong_signal: bool = False) -> float:
    """The same for both sides of one root cut."""
    if depth == 3:
        return 2e5 + 0.4 * estimated_cycles(rows, 2, "many_cuts", strong_signal)
    if depth == 2:
        return 3e5 + rows.slots.size
    return 3e5 + estimated_cycles(
        rows, depth - 1, choose_method(rows, depth - 1, strong_signal), strong_signal
    )


def choose_method(rows: Rows, depth: int, strong_signal: bool = False) -> Method:
    table = 8.0 * rows.losses.shape[1] * (len(rows.ranks) - rows.slots.shape[1]) ** 2
    if depth > 3:
        fits = depth == 4 and not strong_signal and 4 * table <= _MAX_TABLE_BYTES
        return choose_method(rows, 3) if fits else "branch"
    general: Method = "many_cuts" if depth == 2 else "branch"
    quicker = table <= _MAX_TABLE_BYTES and estimated_cycles(rows, depth, "few_cuts") <= estimated_cycles(
        rows, depth, general, strong_signal
    )
    return "few_cuts" if quicker else general


def parts(firsts: Ints, depth: int, cycles: float) -> list[tuple[int, int, float]]:
    """Ranges of first cuts for the jobs of ``few_cuts``, with each one's share of the work.

    Each column makes one, or several if they would last long. A cut is only combined with later ones.
    """
    n_cuts, found = int(firsts[-1]), []

    def share(begin: int, end: int) -> float:
        return float((1 - begin / n_cuts) ** (depth - 1) - (1 - end / n_cuts) ** (depth - 1))

    for first, last in itertools.pairwise(firsts.tolist()):
        if last > first:
            step = math.ceil((last - first) / math.ceil(share(first, last) * cycles / _MAX_JOB_CYCLES))
            found += [(a, min(a + step, last)) for a in range(first, last, step)]
    return [(begin, end, share(begin, end)) for begin, end in found]


def block_size(rows: Rows, params: Params) -> tuple[float, float]:
    """The most rows and the most impurity for a block of ``many_cuts``.

    Large blocks are quick to read, but blur a split's cost by about their impurity. That should stay well below the
    usual difference between splits, which on noisy rewards grows like the root of the loss.
    """
    (n, actions), lost = rows.losses.shape, best_leaf(rows.losses)[0]
    noise = math.sqrt(lost * float(rows.losses.sum()) / (n * (actions - 1)))
    if actions == 2:
        return 0.35 * math.sqrt(n), 0.12 * noise
    gain = lost - best_stump(rows, params)[0]
    return math.sqrt(n), min(max(0.15 * gain, 0.12 * noise), 0.5 * noise)


def check_memory(n: int, p: int, slots: int, n_actions: int, depth: int, threads: int) -> None:
    """Refuse a problem that cannot fit, before anything large is allocated."""
    copy = n * (4 * p + 8 * n_actions + 4)
    # Sorted into blocks, rows take twice the room again. Where the cuts are few, that is never done.
    sorting = 2 * copy + 64 * slots if slots > 64 * p else 0
    tables = 3 * min(_MAX_TABLE_BYTES, (8.0 if depth < 4 else 32.0) * n_actions * slots**2)
    needed = 2 * copy + sorting + threads * (min(depth, 3) * copy + (depth > 3) * sorting + tables)
    available = memory_limit()
    if needed > available:
        raise InputError(
            f"This search needs about {needed / 1e9:,.1f} GB of memory, and there are {available / 1e9:,.1f} GB "
            f"({n:,} rows, {p:,} columns, {slots:,} distinct values, {n_actions:,} actions). "
            "Use fewer actions or covariates, a lower max_bins, or a lower n_jobs."
        )
