"""The tables of every figure. Each has one direction for "better", and says which."""

import re
from collections.abc import Iterable

from acupolicy.evaluation.confounding_bounds import ENDS, end_of, ranged_metrics
from acupolicy.evaluation.metrics import HELD_OUT, IN_SAMPLE, Figures
from acupolicy.evaluation.result import Result
from acupolicy.report.goal import has_cost, prices_harm
from acupolicy.report.labels import better_way, cells_of, row_label
from acupolicy.report.markup import Blocks, Rows
from acupolicy.report.units import Units, units_of

_ZEROS = re.compile(r"([+0.]| to )*")


def figure_tables(
    samples: dict[str, Figures], units: Units, metrics: Iterable[str], difference: bool = False
) -> Blocks:
    """A row of zeros is left out. Beside others, in-sample figures get no interval, because it would not hold."""
    coding, tables = units.coding, dict[str, Rows]()
    sizes = {sample: 1 if sample == IN_SAMPLE and len(samples) > 1 else 2 for sample in samples}
    titles = [word for sample, size in sizes.items() for word in (sample, "95% interval")[:size]]
    # Between two rules, these differ as another row does, or would read as something else.
    repeats = ("outcome_vs", "advantage_vs", "extra_vs", "changed") if difference else ()
    for metric in (own for own in metrics if not own.startswith(repeats)):
        way = better_way(metric, coding)
        reverse = way == "higher" and (metric.startswith("advantage") or units.sign < 0)
        way = "lower" if reverse else way
        cells = [
            cell
            for sample, size in sizes.items()
            for cell in cells_of(metric, samples[sample][metric], units, reverse, difference)[:size]
        ]
        if _ZEROS.fullmatch("".join(cells)) or not any(own[metric].estimate for own in samples.values()):
            continue
        parts = ["difference" * difference, units.per * coding.binary, way and f"{way} is better"]
        heading = ", ".join(filter(None, parts)) or "people"
        rows = tables.setdefault(way, [[heading.capitalize(), *titles]])
        label = row_label(metric, units, reverse)
        if difference and metric.startswith("extra:"):  # The control that it is measured against cancels.
            label = f"Extra {metric.removeprefix('extra:')}" + f" ({units.per})" * (not coding.binary)
        rows.append([label, *cells])
    return list(tables.values()) or ["Every figure is 0."]


def result_tables(result: Result) -> Blocks:
    """Without the rows that only repeat others, or that compare with a rule which the caps forbid."""
    goal, coding, own = result.goal, result.coding, result.this_rule
    plain = not prices_harm(result)
    hidden = [
        f"{kind}_vs{rival}"
        for arm, rival in enumerate(coding.rivals)
        for kind in ("outcome", "advantage", "loss")
        if arm not in result.allowed
        or (plain and (kind == "advantage" or (kind == "loss" and not has_cost(result))))
    ]
    if goal.against != "oracle" and result.confounding == 1 and not plain:
        hidden.append(f"advantage_vs_{goal.against}")
    if result.confounding > 1:  # A figure that has bounds shows as those.
        hidden += [end_of(name, end) for name in hidden for end in ENDS] + list(ranged_metrics(coding))
    hidden += [name for name in own.figures if name.startswith(("extra_vs_always", "extra_vs:"))]
    hidden += ["loss_vs_current"] * result.judged_in_outcomes + ["loss_vs_oracle"] * plain
    uncorrected = own.figures is result.figures[IN_SAMPLE]
    samples = {"all rows" if uncorrected else own.sample: own.figures}
    if result.refits:
        samples[HELD_OUT] = result.figures[HELD_OUT]
    if not uncorrected:
        samples[IN_SAMPLE] = result.figures[IN_SAMPLE]
    units = units_of(result.scores, per_people=True)
    return figure_tables(samples, units, (name for name in own.figures if name not in hidden))
