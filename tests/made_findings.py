"""Findings that are written down, and need no fit. Figures are per 1,000, and a gain is a fall in deaths."""

from itertools import combinations

from acupolicy.common.estimate import Estimate
from acupolicy.evaluation.findings import LOTTERY, RULE, Contrast, Draw, Errors, Findings, Sacrifice, Spared
from acupolicy.minimax.utilities import Utility
from acupolicy.rules.caps.kinds import Caps
from acupolicy.rules.learning.goals import Goal
from acupolicy.study.coding import Coding


def estimate(value, error):
    return Estimate(*(own / 1000 for own in (value, error, value - 1.96 * error, value + 1.96 * error)))


def made(deaths, learned, *, charges=None, error=10, arms=("Placebo", "Drug"), **more):
    """From each option's ``deaths``, and what the goal ``charges`` it besides. All differences have one ``error``."""
    charges = charges or {}
    contrasts = {
        (second, first): Contrast(
            estimate(gain := deaths[first] - deaths[second], error),
            estimate(gain + charges.get(first, 0) - charges.get(second, 0), error),
        )
        for first, second in combinations(deaths, 2)
    }
    about = {
        "coding": Coding("arm", arms[1], "died", "0", arms=arms),
        "labels": {"died": "Death"},
        "rivals": tuple(option for option in deaths if option != RULE),
        "means": {option: 1 - own / 1000 for option, own in deaths.items()},
        "shares": (0.6, 0.4),
        "groups": (("age <= 70", 0), ("age > 70", 1)),
        "reads": ("age",),
    }
    return Findings(learned=learned, contrasts=contrasts, **about | more)


BUDGET = {"goal": Goal(caps=Caps(treated=0.4)), "rivals": (0, LOTTERY), "lottery": Draw(1, 0.4)}
SPARING = {
    "spared": dict.fromkeys((1, LOTTERY), Spared(1, 84, estimate(-315, 100))),
    "shares": (0.04, 0.96),
    "groups": (("creatinine <= 4", 1), ("creatinine > 4", 0)),
}
# By the heading under which data/expected-answers.md words each: the case, and its findings.
EXAMPLES = {
    "The rule beats every simpler option": ("rule", made({0: 300, 1: 280, RULE: 230}, RULE)),
    "The caps force the action": (
        "forced",
        made(
            {0: 100, 1: 160},
            1,
            rivals=(1,),
            goal=Goal(caps=Caps(missed=0)),
            sacrifice=Sacrifice(1, 0, ("caps",)),
        ),
    ),
    "Nothing beats current practice": ("current", made({0: 300, 1: 240, "current": 250}, 1)),
    "The rule spares a group that the best arm harms": (
        "spares",
        made({0: 300, 1: 220, RULE: 208}, RULE, **SPARING),
    ),
    "A budget, and nothing says whom to prefer": (
        "lottery",
        made({0: 300, 1: 200, LOTTERY: 260}, LOTTERY, sacrifice=Sacrifice(LOTTERY, 1, ("caps",)), **BUDGET),
    ),
    "One arm wins, and the rule is not shown to beat it": (
        "arm",
        made({0: 357, 1: 191, RULE: 200}, RULE, error=50),
    ),
    "Two arms tie": ("tie", made({0: 300, 1: 215, 2: 205}, 2, arms=("Placebo", "Low dose", "High dose"))),
    "Treatment harms": (
        "harmful",
        made({0: 320, 1: 365}, 0, error=12, randomised=False, overturned={1: 1.15}),
    ),
    "Treatment is not worth its cost": (
        "not worth it",
        made(
            {0: 120, 1: 90},
            0,
            charges={1: 60},
            goal=Goal(Utility(cost=0.06)),
            parts=("cost",),
            sacrifice=Sacrifice(0, 1, ("cost",)),
        ),
    ),
    "A price on harm gives up good outcomes": (
        "not worth it",
        made(
            {0: 120, 1: 90},
            0,
            charges={1: 90},
            goal=Goal(Utility(loss=3)),
            parts=("harm",),
            sacrifice=Sacrifice(0, 1, ("harm",), 1.67),
            errors={0: Errors(0, 0, 0.12), 1: Errors(0, 0.09, 0)},
        ),
    ),
    "The caps leave no room for treatment": (
        "no room",
        made(
            {0: 120, 1: 60},
            0,
            rivals=(0,),
            goal=Goal(caps=Caps(harmed=0)),
            sacrifice=Sacrifice(0, 1, ("caps",)),
        ),
    ),
    "The study cannot decide": ("undecided", made({0: 356, 1: 300}, 1, error=32)),
}
