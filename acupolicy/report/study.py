"""The study as it was read, so that a miscoding shows at a glance."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from acupolicy.common.estimate import independent_units
from acupolicy.common.notes import Note
from acupolicy.common.privacy import MIN_PEOPLE, WITHHELD, head_counts, withheld
from acupolicy.common.text import joined, listing, titled
from acupolicy.evaluation.findings import Findings
from acupolicy.evaluation.result import Result
from acupolicy.evaluation.weighing import findings_of
from acupolicy.report.names import event_words
from acupolicy.report.phrases import Phrases
from acupolicy.report.sentences import say
from acupolicy.report.tables import Column, Format, Table
from acupolicy.scores.scored_study import ScoredStudy
from acupolicy.scores.table import ScoreTable
from acupolicy.study.study import Study

_MAX_NAMED = 4
_ROLES = {"clusters": "Clusters", "sites": "Sites", "sample_weight": "Sampling weights"}


class Read(Protocol):
    """A study with its scores: that of a fit, or one that judges a rule."""

    @property
    def study(self) -> Study | ScoredStudy: ...
    @property
    def scores(self) -> ScoreTable: ...
    @property
    def outcome_label(self) -> str: ...


def person_words(result: Read, n: int | None = None) -> str:
    """So many people, or the word alone. Where people have several rows, it is rows that are counted."""
    repeated = getattr(result.study, "design_effect", 1) > 1
    word = (("people", "person"), ("rows", "row"))[repeated][n == 1]
    return word if n is None else f"{n:,} {word}"


def study_words(result: Read, whole: bool = False, found: Findings | None = None) -> str:
    """Its size, its arms, and the outcomes that were seen in each. For ``whole``, see `study_counts`."""
    found = findings_of(result) if isinstance(result, Result) else found
    assert found is not None
    scores, coding, label = result.scores, found.coding, found.outcome_label
    adjusted, notes = scores.adjusted_for or [], result.study.notes if whole else ()
    return say(
        "answers.study",
        f=found,
        w=Phrases(found),
        people=person_words(result, len(scores)),
        event=event_words(coding, label) if coding.binary else titled(coding.outcome, label),
        counts=study_counts(result, whole),
        clusters=0 if scores.clusters is None else independent_units(len(scores), scores.clusters),
        weighted=scores.sample_weight is not None,
        adjusted=joined(adjusted) if len(adjusted) <= _MAX_NAMED else f"{len(adjusted)} covariates",
        notices=[note.headline for note in notes if note.is_notice and note.columns == (coding.outcome,)],
        figure=Format().text,
    )


def study_counts(result: Read, whole: bool = False) -> dict[str, list[Any]] | None:
    """Unweighted counts and ranges, with a value for each arm. Scores that were made elsewhere have none.

    Only the ``whole`` counts, which are for the analyst, have one person's extreme value or a tiny arm's outcomes.
    """
    if not isinstance(study := result.study, Study):
        return None
    arms, coding = study.in_arm.T, study.coding

    def count(rows: Any) -> list[int]:
        return [int(own.sum()) for own in arms & rows]

    sizes: dict[str, list[Any]] = {"arms": list(coding.arms), "rows": count(True)}
    if study.clusters is not None:
        sizes["clusters"] = [len(np.unique(study.clusters[own])) for own in arms]
    counts: dict[str, list[Any]]
    if coding.binary:
        counts = {"good": count(study.outcome == 1), "bad": count(study.outcome == 0)}
    else:
        seen = [np.sort(coding.sign * study.outcome[own & study.known]) for own in arms]
        few, suffix = (1, "") if whole else (MIN_PEOPLE, "_ten")
        counts = {
            f"lowest{suffix}": [float(own[:few].mean()) for own in seen],
            "median": [float(np.median(own)) for own in seen],
            "mean": [float(own.mean()) for own in seen],
            f"highest{suffix}": [float(own[-few:].mean()) for own in seen],
        }
    if study.follow_up is not None:
        counts["censored"] = count(study.follow_up.censored)
    for role in study.side_effects:
        counts |= {
            f"cases:{role.name}": count(role.cases > 0),
            f"missing:{role.name}": count(np.isnan(role.cases)),
        }
    counts["missing"] = count(~study.recorded)
    parts = [np.ones_like(study.known), study.known, *(~np.isnan(role.cases) for role in study.side_effects)]
    for arm in (
        () if whole else np.flatnonzero(withheld(head_counts(study.arms, np.array(parts), study.clusters)))
    ):
        for values in counts.values():
            values[arm] = None
    return sizes | counts | {"dropped": list(study.dropped)}


def study_rows(result: Read, whole: bool = False) -> Table:
    """Without the counts of what no row has."""
    counts = study_counts(result, whole) or {}
    coding = result.scores.coding
    event = f" ({event_words(coding, result.outcome_label)})"
    titles = {
        "rows": "Rows" if "clusters" in counts else "Rows, each taken for one person",
        "clusters": "Clusters with such rows",
        "good": f"Good outcomes{event}" if coding.counts_good else "Good outcomes",
        "bad": "Bad outcomes" if coding.counts_good else f"Bad outcomes{event}",
        "lowest_ten": f"Mean of the ten lowest {coding.outcome}",
        **{name: f"{name.capitalize()} {coding.outcome}" for name in ("lowest", "median", "highest")},
        "highest_ten": f"Mean of the ten highest {coding.outcome}",
        "censored": "Censored before the horizon",
        "missing": "With no outcome",
        "dropped": "Dropped as incomplete",
    }
    for name in result.scores.prices:
        titles |= {f"cases:{name}": f"With any {name}", f"missing:{name}": f"With no value of {name}"}
    rows = [
        [title, *(WITHHELD if value is None else value for value in counts[name])]
        for name, title in titles.items()
        if name in counts and (not name.startswith(("missing", "dropped")) or any(counts[name]))
    ]
    headings = ["The study as it was read", *(f"{coding.treatment} = {label}" for label in coding.arms)]
    columns = [Column(heading, str(place), Format(digits=6)) for place, heading in enumerate(headings)]
    return Table(pd.DataFrame(rows, columns=[own.name for own in columns]), columns)


def reading_rows(scores: ScoreTable, notes: Sequence[Note], study: object = None) -> Table:
    """The roles of the columns, and all that was assumed of them."""
    said, names = [str(scores.coding)], scores.adjusted_for or []
    if len(names) > 15:  # The last are named too, because that is where the columns of the design stand.
        names = [*names[:9], f"{len(names) - 12:,} more", *names[-3:]]
    if names:
        said.append(f"Adjusted for: {', '.join(names)}.")
    if isinstance(study, Study):
        said += [f"{words}: {study.roles[role]}." for role, words in _ROLES.items() if role in study.roles]
        used = {*study.covariates.names, *study.roles.values()}
        if unused := [name for name in study.covariates.inputs if name not in used]:
            said.append(f"Not used: {listing(unused, 20)}.")
    said += [str(note) for note in notes if note.is_notice]
    return Table(pd.DataFrame({"said": said}), [Column("How the study was read", "said")])
