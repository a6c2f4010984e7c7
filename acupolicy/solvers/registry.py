"""The solvers by name, and the choice of one. Each has a ``version`` that says how to install it, if it is absent."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, cast

from acupolicy.common.checks import one_of
from acupolicy.common.notes import Note, warn_now
from acupolicy.common.text import listing
from acupolicy.errors import InputError, MissingDependencyError
from acupolicy.solvers.econml import EconMLSolver
from acupolicy.solvers.native import NativeSolver
from acupolicy.solvers.policytree import PolicytreeSolver
from acupolicy.solvers.protocol import Solver, honours, solver_name
from acupolicy.solvers.streed import STreeDSolver

if TYPE_CHECKING:
    import pandas as pd

_SOLVERS: dict[str, Any] = {
    own.name: own for own in (NativeSolver(), PolicytreeSolver(), EconMLSolver(), STreeDSolver())
}


def choose_solver(solver: Any, options: Iterable[str] = ()) -> Solver:
    """The solver for a name, an object with ``solve``, or an order of preference. It must honour the ``options``.

    An order takes the first that is usable, and warns of each that it skips.

    >>> choose_solver("native,econml").name
    'native'
    """
    skipped: dict[str, MissingDependencyError] = {}
    for chosen in order_of_preference(solver):
        try:
            if chosen in _SOLVERS.values():
                chosen.version()
            break
        except MissingDependencyError as error:
            skipped[chosen.name] = error
    else:
        if len(skipped) == 1:
            raise skipped.popitem()[1]
        reasons = "".join(f"\n- {name}: {reason}" for name, reason in skipped.items())
        raise MissingDependencyError(f"None of the solvers {listing(skipped)} is usable.{reasons}")
    for name, reason in skipped.items():
        said = f"Using the solver {solver_name(chosen)!r}, because {name!r} is not usable."
        warn_now(Note("solver", said, str(reason)))
    for option in options:
        if not honours(chosen, option):
            able = " or ".join(repr(name) for name, own in _SOLVERS.items() if honours(own, option))
            raise InputError(
                f"The solver {solver_name(chosen)!r} does not honour {option}. "
                f"Leave {option} out, or use the solver {able}."
            )
    return cast(Solver, chosen)


def order_of_preference(solver: Any) -> list[Any]:
    """Every choice is checked, so that a slip in a later one does not wait for another machine to show."""
    choices = solver.split(",") if isinstance(solver, str) else solver
    if isinstance(choices, tuple | list) and choices:
        return list(map(_checked, choices))
    return [_checked(solver)]


def _checked(choice: Any) -> Any:
    if isinstance(choice, str):
        return _SOLVERS[one_of(choice.strip(), "solver", _SOLVERS)]
    if not isinstance(choice, Solver) or not callable(choice.solve):
        raise InputError(
            f"solver must be one of {listing(_SOLVERS)}, an order of them, or an object with a method "
            f"solve(problem), not {choice!r}."
        )
    if isinstance(choice, type):
        raise InputError(f"solver must be an instance, not a class. Write solver={choice.__name__}().")
    return choice


def available_solvers() -> "pd.DataFrame":
    """Each solver, whether it is usable here, and its version or else how to install it.

    >>> available_solvers().columns.tolist()
    ['solver', 'usable', 'search', 'version', 'fix']
    """
    import pandas as pd

    rows = []
    for name, solver in _SOLVERS.items():
        try:
            rows.append((name, True, solver.search, solver.version(), ""))
        except MissingDependencyError as error:
            rows.append((name, False, solver.search, "", str(error)))
    return pd.DataFrame(rows, columns=["solver", "usable", "search", "version", "fix"])
