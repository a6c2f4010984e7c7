"""One file for each kind of outcome, behind one interface."""

from typing import Protocol

from acupolicy.common.arrays import Bools, Floats
from acupolicy.nuisance.model import Observed
from acupolicy.scores.outcomes.binary import Binary
from acupolicy.scores.outcomes.continuous import Continuous
from acupolicy.study.study import Study


class Outcome(Protocol):
    @property
    def unit_harm(self) -> bool:
        """Whether every harm is a fall of exactly 1, so that its chance is also its amount."""

    def targets(self, study: Study) -> Floats:
        """``[row, target]``: what each arm's models predict. The outcome is first, then any events of it."""

    def bounds(self, means: Floats, gammas: Floats, observed: Observed | None) -> Floats | None:
        """From ``[arm, row, target]``, ``[row, arm after the control, bound, (fitted, score)]``.

        The bounds are the lower and upper on harm, then on help, then on the amount of harm. They are None if
        the mean outcomes settle them.
        """


def outcome_of(study: Study, learning: Bools) -> Outcome:
    """Whatever a kind has to choose, it chooses from the ``learning`` rows."""
    return Binary() if study.coding.binary else Continuous.from_values(study.outcome[learning & study.known])
