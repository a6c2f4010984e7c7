"""Keep a rule within its caps for new people, and not only for the rows that chose it.

A search takes whoever seems to use least of a cap, so it is never shown the raw scores of a capped figure: it reads the
shrunken model. The scores then check the rule that it found, and the limits are tightened until they pass it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acupolicy.common.arrays import Floats
from acupolicy.common.estimate import weighted_mean
from acupolicy.rules.caps.kinds import Constraint
from acupolicy.rules.caps.search import ROUNDING, Candidate, Program, Search

# The promise is that a cap is exceeded by more than a tenth in at most 1 study of 10. The upper end of a 90% interval
# takes half of that risk, and leaves the other half for the rule's being the first of several to pass.
_TOLERATED, _LEVEL = 1.1, 0.9
# A side effect is so much noisier that a searched rule would then leave half of its cap unused. Such a rule must pass
# by the scores and by their model, and the two together make up for a lower level.
_LEVEL_FOR_DIFFERENCES = 0.8
# Each tightening gives another rule, with its own luck. It aims a little inside the caps, so that few are needed.
_MAX_ROUNDS, _AIM = 6, 0.97


@dataclass(frozen=True, eq=False)
class Margins:
    """The caps by the ``raw`` scores, and by each of the ``models`` of those. Without any, there is no margin.

    A rule that was ``searched`` for has estimates that differ, where a lottery has only one.
    """

    raw: Sequence[Constraint]
    models: Sequence[Sequence[Constraint]] = ()
    searched: bool = False

    def guarded(self, decisions: Any) -> Floats:
        """Each capped figure with its margin, on the search's scale."""
        estimates, errors = self._estimates(decisions)
        return np.maximum(estimates, (estimates + errors) / _TOLERATED)

    def are_kept(self, decisions: Any) -> bool:
        return bool((self.guarded(decisions) <= [own.limit / own.scale + ROUNDING for own in self.raw]).all())

    def tightened(self, search: Search, found: Candidate) -> Candidate | None:
        """The rule that was ``found`` within the caps, or the first within tighter ones that keeps its margins."""
        caps = search.program.limits
        if any(own.difference for own in self.raw) and not self.are_kept(found.decisions):
            search = search.with_program(self._charged_for_error(search.program, found))
            found = replace(found, figures=search.program.figures(found.decisions))
        limits = search.program.limits
        for _ in range(_MAX_ROUNDS):
            if self.are_kept(found.decisions):
                return found
            shares, figures = _shares_to_keep(*self._estimates(found.decisions), caps), found.figures[1:]
            tighter = figures - (1 - _AIM * shares) * np.abs(figures)
            limits = np.minimum(limits, np.where(shares < 1, tighter, np.inf))
            before, (found, _) = found, search.best(limits)
            if found is before:
                break
        return found if self.are_kept(found.decisions) else None

    def _charged_for_error(self, program: Program, found: Candidate) -> Program:
        """Each person treated adds to the error of a difference, even one who adds nothing to its estimate.

        With both in one figure, the search can choose between treating fewer and leaving out those most at risk.
        The charge is the slope of the error, from the rule that was ``found`` to the share of it that would pass.
        """
        # In each group, the share treated is the only figure that is counted.
        counted = {own.group: place for place, own in enumerate(self.raw, 1) if not own.estimated}
        treated = [0, *(counted[own.group] for own in self.raw)]
        estimates, errors = self._estimates(found.decisions)
        slopes = errors / (1 + np.sqrt(_shares_to_keep(estimates, errors, program.limits)))
        charges = np.where([own.difference for own in self.raw], slopes, 0.0)
        each = np.r_[0.0, charges] / np.where(found.figures[treated], found.figures[treated], 1.0)
        return Program(
            program.base + each * program.base[treated],
            program.slopes + each[:, None, None] * program.slopes[treated],
            program.limits + charges,
        )

    def _estimates(self, decisions: Any) -> tuple[Floats, Floats]:
        """The highest estimate of each figure, and how far the scores let the truth lie above an estimate."""
        estimates = [[_mean(own, decisions) for own in limits] for limits in (self.raw, *self.models)]
        return np.max(estimates, axis=0), np.array([self._error(own, decisions) for own in self.raw])

    def _error(self, limit: Constraint, decisions: Any) -> float:
        """A group may be so small that even the share of it that is treated is uncertain."""
        if not self.models or not (limit.estimated or limit.group is not None):
            return 0.0
        piece, scores = limit.values.under(limit.among(decisions)), limit.scores
        table = scores if (name := piece.side_effect) is None else scores.side_effect(name)
        level = _LEVEL_FOR_DIFFERENCES if limit.difference and self.searched else _LEVEL
        figure = table.estimate(piece.score(scores), piece.by_arm(scores.n_arms, name), level)
        return float(np.nan_to_num(figure.ci_upper - figure.estimate)) / limit.scale


def _mean(limit: Constraint, decisions: Any) -> float:
    terms = limit.values.under(limit.among(decisions)).score(limit.scores)
    return weighted_mean(terms, limit.scores.sample_weight) / limit.scale


def _shares_to_keep(estimates: Floats, errors: Floats, caps: Floats) -> Floats:
    return np.array(list(map(_share_to_keep, estimates, errors, caps)))


def _share_to_keep(estimate: float, error: float, cap: float) -> float:
    """Of the people who count towards a figure, for it to pass. Its error goes with the square root of their number."""
    estimate, most = max(estimate, 0.0), _TOLERATED * cap
    if estimate <= cap and estimate + error <= most:
        return 1.0
    if not cap:
        return 0.0
    root = 2 * most / (error + math.sqrt(error**2 + 4 * estimate * most))
    return min(root**2, cap / max(estimate, cap))
