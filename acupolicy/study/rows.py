"""Choose the rows to analyse: one for each person, of the arms that were named, with a weight, and complete."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.notes import Note, notice
from acupolicy.common.text import count, listing
from acupolicy.errors import InputError
from acupolicy.study.arms import positions_of, typos
from acupolicy.study.inputs import SIDE_EFFECT, Inputs
from acupolicy.study.labels import find_label, is_blank, rows_with, sizes_of
from acupolicy.study.per_row import check_weights
from acupolicy.study.times import read_times

# The inputs that say how a row fared.
OUTCOMES = ("outcome", "time", SIDE_EFFECT)
# Up to this share of rows with only one of a status and a time are slips, and too few to bias much.
_FEW_HALVES = 0.01
# A few intervals may have a gap before them.
_JOINED_SHARE = 0.9
_ONE_ROW = "Give one row for each person, with the time from the start of treatment to the event or the last contact."


@dataclass(frozen=True, eq=False)
class Weightless:
    """Rows of weight 0 leave at the door, so that nothing they hold has a say, but scores get their rows back.

    Of the rows that scores are given for, some are ``counted`` in the study. The ``index`` is that of all.
    """

    counted: Bools
    index: Any


@dataclass(frozen=True, eq=False)
class Rows:
    """The ``inputs`` of those that are kept, the arms ``left_out``, and the sizes of the arms among those ``dropped``.

    If the user has not said what to do with incomplete rows, they are dropped, and the ``questions`` ask.
    """

    inputs: Inputs
    left_out: list[str]
    dropped: dict[str, int]
    weightless: Weightless | None
    questions: list[str]
    notes: list[Note]


def choose_rows(inputs: Inputs, indexed: bool) -> Rows:
    design, notes, left_out = inputs.design, list[Note](), list[str]()
    if "start" in inputs.given:
        inputs, notes = _one_row_each(inputs.take(_counted(inputs)))
    if design.arms is not None:
        left_out, said = _other_arms(inputs.given["treatment"], design.arms)
        inputs, notes = inputs.take(~rows_with(inputs.given["treatment"], left_out)), notes + said
    optional = ("sites", "competing", *(OUTCOMES if design.missing_outcomes else ()))
    blanks = {role: is_blank(own) for role, own in inputs.given.items() if not role.startswith(optional)}
    incomplete, counted = np.any(list(blanks.values()), axis=0), _counted(inputs)
    weightless = None
    if not counted.all():
        scored = ~(incomplete & bool(design.drop_incomplete))
        weightless = Weightless(counted[scored], inputs.frame.index[scored] if indexed else None)
        notes.append(_weightless_notice(inputs.given["treatment"], counted))
        inputs, incomplete = inputs.take(counted), incomplete[counted]
    notes += (halves := _half_recorded(inputs))
    questions = []
    if lacking := [role for role, blank in blanks.items() if blank[counted].any()]:
        names = " or no ".join(repr(inputs.given[role].name) for role in lacking)
        found = f"{count(int(incomplete.sum()), 'row')} with no {names}"
        if incomplete.all():
            raise InputError(
                f"All of the data are incomplete: {found}. Check that these are the right columns."
            )
        notes.append(notice(f"Dropped {found}."))
        if not design.drop_incomplete:
            questions.append(_incomplete_question(found, lacking, halves))
    dropped = sizes_of(inputs.given["treatment"][incomplete])
    return Rows(inputs.take(~incomplete), left_out, dropped, weightless, questions, notes)


def _other_arms(treatment: pd.Series, named: list[str]) -> tuple[list[str], list[Note]]:
    if len(set(named)) < max(2, len(named)):
        raise InputError(
            f"arms must name two or more different arms, such as ['A', 'B'] (--arms A,B), not {named}."
        )
    sizes = sizes_of(treatment)
    kept = positions_of(named, list(sizes), "arms= (--arms)")
    others = [label for at, label in enumerate(sizes) if at not in kept]
    said = [
        f"Left out {count(sum(sizes[label] for label in others), 'row')} of other arms: {listing(others)}.",
        "Unless everybody had the same chances of each arm, the figures are for people like those kept.",
        *(words for label, words in typos(sizes).items() if label in others),
    ]
    return others, [notice(" ".join(said))] if others else []


def _counted(inputs: Inputs) -> Bools:
    """All rows but those of weight 0."""
    counted, weights = np.ones(len(inputs.rows), bool), inputs.given.get("sample_weight")
    if weights is not None and not (blank := is_blank(weights)).all():
        counted[~blank] = check_weights(weights[~blank]) != 0
    return counted


def _weightless_notice(treatment: pd.Series, counted: Bools) -> Note:
    """An arm must not vanish in silence."""
    said = f"The study leaves out {count(int((~counted).sum()), 'row')} of weight 0."
    kept = sizes_of(treatment[counted])
    if gone := [label for label in sizes_of(treatment) if label not in kept]:
        said += f" No other row has {treatment.name} = {listing(gone)}."
    return notice(said)


def _half_recorded(inputs: Inputs) -> list[Note]:
    """Rows that have only one of a status and a time. Such rows are seldom missing at random."""
    if "time" not in inputs.given:
        return []
    status, time = inputs.given["outcome"], inputs.given["time"]
    bias, notes = "To leave them out or weight for them is likely to bias the figures.", []
    for has, lacks, advice in (
        (time, status, "If those people were lost then, mark them as censored."),
        (status, time, "With no event, that is the time of the last contact."),
    ):
        if (n_rows := int((is_blank(lacks) & ~is_blank(has)).sum())) > max(1, _FEW_HALVES * len(time)):
            said = f"{count(n_rows, 'row')} have {has.name!r} but no {lacks.name!r}."
            notes.append(Note("times", said, bias, advice=advice))
    return notes


def _incomplete_question(found: str, lacking: list[str], halves: list[Note]) -> str:
    fixes = [f"{half.headline} {half.advice}" for half in halves]
    if any(role.startswith(SIDE_EFFECT) for role in lacking):
        fixes.append("If a blank side effect means none, fill in 0.")
    fill = "Fill them in"
    if not halves and any(role.startswith(OUTCOMES) for role in lacking):
        fill = (
            'Keep those that lack only the outcome with missing_outcomes="adjust" (--missing-outcomes adjust), '
            "which weights for who has one. Otherwise fill them in"
        )
    fixes.append(f"{fill}, or leave them out with drop_incomplete=True (--drop-incomplete).")
    return f"Some rows are incomplete: {found}. {' '.join(fixes)}"


def _one_row_each(inputs: Inputs) -> tuple[Inputs, list[Note]]:
    """Join start-stop rows: each person's first, with the status and time of their first event or last interval."""
    given, design = inputs.given, inputs.design
    if design.side_effects is not None:
        raise InputError(f"It is unclear how the side effects of start-stop rows add up. {_ONE_ROW}")
    (start, unit), (stop, stop_unit) = read_times(given["start"]), read_times(given["time"])
    if unit != stop_unit:
        raise InputError("Only one of start and time holds durations. Give both in the same units.")
    people = _people(given.get("clusters"), start, stop, str(given["start"].name))
    order = np.lexsort((stop, people))
    later = np.diff(people[order], prepend=-1) == 0
    first, last = order[~later], order[np.r_[~later[1:], True]]
    ending = design.event or [find_label(1, given["outcome"].cat.categories) or "1"]
    events = order[rows_with(given["outcome"], ending)[order]]
    had, earliest = np.unique(people[events], return_index=True)
    last[had] = events[earliest]
    arms = given["treatment"].cat.codes.to_numpy()
    if switched := len(np.unique(people[arms != arms[first][people]])):
        raise InputError(
            f"{given['treatment'].name!r} changes from one interval to the next for {switched:,} people. A rule "
            f"chooses once, at the start. {_ONE_ROW}"
        )
    if late := int((start[first] > 0).sum()):
        raise InputError(
            f"{given['start'].name!r} begins after 0 for {late:,} people. Late entry is not supported. {_ONE_ROW}"
        )
    joined, last = inputs.take(np.sort(first)), last[np.argsort(first)]
    ends = {role: own.iloc[last] for role, own in given.items() if role in (*OUTCOMES, "competing")}
    kept = {role: own for role, own in joined.given.items() if role != "clusters" or not own.is_unique}
    said = (
        f"The {count(len(stop), 'start-stop row')} were joined into one row for each of {len(first):,} people. "
        "Covariates are those of the first interval, and the first event counts."
    )
    return replace(joined, given=kept | ends), [notice(said)]


def follows_on(start: Floats, stop: Floats, order: Ints, later: Bools) -> bool:
    """Whether the ``later`` rows, in this ``order``, start where the row before them stopped."""
    joined = np.isclose(start[order], np.roll(stop[order], 1), atol=0)[later]
    return bool(not len(joined) or joined.mean() >= _JOINED_SHARE)


def _people(clusters: pd.Series | None, start: Floats, stop: Floats, name: str) -> Ints:
    """The clusters, if each is one person's intervals. Otherwise a start of 0 begins the rows of the next person."""
    if clusters is not None:
        codes: Ints = pd.factorize(clusters, use_na_sentinel=False)[0]
        order = np.lexsort((stop, codes))
        if follows_on(start, stop, order, np.diff(codes[order], prepend=-1) == 0):
            return codes
    if start[0] == 0 and follows_on(start, stop, np.arange(len(start)), start > 0):
        return np.asarray(np.cumsum(start == 0) - 1)
    raise InputError(
        f"The rows in which {name!r} is above 0 do not start where the row before them stops. Give each person's id "
        "as clusters= (--clusters), or put each person's rows together and in order. Late entry is not supported."
    )
