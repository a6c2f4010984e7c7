"""Columns that follow from a censored outcome: another endpoint's time, or a flag of why follow-up ended."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.notes import Note
from acupolicy.common.sampling import sample_rows
from acupolicy.study.columns import Column
from acupolicy.study.covariates import Covariates
from acupolicy.study.follow_up import FollowUp
from acupolicy.study.study import Study

_MAX_ROWS, _MIN_TIMES, _MAX_DATES = 50_000, 20, 10
# No prognostic factor runs so closely with the time, or equals it in so many rows.
_MAX_CORRELATION, _MAX_EQUAL_SHARE = 0.8, 0.2
_MAX_LEVELS, _MIN_FLAGGED = 10, 10
# A group that should have had this many events has next to none by chance in one study in 20,000.
_MIN_EXPECTED, _MAX_OBSERVED_SHARE = 10, 0.02


def other_times(study: Study) -> list[Note]:
    """Covariates that run with the follow-up time: another endpoint's time, or the date on which follow-up ended."""
    if study.follow_up is None:
        return []
    rows = sample_rows(study.recorded, _MAX_ROWS)
    covariates, times = study.covariates.take(rows), study.follow_up.time[rows]
    dates = [column.name for column in covariates.columns if column.kind in ("date", "datetime")]

    def forms(column: Column) -> list[Floats]:
        spans = (covariates[column.name] - covariates[start] for start in dates[:_MAX_DATES])
        return list(spans) if column.name in dates else [covariates[column.name]] * (column.kind == "number")

    return [
        Note(
            "leakage",
            f"Column {column.name!r} runs with the follow-up time, as another endpoint or the end of follow-up would.",
            advice="If it was not known at the start, leave it out with `exclude=`, and any mark of its event too.",
            columns=(column.name,),
        )
        for column in covariates.columns
        if any(_runs_with(values, times) for values in forms(column))
    ]


def _runs_with(values: Floats, times: Floats) -> bool:
    """By their rank correlation, less two standard errors, or by being the same time in any unit."""
    pairs = pd.DataFrame({"value": values, "time": times}).dropna().query("time > 0")
    if pairs.nunique().min() < _MIN_TIMES:
        return False
    ratios = (pairs["value"] / pairs["time"])[pairs["value"] > 0].astype(np.float32)
    equal = pairs["time"][ratios.index[ratios == ratios.mode().max()]]
    if len(equal) > _MAX_EQUAL_SHARE * len(pairs) and equal.nunique() >= _MIN_TIMES:
        return True
    return bool(pairs.rank().corr().iloc[0, 1] - 2 / math.sqrt(len(pairs)) > _MAX_CORRELATION)


def flags_among_censored(study: Study, others: Covariates) -> list[Note]:
    """A competing event in a column of its own marks people who are censored early, and nobody with the event."""
    follow_up = study.follow_up
    if follow_up is None or follow_up.censored.sum() < _MIN_FLAGGED:
        return []
    expected, leaving = (
        _cumulative_hazards(follow_up.time, own) for own in (follow_up.event, follow_up.censored)
    )
    notes = []
    # A trait that was known at the start may rule the event out too, but it does not end follow-up.
    for table, least in ((study.covariates, 2.0), (others, 1.0)):
        for column in table.columns:
            for words, marked in _flags(column, table[column.name]):
                marked = marked & study.recorded
                n_early = int((marked & follow_up.censored).sum())
                if (
                    n_early >= max(_MIN_FLAGGED, least * leaving[marked].sum())
                    and expected[marked].sum() >= _MIN_EXPECTED
                    and follow_up.event[marked].sum()
                    <= _MAX_OBSERVED_SHARE * min(marked.sum(), expected[marked].sum())
                    and _is_a_way_out(marked, follow_up, study.recorded)
                ):
                    notes.append(_competing_note(column.name, words, n_early))
                    break
    return notes


def _flags(column: Column, values: Floats) -> Iterator[tuple[str, Bools]]:
    """Each of a few values, and having a value at all, as only the dead have a date of death."""
    missing = np.isnan(values)
    if missing.any():
        yield "has a value", ~missing
    if (
        len(pd.unique(values[:1000])) <= _MAX_LEVELS + 1
        and len(levels := np.unique(values[~missing])) <= _MAX_LEVELS
    ):
        yield from ((f"is {column.show(level)}", values == level) for level in levels[::-1])


def _is_a_way_out(marked: Bools, follow_up: FollowUp, recorded: Bools) -> bool:
    """Being free of a wider endpoint rules out the event too. But most who are censored are, to the very end."""
    free = recorded & ~follow_up.event
    last = free & (follow_up.time == follow_up.time[free].max())
    if last.sum() >= _MIN_FLAGGED:
        return bool(marked[last].mean() < 0.1 * marked[free].mean())
    return bool(marked[free].mean() < 0.5)


def _cumulative_hazards(times: Floats, ended: Bools) -> Floats:
    """Nelson and Aalen's, at each row's own time. Over any rows, they add up to the ends expected among those."""
    distinct, places = np.unique(times, return_inverse=True)
    at_risk = np.cumsum(np.bincount(places, ~np.isnan(times))[::-1])[::-1]
    return np.asarray(np.cumsum(np.bincount(places, ended, len(distinct)) / np.maximum(at_risk, 1))[places])


def _competing_note(name: str, words: str, n_early: int) -> Note:
    return Note(
        "competing",
        f"Column {name!r} {words} for {n_early:,} people who count as censored, and for hardly any with the event, "
        "as a competing event such as death would be.",
        "The figures would be for a world in which they went on and could still have the event.",
        advice="If it marks a competing event, give it as `competing=`, with 1 for those who had it. If they "
        "only withdrew or were lost, they are rightly censored.",
        columns=(name,),
    )
