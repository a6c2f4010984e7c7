"""Choose a solver, check its options and run it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from acupolicy.common import VERSION
from acupolicy.common.checks import one_of, whole_number
from acupolicy.common.notes import Note, warn
from acupolicy.common.text import listing
from acupolicy.errors import InputError, MissingDependencyError
from acupolicy.solvers import econml, policytree, streed
from acupolicy.solvers.lookahead import look_ahead
from acupolicy.solvers.native import NativeSolver
from acupolicy.solvers.protocol import Problem, Solution, Solver, solver_name
from acupolicy.solvers.pruning import without_idle_splits
from acupolicy.solvers.runner import is_trivial, run

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class _Entry:
    """``version`` raises MissingDependencyError, with the fix, where the solver is not usable."""

    make: Callable[[], Solver]
    search: str
    version: Callable[[], str]


_SOLVERS = {
    "native": _Entry(NativeSolver, "exact", lambda: VERSION),
    "policytree": _Entry(policytree.PolicytreeSolver, "exact", policytree.version),
    "econml": _Entry(econml.EconMLSolver, "greedy", econml.version),
    "streed": _Entry(streed.STreeDSolver, "exact", streed.version),
}


def choose_solver(solver: Any) -> Solver:
    """The solver for a name, an object with ``solve``, or an order of preference.

    An order takes the first that is usable, and warns of each that it skips.

    >>> choose_solver("native,econml").name
    'native'
    """
    skipped: dict[str, MissingDependencyError] = {}
    for choice in order_of_preference(solver):
        try:
            chosen = _usable(choice) if isinstance(choice, str) else choice
        except MissingDependencyError as error:
            skipped[str(choice)] = error
            continue
        for name, reason in skipped.items():
            warn(
                Note(
                    "solver",
                    f"Using the solver {solver_name(chosen)!r}, because {name!r} is not usable.",
                    str(reason),
                )
            )
        return chosen
    if len(skipped) == 1:
        raise skipped.popitem()[1]
    reasons = "".join(f"\n- {name}: {reason}" for name, reason in skipped.items())
    raise MissingDependencyError(f"None of the solvers {listing(skipped)} is usable.{reasons}")


def order_of_preference(solver: Any) -> list[str | Solver]:
    """Every choice is checked, so that a slip in a later one does not wait for another machine to show."""
    if isinstance(solver, str):
        choices: list[Any] = solver.split(",")
    else:
        choices = list(solver) if isinstance(solver, tuple | list) else [solver]
    if not choices:
        raise InputError(f"solver is empty. Choose from {listing(_SOLVERS)}.")
    return [_checked(choice) for choice in choices]


def _checked(choice: Any) -> str | Solver:
    if isinstance(choice, str):
        return one_of(choice.strip(), "solver", _SOLVERS)
    if not isinstance(choice, Solver) or not callable(choice.solve):
        raise InputError(
            f"solver must be one of {listing(_SOLVERS)}, an order of them, or an object with a method "
            f"solve(problem), not {choice!r}."
        )
    if isinstance(choice, type):
        raise InputError(f"solver must be an instance, not a class. Write solver={choice.__name__}().")
    return choice


def _usable(name: str) -> Solver:
    _SOLVERS[name].version()
    return _SOLVERS[name].make()


def check_options(solver: Solver, *, leaf_penalty: float, time_limit: float | None, split_step: int) -> None:
    """Refuse an option that the solver would ignore."""
    given = {
        "leaf_penalty": leaf_penalty != 0,
        "time_limit": time_limit is not None,
        "split_step": split_step != 1,
    }
    for option, is_given in given.items():
        if is_given and not honours(solver, option):
            able = [repr(name) for name, entry in _SOLVERS.items() if honours(entry.make, option)]
            raise InputError(
                f"The solver {solver_name(solver)!r} does not honour {option}. "
                f"Leave {option} out, or use the solver {' or '.join(able)}."
            )


def honours(solver: object, option: str) -> bool:
    return option in getattr(solver, "supports", ())


def solve(solver: Solver, problem: Problem, search_depth: int | None = None) -> Solution:
    """The solver's tree, checked and without idle splits. Each threshold is a whole number, and each leaf has rows.

    With a ``search_depth`` below the problem's depth, each split is the root of the best tree that deep.
    """
    if search_depth is not None:
        search_depth = whole_number(search_depth, "search_depth", 1)
    if search_depth is None or search_depth >= problem.depth or is_trivial(problem):
        solution = run(solver, problem)
    else:
        solution = look_ahead(solver, problem, search_depth)
    return replace(solution, root=without_idle_splits(solution.root, problem))


def available_solvers() -> "pd.DataFrame":
    """Each solver, whether it is usable here, and its version or else how to install it.

    >>> available_solvers().columns.tolist()
    ['solver', 'usable', 'search', 'version', 'fix']
    """
    import pandas as pd

    rows = []
    for name, entry in _SOLVERS.items():
        try:
            rows.append((name, True, entry.search, entry.version(), ""))
        except MissingDependencyError as error:
            rows.append((name, False, entry.search, "", str(error)))
    return pd.DataFrame(rows, columns=["solver", "usable", "search", "version", "fix"])
