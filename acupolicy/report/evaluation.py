"""The table of `evaluate_policy` or `compare_policies`, as text."""

import pandas as pd

from acupolicy.common.estimate import Estimate
from acupolicy.common.text import count
from acupolicy.evaluation.metrics import IN_SAMPLE, estimate_effects
from acupolicy.learning.goals import Goal
from acupolicy.report import markup, wording
from acupolicy.report.attrition import attrition_words
from acupolicy.report.labels import label_of, show, show_interval
from acupolicy.report.units import units_of
from acupolicy.scores.table import ScoreTable


def evaluation_text(figures: pd.DataFrame, scores: ScoreTable, against: str | None, goal: Goal) -> str:
    coding, sample, difference = scores.coding, figures["sample"].iloc[0], against is not None
    units = units_of(scores)
    effect = wording.effect_words(units, estimate_effects(scores, goal))
    blocks = [
        f"{coding} {effect} {wording.adjustment_words(scores)}",
        *wording.allowance_words(goal.confounding),
    ]
    blocks += attrition_words(scores.attrition)
    if sample == IN_SAMPLE:
        blocks.append(
            "These are the rows that chose the rule. In-sample figures flatter it, and their intervals do not hold."
        )
    else:
        blocks.append(
            f"The figures are honest only if none of these {len(scores):,} rows helped to choose the policy."
        )
    if difference:
        blocks.append(f"Each figure is the difference from {against}.")
    blocks = list(map(markup.text_paragraph, blocks))
    for _, part in figures.groupby("leaf") if "leaf" in figures else [(0, figures)]:
        rows = [["", sample, "95% interval"]]
        for row in part.dropna(subset="estimate").itertuples():
            estimate = Estimate(row.estimate, row.std_error, row.ci_lower, row.ci_upper)
            value, interval = (
                show(row.estimate, row.metric, units, difference),
                show_interval(estimate, row.metric, units, difference),
            )
            rows.append([label_of(row.metric, coding), value, interval])
        if "leaf" in figures:
            leaf = part.iloc[0]
            blocks.append(
                markup.text_paragraph(f"If {leaf['rule']}: {leaf['decision']} ({count(leaf['n'], 'row')})")
            )
        blocks.append(markup.text_table(rows))
    return "\n\n".join(blocks)
