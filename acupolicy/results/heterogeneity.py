"""Whether the effect varies, in which subgroups, and whom to treat first."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from acupolicy.common.arrays import Ints
from acupolicy.common.estimate import averaged
from acupolicy.common.notes import Note, warn
from acupolicy.effects.exploration import Exploration
from acupolicy.errors import printable
from acupolicy.evaluation.held_out import judged_rule
from acupolicy.evaluation.records import plain
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.subgroups import JudgedRule, subgroup_figures
from acupolicy.report.details import allowance_words
from acupolicy.report.heterogeneity import heterogeneity_words, modifier_table, scale_of_test
from acupolicy.report.leaves import counted_groups
from acupolicy.report.markup import Blocks, Displayed
from acupolicy.report.qini import plot_qini, qini_blocks
from acupolicy.report.sentences import say
from acupolicy.report.subgroups import forest_size, plot_forest, subgroup_blocks
from acupolicy.rules.learning.goals import Goal


def _in_doubt(notes: Sequence[Note]) -> list[str]:
    doubts = [note for note in notes if note.doubt]
    return [say("effects.in_doubt", headline=note.headline) for note in doubts[:1]]


class Heterogeneity(Displayed):
    """A test of the hypothesis that the effect is the same for everybody. It is ``summary.heterogeneity``.

    Attributes
    ----------
    p_value, scale
        The test's p-value, and the scale of the effect: "risk difference" or "mean difference".
    modifiers
        Each ``covariate``, the likeliest to modify the effect first. Its ``p_value`` allows for their number.
        ``p_beyond_risk`` is the same among people of one baseline risk.
    risk_p_value, beyond_risk_p_value
        For variation with baseline risk, and for variation beyond it. Both are None without outcome models, and the
        second is None if there is no variation to account for.
    explained_by_risk
        Whether the effect varies with baseline risk, and nothing shows beyond that. It is None if that was not tested.
    """

    def __init__(self, study: Exploration, goal: Goal, notes: Sequence[Note] = (), label: str = "") -> None:
        self._words = heterogeneity_words(study, goal.confounding, label)
        self._study, self._notes, test, beyond = study, notes, study.test, study.test.beyond_risk
        self.p_value, self.scale = test.overall.p_value, scale_of_test(study.scores.coding)
        self.risk_p_value = test.with_risk
        self.beyond_risk_p_value = None if beyond is None else beyond.p_value
        self.explained_by_risk = None if beyond is None else test.follows_risk and not beyond.shown
        table = pd.DataFrame({"p_value": test.overall.modifiers})
        table["p_beyond_risk"] = float("nan") if beyond is None else beyond.modifiers
        self.modifiers = table.rename_axis("covariate").reset_index()

    def blocks(self) -> Blocks:
        return [" ".join([*_in_doubt(self._notes), *self._words]), modifier_table(self._study)]

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain JSON values."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return dict(plain(public | {"words": printable(" ".join(self._words))}))


class Subgroups(Displayed):
    """The effect of treatment, and what the rule does, in each level of some columns. Made by ``model.subgroups``.

    Attributes
    ----------
    table
        A row for each ``group``, ``level`` and ``arm`` other than the control. The manual lists its columns.
        It has every level, though what is printed and plotted pools the small ones.
    interactions
        For each group and arm, the ``p_value`` for one effect in all levels. Among many categories, ``sd_between`` is
        the standard deviation of their true effects, and ``sd_between_upper`` its upper 95% limit.
    """

    def __init__(
        self,
        study: Exploration,
        rule: JudgedRule,
        by: Any,
        notes: Sequence[Note] = (),
        label: str = "",
        beside: Sequence[Ints] = (),
    ) -> None:
        self._found = subgroup_figures(study, rule, by, beside)
        self._scores, self._label = study.scores, label
        self._cautions = _in_doubt(notes) + allowance_words(rule.goal.confounding)
        self.table, self.interactions = self._found.table, self._found.interactions
        self.size = forest_size(self._found, self._scores)
        warn(*self._found.notes)

    def plot(self, ax: Any = None) -> Any:
        """A forest plot of the effects. Returns the axes."""
        return plot_forest(self._found, self._scores, self._label, ax)

    def blocks(self) -> Blocks:
        return [*self._cautions, *subgroup_blocks(self._found, self._scores, self._label)]

    def to_dict(self) -> dict[str, Any]:
        """Both tables as plain JSON values."""
        return dict(plain({"table": self.table, "interactions": self.interactions}))


class Qini(Displayed):
    """The held-out gain from treating a share of people, in order of predicted effect. Made by ``model.qini``.

    A gain is per person who could have had the arm, treated or not, and is positive where outcomes improve.

    Attributes
    ----------
    table
        For each ``arm`` and ``share`` treated: the ``gain`` and its interval, the gains ``at_random`` and ``by_risk``,
        and the bounds ``harmed_lower`` and ``harmed_upper``.
    area
        Between the curve and that of treating at random. If its interval is above 0, the order helps. With several
        arms, it is the mean of their areas.
    areas, risk_areas
        The area of each arm by its label, and that of treating those at highest risk first.
    score_areas, leads
        With a ``score`` of your own: its area for each arm, and by how much ours exceeds that, on the same rows. The
        table then has its gains as ``by_score``.
    """

    def __init__(
        self, study: Exploration, goal: Goal, notes: Sequence[Note] = (), label: str = "", score: Any = None
    ) -> None:
        self._curves, self._scores, self._label = study.qini(goal.odds_ratio, score), study.scores, label
        self._confounding, self._notes = goal.confounding, notes
        self.table, self.areas = self._curves.table.copy(), dict(self._curves.areas)
        self.area, self.risk_areas = averaged(list(self.areas.values())), dict(self._curves.risk_areas)
        self.score_areas, self.leads = dict(self._curves.score_areas), dict(self._curves.leads)

    def plot(self, ax: Any = None) -> Any:
        """The curve with its band, beside treating by risk and at random. Returns the axes."""
        return plot_qini(self._curves, self._scores, self._label, False, ax)

    def plot_harm(self, ax: Any = None) -> Any:
        """The bounds on harm along the curve. Returns the axes."""
        return plot_qini(self._curves, self._scores, self._label, True, ax)

    def blocks(self) -> Blocks:
        return [
            *_in_doubt(self._notes),
            *qini_blocks(self._curves, self._scores, self._confounding, self._label),
        ]

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain JSON values."""
        names = ["area", "areas", "risk_areas", *(("score_areas", "leads") if self.leads else ()), "table"]
        return dict(plain({name: getattr(self, name) for name in names}))


def subgroups_of(result: Result, by: Any, doubts_told: bool = False) -> Subgroups:
    """Each of these three starts with the study's first doubt, unless the reader has been told."""
    notes, beside = () if doubts_told else result.run.notes, counted_groups(result)
    return Subgroups(result.run.exploration, judged_rule(result), by, notes, result.outcome_label, beside)


def qini_of(result: Result, doubts_told: bool = False, score: Any = None) -> Qini:
    notes = () if doubts_told else result.run.notes
    return Qini(result.run.exploration, result.judged_by, notes, result.outcome_label, score)


def heterogeneity_of(result: Result, doubts_told: bool = False) -> Heterogeneity:
    notes = () if doubts_told else result.run.notes
    return Heterogeneity(result.run.exploration, result.judged_by, notes, result.outcome_label)
