"""The four questions that a committee asks, answered in words that need no knowledge of the method."""

from dataclasses import dataclass

from acupolicy.common.estimate import Estimate
from acupolicy.evaluation.comparisons import clear_sign
from acupolicy.evaluation.metrics import HELD_OUT, IN_SAMPLE, Figures
from acupolicy.evaluation.result import Result
from acupolicy.minimax.metric import TREATED, effect_of, extra_of, gain_vs
from acupolicy.report.cautions import broken_caps
from acupolicy.report.confounding import robustness
from acupolicy.report.goal import aim_words, cost_words, net_words
from acupolicy.report.leaves import Leaf, leaves_of
from acupolicy.report.names import arm_name, giving, outcome_change, size_words
from acupolicy.report.practice import practice_name
from acupolicy.report.side_effects import extra_words
from acupolicy.report.units import number_needed, units_of
from acupolicy.report.verdict import Verdict, gain_over, outcome_words, verdict_of
from acupolicy.report.wording import error_words


@dataclass(frozen=True)
class Answers:
    """What to do starts with the ``lead``: whatever speaks against the rule, or else that the study supports it."""

    lead: list[str]
    action: list[str]
    gains: list[str]
    costs: list[str]
    certainty: list[str]

    def by_question(self) -> dict[str, list[str]]:
        return {
            "What should we do?": self.lead + self.action,
            "What would we gain?": self.gains,
            "What would it cost, and whom?": self.costs,
            "How sure are we?": self.certainty,
        }


def answers_of(result: Result) -> Answers:
    verdict, units = verdict_of(result), units_of(result.scores)
    gains, costs = _weighed(result, verdict)
    if result.only_arm == 0 and not result.coding.several:
        gains.append(f"Nobody gets {arm_name(result.coding, 1)}, so none are harmed by it.")
    costs += [*(verdict.reasons or cost_words(result)), *_withheld(result, verdict), *_who_loses(result)]
    costs += error_words(result.this_rule.figures, units)
    first, *further = verdict.tested
    checks = [*_held_out_gain(result, verdict), *further, *_raw_gain(result, verdict)]
    return Answers(
        verdict.warnings or _standing(result),
        [*verdict.rule, aim_words(result)],
        gains or ["The study shows no gain in outcomes."],
        costs or ["The study shows no cost in outcomes."],
        [first, *checks, *_confounding(result), *verdict.cautions],
    )


def _standing(result: Result) -> list[str]:
    """Where nothing speaks against the rule. The study supports it only if it beat every rival on held-out rows."""
    coding, itself = result.coding, result.only_arm
    if unclear := result.rivals_by("unclear"):
        return [f"The study does not show that this rule is any better than {giving(coding, unclear)}."]
    if HELD_OUT not in result.figures and itself is None:
        return ["This rule was not tested on new people, so it may follow a chance pattern."]
    if not result.comparisons or broken_caps(result):
        return []
    said = f"The study supports {'this rule' if itself is None else giving(coding, [itself])}"
    said += f" over {giving(coding, result.rivals_by('better'))}" * (len(result.allowed) < len(coding.arms))
    said += ", for the goal below" * (not result.judged_in_outcomes)
    hidden = "is no stronger than was allowed for" if result.confounding > 1 else "is absent"
    return [said + f", if hidden confounding {hidden}" * (not result.scores.stated) + "."]


def _weighed(result: Result, verdict: Verdict) -> tuple[list[str], list[str]]:
    """Against the best single arm, the control and current practice. Outcomes are a gain or a cost by their sign."""
    coding, figures, gains, costs = result.coding, result.this_rule.figures, list[str](), list[str]()

    def weigh(gain: Estimate, said: list[str], among: Figures, rival: int | str, than: str) -> None:
        (gains if coding.sign * gain.estimate > 0 else costs).extend(said)
        for name in result.prices:  # Fewer side effects are a gain only if they are clear.
            if (extra := among.get(extra_of(name, rival))) is not None:
                subject = (
                    "The rule means" if clear_sign(extra) else "The study leaves side effects open, with"
                )
                sentence = f"{subject} {extra_words(result, name, extra, than)}."
                (gains if clear_sign(extra) < 0 else costs).append(sentence)

    for arm in dict.fromkeys([verdict.rival, *({0} - {result.only_arm})]):
        gain = gain_over(result, arm)
        said = outcome_words(result, arm, "The rule", None) + _needed_to_treat(result, gain) * (arm == 0)
        weigh(gain, [said], figures, arm, giving(coding, [arm]))
    if verdict.practice:
        tested = result.figures.get(HELD_OUT, figures)
        than = practice_name(result) + " (held-out)" * (HELD_OUT in result.figures)
        weigh(tested[gain_vs("current")], verdict.practice, tested, "current", than)
    return gains, costs


def _needed_to_treat(result: Result, gain: Estimate) -> str:
    if not result.coding.binary or clear_sign(gain) <= 0:
        return ""
    needed = number_needed(max(1, result.this_rule.figures[TREATED].estimate / gain.estimate))
    return f" That is one for every {needed} people treated."


def _withheld(result: Result, verdict: Verdict) -> list[str]:
    """The best average effect among the arms that the caps forbid for all, unless the verdict has it."""
    coding = result.coding
    effects = {
        arm: result.effects[effect_of(arm)] for arm in range(1, len(coding.arms)) if arm not in result.allowed
    }
    arm = max(effects, key=lambda own: coding.sign * effects[own].estimate, default=verdict.rival)
    if arm == verdict.rival or coding.sign * clear_sign(effects[arm]) <= 0:
        return []
    change = outcome_change(effects[arm], units_of(result.scores), None)
    among = ", among those who are offered it" * (arm in coding.partly_offered)
    return [
        f"Without the caps, {arm_name(coding, arm)} for all would bring {change}, "
        f"against {arm_name(coding, 0)}{among}."
    ]


def _who_loses(result: Result) -> list[str]:
    """The leaf that forgoes the most good outcomes in all, against the arm that seems best for it."""
    coding, units = result.coding, units_of(result.scores)

    def forgone(leaf: Leaf) -> tuple[float, int]:
        gains = {0: 0.0} | {arm: coding.sign * own.effect.estimate for arm, own in leaf.contrasts.items()}
        best = max(gains, key=gains.__getitem__)
        return gains[best] - gains.get(leaf.arm, 0), best

    leaf = max(leaves_of(result), key=lambda own: own.n * forgone(own)[0], default=None)
    if leaf is None or result.only_arm is not None or units.amount(forgone(leaf)[0]) == "0":
        return []
    gain, best = forgone(leaf)
    clear = 0 in (best, leaf.arm) and clear_sign(leaf.contrasts[best or leaf.arm].effect)
    return [
        f'The group that loses most by the rule is "{leaf.who}". With {arm_name(coding, best)}, it '
        f"{'would' if clear else 'might'} have {size_words(coding.sign * gain, units)}."
    ]


def _held_out_gain(result: Result, verdict: Verdict) -> list[str]:
    """The figures behind the first sentence on held-out rows, which names the hardest rivals."""
    rivals = next(filter(None, map(result.rivals_by, ("worse", "unclear", "better"))), None)
    if rivals is None:
        return []
    rival = verdict.rival if verdict.rival in rivals else rivals[0]
    said = [outcome_words(result, rival, "In that test it", None, held_out=True)] * bool(result.refits)
    return said + net_words(result, rival)


def _raw_gain(result: Result, verdict: Verdict) -> list[str]:
    """The model evens out differences between groups that it cannot tell from chance, which can favour the rule."""
    coding, units = result.coding, units_of(result.scores)
    for arm in dict.fromkeys([verdict.rival, 0]):
        raw, own = result.figures[IN_SAMPLE][gain_vs(arm)], gain_over(result, arm)
        if (
            result.this_rule.sample != HELD_OUT
            and coding.sign * (own.estimate - raw.estimate) > raw.std_error / 2
        ):
            return [
                f"The model's estimate may be too kind to the rule. Without the model, these people show "
                f"{size_words(raw.estimate, units)} against {giving(coding, [arm])}."
            ]
    return []


def _confounding(result: Result) -> list[str]:
    if said := robustness(result):
        return [said]
    if result.scores.stated or result.confounding > 1:
        return []
    assumed = "nothing unrecorded affected both the treatment and the outcome"
    return [f"Unless the arms were randomised, the figures assume that {assumed}."]
