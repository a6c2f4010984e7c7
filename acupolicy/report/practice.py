"""A rule against current practice, and against treating by risk, in words."""

import numpy as np

from acupolicy.common.privacy import withheld
from acupolicy.evaluation.comparisons import clear_sign
from acupolicy.evaluation.metrics import HELD_OUT, Figures
from acupolicy.evaluation.result import Result
from acupolicy.minimax.metric import CHANGED, Metric, extra_of, gain_vs
from acupolicy.report.goal import prices_harm
from acupolicy.report.names import arm_name, outcome_change
from acupolicy.report.side_effects import extra_words
from acupolicy.report.units import units_of


def practice_name(result: Result) -> str:
    current = result.scores.current
    return "care as it was given" if current is None or current.decisions is None else "current practice"


def _change(result: Result, figures: Figures, metric: Metric) -> str:
    return outcome_change(figures[metric], units_of(result.scores), None)


def _subject(result: Result) -> str:
    """Cross-validation judges the procedure."""
    return "a rule learned in this way" if result.refits else "the rule"


def _against(result: Result, figures: Figures, source: str) -> str:
    units = units_of(result.scores)
    return (
        f"Against {practice_name(result)} ({source}), {_subject(result)} changes the care of "
        f"{units.count(figures[CHANGED].estimate)} people {units.per}, and brings "
        f"{_change(result, figures, gain_vs('current'))}."
    )


def _side_effects(result: Result, figures: Figures, rival: str) -> list[str]:
    return [
        f"That comes with {extra_words(result, name, figures[extra_of(name, rival)])}."
        for name in result.prices
        if extra_of(name, rival) in figures
    ]


def practice_verdict(result: Result) -> tuple[list[str], list[str], list[str]]:
    """Where current practice was named: what speaks against the rule, the figures, and the side effects."""
    if CHANGED not in result.this_rule.figures:
        return [], [], []
    held_out, name = HELD_OUT in result.figures, practice_name(result)
    figures = result.figures[HELD_OUT] if held_out else result.this_rule.figures
    if result.this_rule.figures[CHANGED].estimate < 1e-12:
        return [f"The rule is the same as {name}."], [], []
    said = [_against(result, figures, HELD_OUT if held_out else "estimated by a model")]
    outcomes = result.coding.sign * clear_sign(figures[gain_vs("current")])
    goal = outcomes if result.judged_in_outcomes else -clear_sign(figures[Metric("loss", "current")])
    if held_out and not result.judged_in_outcomes:
        how = ("is not shown to do better than", "does better than", "may do worse than")[goal]
        how = "does worse than" if goal < 0 and not prices_harm(result) else how
        said.append(
            f"By your goal{', and in the worst case for harm' * prices_harm(result)}, it {how} {name}."
        )
    if (
        result.goal.against == "current"
        and prices_harm(result)
        and clear_sign(result.this_rule.figures[Metric("loss", "current")]) > 0
    ):
        said.append(
            f"Your goal prefers {name} to any rule that was tried. A rule can keep to it, and depart only where that "
            "wins, if it may read those decisions as a column."
        )
    whose = "For this goal, the study" if outcomes > 0 else "The study"
    warnings = [f"{whose} does not show that this rule is any better than {name}."] * (goal <= 0)
    if outcomes < 0:
        warnings = [
            f"This rule has worse outcomes than {name}{', though your goal prefers it' * (goal > 0)}."
        ]
    return warnings, said, _side_effects(result, figures, "current")


def practice_words(result: Result, figures: Figures) -> list[str]:
    """From `held_out.practice_figures`. What the verdict has said is left out."""
    coding, units, said = result.coding, units_of(result.scores), []
    if CHANGED in figures and figures[CHANGED].estimate > 0:
        said += [_against(result, figures, result.sample)] * (result.scores.current is None)
        said += _side_effects(result, figures, "current") * (result.scores.current is None)
        treatment, control = "a treatment" if coding.several else arm_name(coding, 1), arm_name(coding, 0)
        ways = {
            "started": f"get {treatment} who now have {control}",
            "stopped": f"get {control} who now have {treatment}",
            "switched": "get another treatment than they now have",
        }
        taken = [way for way in map(Metric, ways) if way in figures and figures[way].estimate > 0]
        judged = result.run.main.held_out.sum() or len(result.scores)
        hidden = withheld(judged * np.array([figures[way].estimate for way in taken]).reshape(-1, 1))
        said += [
            f"Of every {units.people:,} people ({result.sample}), {units.count(figures[way].estimate)} would "
            + ways[way.kind]
            + (
                "."
                if few
                else f", which brings {_change(result, figures, Metric('outcome', 'current', among=way.kind))}."
            )
            for way, few in zip(taken, hidden, strict=True)
        ]
        said += ["These figures assume that nothing unrecorded chose the treatment."] * (
            not result.scores.stated
        )
    if gain_vs("risk") in figures and result.only_arm is None:
        said.append(
            f"Against treating as many people by their predicted risk ({HELD_OUT}), {_subject(result)} brings "
            f"{_change(result, figures, gain_vs('risk'))}."
        )
        said += _side_effects(result, figures, "risk")
    return said
