"""A good or a bad outcome. Its two means settle the bounds on harm, which are in `minimax`.

It also serves a side effect of any kind, of which only the mean is needed.
"""

from acupolicy.common.arrays import Floats
from acupolicy.nuisance.model import Observed
from acupolicy.study.study import Study


class Binary:
    unit_harm = True

    def targets(self, study: Study) -> Floats:
        return study.outcome[:, None]

    def bounds(self, means: Floats, gammas: Floats, observed: Observed | None) -> None:
        return None
