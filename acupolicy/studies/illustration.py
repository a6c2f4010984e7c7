"""Four decision rules on one covariate, where the truth is known."""

from typing import Any

import numpy as np
import pandas as pd

import acupolicy as acu
from acupolicy.common.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, VERMILION, axes, new_figure

_GAIN, _LOSS = 0.8, 1.0
_LOOKS = {
    "symmetric": (GREEN, "-"),
    "oracle (knows the harm)": (ORANGE, "--"),
    "minimax regret": (INK, "-"),
    "minimax against never": (PURPLE, "-."),
}


def example() -> pd.DataFrame:
    """Treatment helps those who would do badly without it. Each rule treats where its column is at least 0."""
    x = np.linspace(0, 1, 401)
    m0, m1 = 0.2 + 0.6 * x, 0.45 + 0.2 * x
    truth, utility = acu.Scores(gamma0=m0, gamma1=m1, m0=m0, m1=m1), acu.Utility(_GAIN, _LOSS)
    table = acu.harm_bounds(truth).assign(x=x, m0=m0, m1=m1)
    table["harm"] = 0.75 * table["lower"] + 0.25 * table["upper"]
    rules = (
        m1 - m0,
        _GAIN * (m1 - m0) + (_GAIN - _LOSS) * table["harm"],
        acu.reward_matrix(truth, utility, "oracle")[:, 1],
        acu.reward_matrix(truth, utility, "never")[:, 1],
    )
    return table.assign(**dict(zip(_LOOKS, rules, strict=True)))


def figure() -> Any:
    table, drawn = example(), new_figure(11, 4.4)
    setting, rules = map(axes, drawn.subplots(1, 2))
    x = table["x"]
    setting.plot(x, table["m0"], "--", color=BLUE, label="good outcome if untreated, m0")
    setting.plot(x, table["m1"], color=GREEN, label="good outcome if treated, m1")
    setting.plot(x, table["harm"], color=VERMILION, label="true chance of harm")
    setting.fill_between(
        x, table["lower"], table["upper"], color=VERMILION, alpha=0.15, lw=0, label="what data allow"
    )
    setting.set(title="The setting", xlabel="Covariate", ylabel="Probability", xlim=(0, 1), ylim=(0, 1))
    rules.axhline(0, color=GREY, linewidth=1)
    for name, (colour, line) in _LOOKS.items():
        cut = x[table[name] >= 0].max()
        rules.plot(x, table[name], line, color=colour, label=f"{name}: treats up to {cut:.2f}")
        rules.plot(cut, 0, "o", color=colour)
    rules.set_title(f"The rules, with gain {_GAIN:g} and loss {_LOSS:g}")
    rules.set(xlabel="Covariate", ylabel="Treat where at least 0", xlim=(0, 1))
    setting.legend(frameon=False, loc="upper left")
    rules.legend(frameon=False, loc="lower left", fontsize=9)
    return drawn
