"""The earlier way to call `within.within_caps`."""

from dataclasses import dataclass
from typing import Any

from acupolicy.rules.caps import within
from acupolicy.rules.caps.kinds import People


@dataclass(frozen=True, eq=False)
class CappedProblem:
    goal: Any
    caps: Any
    split: Any
    covariates: Any
    sides: Any
    unsupported: Any


def within_caps(problem: CappedProblem, learner: Any, shrunken: Any = None, penalty: float = 0.0) -> Any:
    split = problem.split
    people = People(split.scores, problem.covariates, problem.sides, problem.unsupported)
    return within.within_caps(
        problem.goal, learner, people, split.learning, split.certifying, shrunken, penalty
    )
