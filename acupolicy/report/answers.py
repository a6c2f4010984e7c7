"""The four questions that a committee asks, answered from the findings alone."""

from collections.abc import Mapping
from dataclasses import dataclass

from acupolicy.common.text import joined
from acupolicy.evaluation.comparisons import clear_sign
from acupolicy.evaluation.findings import Findings, Option
from acupolicy.evaluation.recommendation import beats, choose, grave_doubts, group_spared
from acupolicy.minimax.utilities import Utility
from acupolicy.report.phrases import Phrases, figure
from acupolicy.report.sentences import say
from acupolicy.report.units import number_needed, strength_words
from acupolicy.study.labels import find_label


@dataclass(frozen=True)
class Answers:
    """Paragraphs. The ``lead`` is what to do, and ``action`` says what the learned rule does, if that is not the same.

    The ``goal`` is part of the cost, and is empty if only outcomes count.
    """

    lead: str
    action: str
    gain: str
    cost: str
    certainty: str
    goal: str

    def by_question(self) -> dict[str, str]:
        return {
            "What should we do?": f"{self.lead} {self.action}".strip(),
            "What would we gain?": self.gain,
            "What would it cost, and whom?": self.cost,
            "How sure are we?": self.certainty,
        }

    @property
    def verdict(self) -> str:
        return " ".join(self.by_question().values())


def answers_of(found: Findings, warned: bool = False) -> Answers:
    """Doubts that were just ``warned`` of are named by their kind, and not said again."""
    choice, words, grave = choose(found), Phrases(found), grave_doubts(found)
    shared = {"f": found, "c": choice, "w": words}
    first = _comes_first(found, words)
    goal = say("answers.goal", f=found, counted=joined(_counted(found, words))) if found.parts else ""
    cost = say("answers.cost", **shared, first=first, figure=figure)
    certainty = [
        say("answers.standing", **shared, standing=lambda option: _standing(found, option)),
        say("answers.headroom", f=found, w=words, room=found.headroom) if found.headroom else "",
        say("answers.doubts", f=found, w=words, grave=grave, warned=warned),
        robustness(found),
        say("answers.cautions", **shared, joined=joined, figure=figure),
    ]
    return Answers(
        say(
            "answers.lead",
            **shared,
            first=first,
            in_doubt=bool(grave),
            spared=group_spared(found),
            aside=joined(_left_aside(found, words)),
            standing=_standing(found, choice.option),
        ),
        say("answers.learned", **shared),
        say("answers.gain", **shared, first=first, needed=_needed_to_treat(found, words))
        or say("answers.no_gain"),
        f"{cost} {goal}".strip() or say("answers.no_cost", f=found),
        " ".join(filter(None, certainty)),
        goal,
    )


def robustness(found: Findings) -> str:
    """How strong a hidden confounder would overturn the action's narrowest lead, and the one that is shown."""
    if not found.overturned:
        return say("answers.unconfounded", f=found)
    choice, words = choose(found), Phrases(found)
    rivals = [min(found.overturned, key=found.overturned.__getitem__), choice.against]
    leads = {
        words.rival(choice.option, rival): strength_words(found.overturned[rival])
        for rival in rivals
        if rival in found.overturned
    }
    return say("answers.robustness", f=found, leads=leads)


def _comes_first(found: Findings, words: Phrases) -> bool:
    """Outcomes that are given up come before the action, unless a cost or a budget plainly accounts for them."""
    if (lost := found.sacrifice) is None:
        return False
    lost_outcomes = found.between(lost.option, lost.rival).outcome
    clear = clear_sign(lost_outcomes) != 0
    if "harm" in lost.causes:
        return words.style.rounded(lost_outcomes.estimate) != 0
    if lost.causes == ("caps",):
        return clear and (lost.rival == 0 or found.goal.aim == "harmed_upper")
    return clear and not lost.causes


def _left_aside(found: Findings, words: Phrases) -> list[str]:
    """The side effects that the action clearly causes, and that have neither a price nor a cap."""
    action, caps = choose(found).action, found.goal.caps
    if action is None or action == 0 or not found.compares(action, 0):
        return []
    counted = {
        *((caps and caps.side_effects) or ()),
        *(name for name, price in found.prices.items() if price),
    }
    extra = found.between(action, 0).side_effects
    return [words.label(name) for name, own in extra.items() if name not in counted and own.ci_lower > 0]


def _standing(found: Findings, option: Option) -> dict[str, list[Option]]:
    """The rivals than which the option did "better" or "worse", and those that are "open"."""
    standing: dict[str, list[Option]] = {"better": [], "worse": [], "open": []}
    # That treatment harms, or is not worth its cost, is a finding even where the caps forbid it.
    for rival in dict.fromkeys([*found.rivals, *([choose(found).against] if option == 0 else [])]):
        if rival != option and found.compares(option, rival) and found.between(option, rival).goal.std_error:
            if beats(found, option, rival):
                standing["better"].append(rival)
            else:
                standing["worse" if beats(found, rival, option) else "open"].append(rival)
    return standing


def _needed_to_treat(found: Findings, words: Phrases) -> str:
    choice = choose(found)
    if not found.coding.binary or found.coding.partly_offered or choice.case not in ("arm", "tie"):
        return ""
    gain = found.between(choice.option, choice.against).outcome
    return number_needed(max(1, 1 / gain.estimate)) if choice.against == 0 and gain.ci_lower > 0 else ""


def _counted(found: Findings, words: Phrases) -> list[str]:
    """What the goal counts beside outcomes, each as in "harm 2 times as much as help"."""
    if not isinstance(utility := found.goal.utility, Utility):
        return []
    arms, cost = found.coding.arms, utility.cost
    by_arm = {find_label(arm, arms): own for arm, own in cost.items()} if isinstance(cost, Mapping) else {}
    costs = {f"person given {words.name(arm)}": by_arm.get(label, 0.0) for arm, label in enumerate(arms)}
    if not isinstance(cost, Mapping):
        costs = {"person treated" if found.coding.several else f"person given {words.name(1)}": cost}
    prices = costs | {words.label(name): price for name, price in found.prices.items()}
    clauses = [
        say("answers.price", f=found, w=words, name=name, price=price / utility.gain, figure=figure)
        for name, price in prices.items()
        if price
    ]
    if "cost" in found.parts and not utility.cost:
        clauses.append("each person's own cost")
    if "harm" in found.parts:
        clauses.insert(0, f"harm {figure(utility.loss / utility.gain)} times as much as help")
    return clauses
