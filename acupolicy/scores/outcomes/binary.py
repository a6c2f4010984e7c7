"""A good or a bad outcome. Its two means settle the bounds on harm, which are in `minimax`."""

from acupolicy.common.arrays import Floats
from acupolicy.data.study import Study


class Binary:
    def targets(self, study: Study) -> Floats:
        return study.outcome[:, None]

    def bounds(self, means: Floats, gammas: Floats) -> None:
        return None
