"""The table of cases, on findings that need no fit."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from acupolicy.common.notes import Note
from acupolicy.evaluation.findings import CURRENT, LOTTERY, RULE, Errors
from acupolicy.evaluation.recommendation import CASES, choose, grave_doubts, recommend
from acupolicy.evaluation.weighing import beside_its_gain
from acupolicy.minimax.utilities import Utility
from acupolicy.report.answers import answers_of
from acupolicy.rules.caps.kinds import Caps
from acupolicy.rules.learning.goals import Goal
from acupolicy.study.coding import Coding
from made_findings import BUDGET, EXAMPLES, SPARING, estimate, made

THREE = {"arms": ("Placebo", "A", "B")}
COSTLY = {"goal": Goal(Utility(cost=0.05)), "parts": ("cost",)}
LEAST_HARM = {"goal": Goal(caps=Caps(missed=0.1)), "rivals": (1,)}


@pytest.mark.parametrize(
    ("found", "kind", "arm"),
    [
        # A lead is clear from about 20.
        (made({0: 300, 1: 280, RULE: 255}, RULE), "rule", None),
        (made({0: 300, 1: 270, RULE: 255}, RULE), "one arm", "Drug"),
        (made({0: 300, 1: 270, RULE: 295}, RULE), "one arm", "Drug"),
        (made({0: 300, 1: 290, RULE: 275}, RULE), "undecided", None),
        (made({0: 300, 1: 330, RULE: 290}, RULE), "one arm", "Placebo"),
        (made({0: 300, 1: 285}, 1), "undecided", None),
        (made({0: 300, 1: 315}, 0), "undecided", None),
        (made({0: 300, 1: 270}, 0), "one arm", "Drug"),
        # A rule that nothing tested is not recommended, however well it seems to do.
        (made({0: 300, 1: 270, RULE: 100}, RULE, sample="corrected"), "one arm", "Drug"),
        (made({0: 300, 1: 300, RULE: 100}, RULE, sample="in-sample"), "undecided", None),
        (made({0: 300, 1: 300, RULE: 100}, RULE, sample="supplied rows"), "rule", None),
        (made({0: 300, 1: 260, 2: 255}, 2, **THREE), "one arm", "B"),
        (made({0: 300, 1: 290, 2: 350}, 1, **THREE), "undecided", None),
        (made({0: 300, 1: 330, 2: 350}, 0, **THREE), "one arm", "Placebo"),
        (made({0: 300, 1: 300, 2: 400, RULE: 295}, RULE, **THREE), "undecided", None),
        (made({0: 300, 1: 260}, 0, charges={1: 50}, **COSTLY), "undecided", None),
        (made({0: 300, 1: 275}, 0, charges={1: 50}, **COSTLY), "one arm", "Placebo"),
        (made({0: 300, 1: 200, RULE: 200}, RULE, charges={1: 50, RULE: 20}, **COSTLY), "rule", None),
        (made({0: 300, 1: 200, LOTTERY: 260, RULE: 250}, RULE, **BUDGET), "lottery", None),
        (made({0: 300, 1: 200, LOTTERY: 260, RULE: 230}, RULE, **BUDGET), "rule", None),
        (made({0: 300, 1: 290, LOTTERY: 296}, LOTTERY, **BUDGET), "undecided", None),
        (made({0: 300, 1: 400, LOTTERY: 340}, 0, **BUDGET), "one arm", "Placebo"),
        (made({0: 300, 1: 240, CURRENT: 270}, 1), "one arm", "Drug"),
        (made({0: 300, 1: 240, CURRENT: 200}, 1), "current practice", None),
        (made({0: 300, 1: 240, CURRENT: 200, RULE: 190}, RULE), "current practice", None),
        (made({0: 300, 1: 240, CURRENT: 200, RULE: 170}, RULE), "rule", None),
        # No simple option is advised that harms a group which the rule spares, unless it beats the rule.
        (made({0: 300, 1: 220, RULE: 210}, RULE, **SPARING), "rule", None),
        (made({0: 300, 1: 220, RULE: 210}, RULE, sample="corrected", **SPARING), "rule", None),
        (made({0: 300, 1: 200, LOTTERY: 260, RULE: 255}, RULE, **BUDGET, **SPARING), "rule", None),
        (made({0: 300, 1: 220, RULE: 250}, RULE, **SPARING), "one arm", "Drug"),
        # Practice that breaks the budget is no rival.
        (made({0: 300, 1: 200, LOTTERY: 260, CURRENT: 210}, LOTTERY, **BUDGET), "lottery", None),
        # The aim is the least harm, which one arm for all would not meet.
        (made({0: 300, 1: 200, RULE: 230}, RULE, **LEAST_HARM), "rule", None),
    ],
)
def test_the_action(found, kind, arm):
    assert vars(recommend(found)) == {"kind": kind, "arm": arm}
    said = answers_of(found)
    assert all(said.by_question().values()) and not re.search(r"None|nan|  | \.", said.verdict)
    # The reader is told whenever what is saved is not what is advised.
    assert bool(said.action) == (choose(found).action != found.learned)


def test_a_saved_rule_with_worse_outcomes_than_the_advice_is_said_to_have_them():
    said = answers_of(made({0: 300, 1: 260, RULE: 295}, RULE))
    assert "differs from this advice" in said.action and "gives up good outcomes: 35 more" in said.action


def test_a_rule_that_leads_but_is_not_shown_to_has_its_lead_told():
    assert (
        "worth 12 events per 1,000 (95% CI -8 to 32)"
        in answers_of(made({0: 300, 1: 260, RULE: 248}, RULE)).certainty
    )


@pytest.mark.parametrize(("price", "start"), [(0.0, "If bleed may be left aside, give"), (0.1, "Give")])
def test_advice_that_ignores_a_clear_side_effect_says_so_first(price, start):
    found = made({0: 300, 1: 260}, 1, prices={"bleed": price})
    contrast = replace(found.between(1, 0), side_effects={"bleed": estimate(170, 10)})
    assert answers_of(replace(found, contrasts={(1, 0): contrast})).lead.startswith(start)


def test_fewer_survivors_are_not_called_fewer_events():
    found = made({0: 300, 1: 260, RULE: 248}, RULE, coding=Coding("arm", "B", "alive", "1", arms=("A", "B")))
    assert "worth 12 good outcomes per 1,000" in answers_of(found).certainty
    worse = made({0: 300, 1: 260, RULE: 295}, RULE, coding=found.coding)
    assert "gives up good outcomes: 35 fewer per 1,000" in answers_of(worse).action


def test_users_text_keeps_its_spelling_and_cannot_break_a_line():
    found = made({0: 300, 1: 260, 2: 255}, 2, arms=("a", "tPA", "b\n\x1b"), labels={"died": "pH under 7"})
    assert answers_of(found).verdict.startswith(
        "Give everybody b\\n\\x1b. tPA may be as good. pH under 7 falls"
    )


def test_a_harmful_treatment_is_shown_in_full_under_a_budget():
    assert "100 fewer than with Drug" in answers_of(made({0: 300, 1: 400, LOTTERY: 340}, 0, **BUDGET)).gain


@pytest.mark.parametrize(("deaths", "expected"), [(130, (0.03, 0.03, 0.1)), (10, (0.005, 0.01, 0.01))])
def test_the_rules_harm_is_at_least_its_net_loss_and_at_most_its_deaths(deaths, expected):
    found = made({0: 100, 1: 160, RULE: deaths}, RULE, errors={RULE: Errors(0.005, 0.02, 0.1)})
    assert beside_its_gain(found) == pytest.approx(expected)


@pytest.mark.parametrize("n_arms", [2, 3, 6])
def test_arms_that_do_not_differ_are_seldom_recommended(n_arms):
    rng, arms = np.random.default_rng(0), tuple("ABCDEF"[:n_arms])
    draws = rng.normal(300, 10 / np.sqrt(2), (1500, n_arms))
    chosen = [recommend(made(dict(enumerate(own)), 0, arms=arms)).arm for own in draws]
    assert 0.015 < np.mean([arm not in (None, "A") for arm in chosen]) <= 0.05


@pytest.mark.parametrize(("bias", "grave"), [(0.01, False), (0.03, True), (None, True)])
def test_a_doubt_is_grave_if_it_could_close_the_lead(bias, grave):
    doubt = Note("overlap", "Overlap is poor.", doubt=True, bias=bias)
    found = made({0: 300, 1: 260}, 1, doubts=(doubt,))  # The lead is at least 20.
    said = answers_of(found)
    assert bool(grave_doubts(found)) == said.lead.endswith("is in doubt.") == grave
    assert said.verdict.count(doubt.headline) == 1
    assert doubt.headline not in answers_of(found, warned=True).verdict


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"accepted": ("leakage",)}, "leakage"),
        ({"exact": False}, "not exact"),
        ({"randomised": False}, "no hidden confounding"),
        ({"unstable": True}, "unstable"),
        ({"uncertified": True}, "shown to keep to the caps"),
        ({"sample": "held-out"}, "held-out"),
    ],
)
def test_what_should_give_pause_is_said(change, words):
    found = made({0: 300, 1: 280, RULE: 230}, RULE)
    assert words in answers_of(replace(found, **change)).certainty and words not in answers_of(found).verdict


def test_each_case_is_worded_as_expected():
    expected = (Path(__file__).parents[1] / "data" / "expected-answers.md").read_text(encoding="utf-8")
    shown = dict(re.findall(r"^## ([^\n]+)\n\n```text\n(.*?)```", expected, re.MULTILINE | re.DOTALL))
    assert list(shown) == list(EXAMPLES)
    assert {case for case, _ in EXAMPLES.values()} == {case.name for case in CASES}
    for heading, (case, found) in EXAMPLES.items():
        said = " ".join(
            f"{question.upper()} {own}" for question, own in answers_of(found).by_question().items()
        )
        assert choose(found).case == case and " ".join(shown[heading].split()) == said
