"""The table of the groups within which caps hold."""

from typing import Any

import pandas as pd

from acupolicy.common.privacy import WITHHELD, WITHHELD_MEANS, head_counts, withheld
from acupolicy.evaluation.capped_groups import group_figures
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.subgroups import outcome_parts
from acupolicy.minimax.metric import TREATED
from acupolicy.report.labels import format_of, row_label
from acupolicy.report.markup import Blocks
from acupolicy.report.sentences import say
from acupolicy.report.tables import Column, Table, spread
from acupolicy.report.units import units_of


def group_rows(result: Result) -> Blocks:
    """A group with too few people in an arm shows only the share of it that is treated."""
    if (groups := result.study.capped_groups) is None:
        return []
    units, by_group = units_of(result.scores), group_figures(result)
    parts = outcome_parts(result.run.exploration, result.run.judged_rows)
    hidden, rows = withheld(head_counts(groups.codes, parts, result.scores.clusters)), []
    for (label, members), is_hidden in zip(groups.members().items(), hidden, strict=True):
        row: dict[str, Any] = {"level": label, "n": members.sum()}
        for metric, figure in by_group[label].items():
            shown = {str(metric): WITHHELD} if is_hidden else spread(str(metric), figure)
            row |= {str(metric): figure.estimate} if metric == TREATED else shown
        rows.append(row)
    columns = [Column(groups.column.title, "level"), Column("Rows", "n")]
    for metric in max(by_group.values(), key=len):
        columns.append(
            Column(row_label(metric, units, result.outcome_label), str(metric), format_of(metric, units))
        )
    caption = say(
        "details.capped_groups", r=result, per=units.per, withheld=WITHHELD_MEANS if hidden.any() else ""
    )
    return [Table(pd.DataFrame(rows), columns), caption]
