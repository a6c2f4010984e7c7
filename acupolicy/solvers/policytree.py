"""R's policytree, through ``r_bridge``: exact, and slow beyond depth 2."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

import r_bridge
from acupolicy.common.notes import Note, warn_now
from acupolicy.common.parallel import stop_if_abandoned
from acupolicy.errors import MissingDependencyError, SolverError, install_command
from acupolicy.solvers.protocol import Leaf, Node, Problem, Solution, Split, scaled
from acupolicy.solvers.time_warning import rough_duration
from r_bridge import installation


class PolicytreeSolver:
    """``policy_tree``, and ``hybrid_policy_tree`` for look-ahead search."""

    name, search, supports = "policytree", "exact", {"split_step"}

    def version(self) -> str:
        with _translated_errors():
            return "{policytree} (R {R}, rpy2 {rpy2})".format(**r_bridge.versions())

    def solve(self, problem: Problem) -> Solution:
        return self.look_ahead(problem, None)

    def look_ahead(self, problem: Problem, search_depth: int | None) -> Solution:
        # Look-ahead searches again at every level, on smaller and smaller groups, so the first search dominates.
        warn_if_slow(problem, search_depth or problem.depth)
        with _translated_errors():
            nodes = r_bridge.policy_tree(
                stop_if_abandoned,
                X=problem.X,
                rewards=scaled(problem.rewards),
                depth=problem.depth,
                search_depth=search_depth,
                split_step=min(problem.split_step, len(problem.X)),
                min_node_size=problem.min_node_size,
            )
        if problem.split_step > 1:
            return Solution(nest(nodes), method=f"split_step {problem.split_step}")
        return Solution(nest(nodes), optimal=search_depth is None)


def nest(nodes: Sequence[Mapping[str, Any]], number: float = 1) -> Node:
    """The tree in policytree's ``tree$nodes``, whose actions, columns and children count from 1."""
    node = nodes[int(number) - 1]
    if node["is_leaf"]:
        return Leaf(int(node["action"]) - 1)
    left, right = nest(nodes, node["left_child"]), nest(nodes, node["right_child"])
    return Split(int(node["split_variable"]) - 1, node["split_value"], left, right)


def warn_if_slow(problem: Problem, depth: int) -> None:
    """Of a search that will take an hour or more. The constants fit timings of version 1.2.5 at depths 2 to 4."""
    p, n_actions = int(problem.X.shape[1]), int(problem.rewards.shape[1])
    cuts_by_column = np.array([len(np.unique(column)) - 1 for column in problem.X.T])

    def seconds(n: float, depth: int) -> float:
        if depth <= 1:
            return 4e-9 * n * p * n_actions
        # For each column, every row moves between p pairs of sorted arrays. Each cut then has two searches.
        moving = n * p * p * (1.3e-7 + 1.6e-10 * n)
        room = max(0.0, n + 1 - 2 * problem.min_node_size) / problem.split_step
        return moving + 2 * float(np.minimum(cuts_by_column, room).sum()) * seconds(n / 2, depth - 1)

    if (wait := seconds(len(problem.X), depth)) >= 3600:
        said = f"policytree will take {rough_duration(wait)} to search to depth {depth} on {len(problem.X):,} rows."
        advice = (
            "To shorten it, set a lower `max_bins=`, such as 8, use fewer covariates or less depth, or use the "
            "solver 'native', which is also exact."
        )
        warn_now(Note("long search", said, advice=advice))


@contextmanager
def _translated_errors() -> Iterator[None]:
    try:
        yield
    except r_bridge.RUnavailableError as error:
        raise MissingDependencyError(f"The solver 'policytree' {_cause_and_fix(error)}") from error
    except r_bridge.RError as error:
        raise SolverError(f"The solver 'policytree' failed in R: {error}") from error


def _cause_and_fix(error: r_bridge.RUnavailableError) -> str:
    found = installation.r_version()
    this_r = "this R" if found is None else f"R {'.'.join(map(str, found))}"
    install_rpy2 = install_command("r-legacy" if installation.needs_legacy_rpy2(found) else "r")
    # A plain downgrade would leave the parts of a newer rpy2 behind, where they hide the older one.
    reinstall_rpy2 = f"pip uninstall -y rpy2 rpy2-rinterface rpy2-robjects, then: {install_rpy2}"
    match error.cause:
        case "no R" if error.detail:
            return f"cannot find R: {error.detail}. Unset R_HOME, or set it to what `R RHOME` prints."
        case "no R":
            return (
                "needs R, which was not found. Install R (on macOS or Windows: from CRAN; on Debian or Ubuntu: "
                "sudo apt-get install r-base-dev python3-dev libtirpc-dev libdeflate-dev libzstd-dev), "
                "or set R_HOME to where it is. `acupolicy solvers` then gives the next step."
            )
        case "no rpy2":
            return f"needs the package rpy2. Install the version for {this_r} with: {install_rpy2}"
        case "rpy2 too new":
            return f"has an rpy2 too new for {this_r}: rpy2 3.6 needs R 4.5. Run: {reinstall_rpy2}"
        case "R does not start" if re.search(r"version .\w+_[\d.]+' not found", error.detail):
            return (
                f"cannot start {this_r}, because Python has loaded an older system library than R needs "
                f"({error.detail}). Unset LD_PRELOAD and LD_LIBRARY_PATH, or install Python and R from one "
                "source, such as one conda environment."
            )
        case "R does not start":
            return (
                f"cannot start {this_r} through rpy2 ({error.detail}). Check that `R` starts by itself. "
                f"If rpy2 was installed beside another R, build it again: pip cache remove rpy2, then: {reinstall_rpy2}"
            )
        case "no policytree":
            return (
                f"needs the R package policytree, which {this_r} cannot load ({error.detail}). "
                "Install it with: python -m r_bridge.install"
            )
