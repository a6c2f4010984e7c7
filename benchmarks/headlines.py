"""The figures that the README repeats."""

import textwrap

import pandas as pd

from intervals import coverage
from peers import GRF
from rules import regrets
from speed import seconds


def headlines(results: dict[str, pd.DataFrame]) -> str:
    studies, times = results["rules"], results["speed"].set_index("job")
    covered = coverage(results["intervals"])[["effect", "held-out", "corrected"]]
    acic = results["acic"].dropna(subset="error treated")
    errors = {name: studies[f"error: {name}"].mean() for name in ("ours", GRF)}
    search, fit = times.loc["Depth 3, 32 bins"], times.loc["RHC"]

    def over(rule: str) -> str:
        return f"{regrets(studies, 'ours').mean() / regrets(studies, rule).mean():.2f}"

    lines = [
        f"In {len(covered)} simulated designs, 95% intervals for the average effect and for the rule's gain covered "
        f"the truth in {covered.min(axis=None):.0f} to {covered.max(axis=None):.0f}% of runs.",
        f"The default rule had {over('paper')} of the regret of the paper's, and {over('grf')} of that of a tree on "
        f"grf's effects. Each person's effect had {errors['ours'] / errors[GRF]:.2f} of grf's error.",
        f"In {len(acic)} studies of ACIC 2016, the effect on the treated had a root mean squared error of "
        f"{(acic['error treated'] ** 2).mean() ** 0.5:.3f}.",
        f"On the catheterization study, a whole fit takes {seconds(fit['ours'])} s, and grf with policytree "
        f"{seconds(fit['grf'])} s. An exact tree of depth 3 takes {seconds(search['ours'])} s, and policytree "
        f"{seconds(search['policytree'])} s.",
    ]
    return "\n".join(textwrap.fill(line, 130, initial_indent="- ", subsequent_indent="  ") for line in lines)
