"""Carry a rule's design over to the study that judges it. A part that is changed is checked against the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from acupolicy.common.notes import Note, notice, warn
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.study.coding import Coding, key_of
from acupolicy.study.columns import factorize_labels, label_of
from acupolicy.study.design import FOLLOW_UP_ROLES, READING, ROLES, Design
from acupolicy.study.event_labels import EventLabels, labels_in
from acupolicy.study.follow_up import TimedCoding
from acupolicy.study.frames import spelling_in

_OPPOSITES = ({"0", "1"}, {"higher", "lower"})
_FLIPPED = {"0": "1", "1": "0"}
_ANNOUNCED = (
    "sample_weight",
    "clusters",
    "sites",
    "cost",
    "missing_outcomes",
    "drop_incomplete",
    "adjust",
    "exclude",
    "side_effects",
)
NO_PRACTICE = Note(
    "evaluation",
    "The rule was compared with current practice, which these data do not show.",
    advice="To compare with it here too, give `current=`.",
)


def carried_over(saved: Design, given: Design, columns: Sequence[str]) -> Design:
    """The ``given`` parts, and those of the ``saved`` design that still hold in a file with these columns.

    A known propensity is a fact about one study, and so is an accepted check. Neither is carried over.
    """
    changes = given.given()
    kept = {
        name: value for name, value in saved.given().items() if name not in ("propensity", "accept", *READING)
    }
    if saved.competing is not None:  # The last label stands for that column, and is none of the outcome's.
        kept["event"] = saved.event[:-1]
    for role in ("treatment", "outcome"):
        if role not in kept | changes:
            raise InputError(f"Say which column holds the {role}, with --{role}.")
    stale = _stale_arms(saved, given) + _stale_outcome(saved, given) + _absent_roles(saved, given, columns)
    kept = {name: value for name, value in kept.items() if name not in stale}
    kept |= _side_effects(saved, given, columns) | _current(saved, given, columns)
    if set(labels_in(saved.good)) & set(saved.event or ()) and given.event and "good" not in kept | changes:
        kept["good"] = _good_events(saved, given)
    elif (
        given.event
        and saved.event
        and "good" not in kept | changes
        and not _is_other(saved, given, "outcome")
    ):
        kept["good"] = "censored"
    unused = [
        role for role in ("outcome", *FOLLOW_UP_ROLES) if role in stale or _is_other(saved, given, role)
    ]
    kept |= _covariates(saved, given, columns, unused)
    if said := [f"{name} is {kept[name]!r}" for name in _ANNOUNCED if kept.get(name) and name not in changes]:
        warn(notice(f"As in training: {'; '.join(said)}."))
    # What was recorded after treatment stays out, whatever else is excluded.
    excluded = list(dict.fromkeys([*kept["exclude"], *(given.exclude or ())]))
    prices = (kept["side_effects"] or {}) | (given.side_effects or {})
    return replace(Design(**kept | changes), exclude=excluded, side_effects=prices or None)


def arm_questions(saved: Design, arms: Sequence[str], given: Design, treatment: pd.Series) -> list[str]:
    """A number means what it did in the rule's study only in the same column, with the same two ``arms``."""
    if given.treated is not None or given.control is not None or len(arms) != 2:
        return []
    labels, before = set(factorize_labels(treatment)[1]) - {""}, list(map(key_of, arms))
    if _is_other(saved, given, "treatment"):
        unclear = before == ["1", "0"] and set(map(key_of, labels)) == {"0", "1"}
    else:
        unclear = all(map(str.isdigit, before)) and not set(before) <= set(map(key_of, labels))
    question = (
        f"The rule was learned where treated means {saved.treatment} = {arms[1]}, against {arms[0]}. Here "
        f"{treatment.name!r} has {listing(sorted(labels))}: say which one means treated, with --treated."
    )
    return [question] * unclear


def _is_other(saved: Design, given: Design, role: str) -> bool:
    before, now = getattr(saved, role), getattr(given, role)
    return before is not None and now is not None and before.casefold() != now.casefold()


def _stale_arms(saved: Design, given: Design) -> list[str]:
    """Labels belong to their column. Of two arms, naming either settles the other."""
    named = given.treated is not None or given.control is not None
    if not _is_other(saved, given, "treatment"):
        return ["treated", "control"] * named
    return ["treated", "control", "arms"]


def _stale_outcome(saved: Design, given: Design) -> list[str]:
    """The good label belongs to its column and to the event's label, and the horizon to the times."""
    stale = ["horizon", "start", "competing"] * _is_other(saved, given, "time")
    if not _is_other(saved, given, "outcome"):
        return stale + ["good"] * (given.event is not None)
    if given.time is None and given.horizon is None and given.event is None:
        if saved.time is not None:
            said = f"The rule was learned for the horizon {label_of(saved.horizon)}, but {given.outcome!r} has none."
            warn(notice(said, "If it is censored, give `time=` and `horizon=`."))
        return ["good", "event", "horizon", *FOLLOW_UP_ROLES]
    return [*stale, "good", "event", "competing"]


def _good_events(saved: Design, given: Design) -> Any:
    """Events that were good stay so. A lone event stays good under another label."""
    before, good = _labels_of(saved), list(map(key_of, labels_in(saved.good)))
    same = [label for label in given.event if key_of(label) in good]
    if before.free_is_good:
        return [*same, "censored"]
    if not same and (len(given.event) > 1 or before.competing):
        raise InputError(
            f"The rule was learned for a good event. Say which of {listing(given.event)} is good, with --good."
        )
    return same if len(same) > 1 else str((same or given.event)[0])


def _labels_of(saved: Design) -> EventLabels:
    return EventLabels(tuple(saved.event), (), tuple(labels_in(saved.good)))


def _absent_roles(saved: Design, given: Design, columns: Sequence[str]) -> list[str]:
    absent = []
    for role in ("sample_weight", "clusters", "sites", "cost", "start", "competing"):
        lacking = [name for name in saved.columns_of(role) if spelling_in(columns, name) not in columns]
        if getattr(given, role) is None and (lacking or isinstance(getattr(saved, role), list)):
            absent.append(role)
            warn(_without(role, saved))
    return absent


def _side_effects(saved: Design, given: Design, columns: Sequence[str]) -> dict[str, Any]:
    """Those that this file has, unless one of them is now the outcome."""
    spelled = {spelling_in(columns, name): price for name, price in (saved.side_effects or {}).items()}
    warn(*absent_side_effects(replace(saved, side_effects=spelled), dict.fromkeys(columns)))
    outcome = spelling_in(columns, given.outcome or "")
    return {
        "side_effects": {name: own for name, own in spelled.items() if name in columns and name != outcome}
        or None
    }


def absent_side_effects(saved: Design, present: Mapping[str, Any]) -> list[Note]:
    if not (lacking := [name for name in saved.side_effects or () if name not in present]):
        return []
    said = f"The rule was learned with the side effects {listing(lacking)}, but is judged without."
    return [
        Note("evaluation", said, advice="To count them here too, the study must have them as side effects.")
    ]


def _current(saved: Design, given: Design, columns: Sequence[str]) -> dict[str, Any]:
    """Care as it was given follows the treatment. A rule or a column is kept if the file has what it takes."""
    own = saved.current
    if own is None or given.current is not None:
        return {}
    if own == saved.treatment:
        return {"current": given.treatment or own}
    needed = [column["name"] for column in own["columns"]] if isinstance(own, dict) else [own]
    if all(spelling_in(columns, name) in columns for name in needed):
        return {}
    warn(NO_PRACTICE)
    return {"current": None}


def _without(role: str, saved: Design) -> Note:
    said = f"The rule was learned with {role} from {getattr(saved, role)!r}, but is judged without."
    advice = f"To allow for it here too, give `{role}=`."
    # How a study was sampled is its own affair. Costs are part of the rule's goal.
    return Note("evaluation", said, advice=advice) if role == "cost" else notice(said, advice)


def _covariates(
    saved: Design, given: Design, columns: Sequence[str], unused: Sequence[str]
) -> Mapping[str, Any]:
    def present(names: Sequence[str] | None) -> list[str]:
        return [spelled for name in names or () if (spelled := spelling_in(columns, name)) in columns]

    # Beside a list of covariates, to exclude a column says something only if it has a role.
    in_roles = [name for role in ROLES for name in saved.columns_of(role)]
    excluded = [name for name in saved.exclude or () if saved.adjust is None or name in in_roles]
    # The rule's own outcome came after treatment, whichever outcome judges it now.
    if not _is_other(saved, given, "treatment"):
        excluded += [name for role in unused for name in saved.columns_of(role)]
    named = given.listed("adjust", columns) or ()
    parts: dict[str, Any] = {"exclude": [name for name in present(excluded) if name not in named]}
    if saved.adjust is not None and given.adjust is None:
        parts["adjust"] = [name for name in present(saved.adjust) if name not in (given.exclude or ())]
        if lacking := [name for name in saved.adjust if not present([name])]:
            said = f"The rule's study was adjusted for {listing(lacking)}, which this file lacks."
            warn(Note("evaluation", said))
    return parts


def mismatches(saved: Design, coding: Coding, lacks_cost: bool) -> list[Note]:
    """Where scores give the rule's own columns another meaning, or leave out the costs that it was learned with."""
    notes = [_without("cost", saved)] if lacks_cost and saved.cost else []
    treated = key_of(saved.treated) if saved.treated else _FLIPPED.get(key_of(saved.control or ""), "")
    if saved.treatment == coding.treatment and list(map(key_of, coding.arms)) == [
        treated,
        _FLIPPED.get(treated),
    ]:
        said = f"The rule was learned where treated means {saved.treatment} = {treated}. Here it is {coding.treated}."
        notes.append(
            Note(
                "coding",
                said,
                "The rule's decision to treat would give that arm.",
                advice="Check `treated=`.",
            )
        )
    if saved.outcome != coding.outcome:
        return notes
    now = coding.stated_horizon if isinstance(coding, TimedCoding) else None
    if saved.horizon is not None and saved.horizon != now:
        judged = "with no horizon" if now is None else f"at {label_of(now)}"
        said = f"The rule was learned for the horizon {label_of(saved.horizon)}, but is judged {judged}."
        advice = "For the same outcome, make the scores with the same `time=` and `horizon=`."
        notes.append(Note("coding" if now is None else "evaluation", said, advice=advice))
    if isinstance(coding, TimedCoding) and saved.event:
        before, after = _labels_of(saved), coding.labels
        turned = before.free_is_good != after.free_is_good
        if not turned and set(map(key_of, before.competing)) != set(map(key_of, after.competing)):
            said = (
                f"In {coding.outcome!r}, the competing events are not those that the rule was learned with."
            )
            notes.append(Note("coding", said, advice="Check `event=` and `good=`."))
    else:
        turned = {key_of(str(saved.good or "")), key_of(coding.good)} in _OPPOSITES
    if turned:
        said = f"In {coding.outcome!r}, what was good when the rule was learned is now bad."
        notes.append(Note("coding", said, "That would turn every gain into a loss.", advice="Check `good=`."))
    return notes
