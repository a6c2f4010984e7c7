"""The paragraphs that stand behind the four answers. Their sentences are in ``templates/details.txt``."""

import math
from dataclasses import dataclass

import numpy as np

from acupolicy.common.estimate import weighted_mean
from acupolicy.common.notes import in_interface
from acupolicy.common.text import joined
from acupolicy.evaluation.findings import CURRENT, RULE
from acupolicy.evaluation.flips import INDEPENDENCE
from acupolicy.evaluation.held_out import practice_figures
from acupolicy.evaluation.metrics import Figures
from acupolicy.evaluation.next_trial import USUAL_POWER, trial_if_any
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.run import Run
from acupolicy.evaluation.side_effects import needed_to_harm
from acupolicy.evaluation.weighing import findings_of, headroom_of
from acupolicy.minimax.bounds import NO_LIMITS
from acupolicy.minimax.metric import CHANGED, HARMED, effect_of, extra_of, gain_vs
from acupolicy.minimax.utilities import Utility, asymmetry
from acupolicy.report.phrases import Phrases, cases_of, figure
from acupolicy.report.sentences import paragraphs, say
from acupolicy.report.units import number_needed, strength_words
from acupolicy.study.observed import Attrition

MAX_NAMED = 3


@dataclass(frozen=True)
class Details:
    """A paragraph that does not apply is empty."""

    practice: str
    side_effects: str
    harm: str
    price: str
    goal: str
    effects: str
    search: str
    samples: str
    robustness: str
    assumed: list[str]
    next_steps: str


def details_of(result: Result) -> Details:
    found, goal, scores = findings_of(result), result.goal, result.scores
    words, own = Phrases(found), result.this_rule.figures
    costs = [] if scores.cost is None else list(np.atleast_2d(scores.cost.T))
    return Details(
        _practice(result, words),
        " ".join(_side_effect(result, words, name) for name in result.prices if extra_of(name) in own),
        say("details.harm", w=words, least=own[HARMED.lower], most=own[HARMED.upper]),
        _price(result, words) if "harm" in found.parts else "",
        say(
            "details.goal",
            f=found,
            w=words,
            symmetric=asymmetry(goal.utility) == 0 and goal.confounding == 1,
            limited=goal.odds_ratio != NO_LIMITS,
            row_costs=[figure(weighted_mean(own, scores.sample_weight)) for own in costs],
        ),
        effect_words(words, result.effects),
        say("details.search", r=result, w=words, figure=figure),
        sample_words(result.run),
        scale_words(result) if found.overturned else "",
        [*allowance_words(result.confounding), *attrition_words(scores.attrition)],
        _next_steps(result, words),
    )


def _next_steps(result: Result, words: Phrases) -> str:
    """What any rule could gain, unless the answers have said so, and the trial that would confirm this one."""
    found, trial, said = words.found, trial_if_any(result), []
    if found.headroom is None and not found.goal.caps and (room := headroom_of(result)):
        said.append(say("answers.headroom", f=found, w=words, room=room))
    if trial is not None:
        arms = joined([words.name(arm) for arm in trial.arms])
        said.append(say("details.next_trial", r=result, w=words, trial=trial, power=USUAL_POWER, arms=arms))
    elif found.learned == RULE and result.confounding == 1:
        said.append(say("details.no_trial"))
    return " ".join(said)


def effect_words(words: Phrases, effects: Figures) -> str:
    arms = range(1, len(words.found.coding.arms))
    changes = {arm: words.change(effects[effect_of(arm)]) for arm in arms}
    return say("details.effects", f=words.found, w=words, changes=changes)


def _practice(result: Result, words: Phrases) -> str:
    """How the rule departs from current practice, and how it compares with treating by risk."""
    figures = practice_figures(result)
    rivals = [CURRENT] if CHANGED in figures and figures[CHANGED].estimate > 0 else []
    rivals += ["risk"] if gain_vs("risk") in figures and words.found.learned == RULE else []
    gains = {rival: words.change(figures[gain_vs(rival)]) for rival in rivals}
    cases = {
        rival: {name: cases_of(figures[extra_of(name, rival)], words.units) for name in result.prices}
        for rival in rivals
    }
    return say("details.practice", r=result, w=words, changed=figures.get(CHANGED), gains=gains, cases=cases)


def _side_effect(result: Result, words: Phrases, name: str) -> str:
    figures, caps = result.this_rule.figures, result.goal.caps
    needed = needed_to_harm(figures, name)
    shown = number_needed(needed) if figures[extra_of(name)].ci_lower > 0 and needed >= 1 else ""
    heeded = result.prices[name] or (caps is not None and extra_of(name) in caps.limits)
    said = say("details.side_effect", name=words.label(name), heeded=heeded, needed=shown)
    return " ".join(filter(None, [said, *flip_price_words(result, name)]))


def flip_price_words(result: Result, name: str) -> list[str]:
    """The price of a side effect at which the best single arm changes."""
    if result.goal.aim != "utility":
        return []
    effects = (result.effects[effect_of(arm, name)] for arm in result.scores.treatments)
    said = _flip(result, result.label_of(name), result.prices[name], result.this_rule.flipping_prices[name])
    clear = any(own.ci_lower > 0 or own.ci_upper < 0 for own in effects)
    return [said] if clear else [said, say("details.unsure_flip")]


def flip_words(result: Result) -> str:
    """The same for the price on harm."""
    if not isinstance(utility := result.goal.utility, Utility):
        return ""
    return _flip(result, "harm", utility.loss, result.this_rule.whole_study[1])


def _flip(result: Result, name: str, price: float, flip: float) -> str:
    words, arm = Phrases(findings_of(result)), result.this_rule.whole_study[0]
    at = "" if math.isnan(flip) else figure(flip)
    return say("details.flip", f=words.found, w=words, arm=arm, name=name, at=at, below=flip < price)


def _price(result: Result, words: Phrases) -> str:
    """What would reverse the rule."""
    shares, flag = result.this_rule.reversals, in_interface("`odds_ratio=1`")
    said = say("details.reversals", w=words, shares=shares, independence=INDEPENDENCE, flag=flag)
    return f"{flip_words(result)} {said}".strip()


def scale_words(result: Result) -> str:
    """How far the recorded covariates move the odds of treatment."""
    if (benchmarks := result.run.benchmarks) is None:
        return ""
    each = [f"{strength_words(own)} ({name})" for name, own in list(benchmarks.each.items())[:MAX_NAMED]]
    return say("details.scale", together=strength_words(benchmarks.together), each=joined(each))


def sample_words(run: Run, of_rule: bool = True) -> str:
    """Where each kind of figure comes from. Only those ``of_rule`` include the corrected ones."""
    return say("details.samples", run=run, of_rule=of_rule, held_out=int(run.main.held_out.sum()))


def allowance_words(strength: float) -> list[str]:
    return paragraphs("details.allowance", strength=strength)


def attrition_words(lost: Attrition | None) -> list[str]:
    """How many outcomes were not seen, and what the figures then assume."""
    return [] if lost is None else paragraphs("details.attrition", lost=lost)
