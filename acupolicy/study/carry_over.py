"""Carry a rule's design over to the study that judges it, and say where the two differ."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from acupolicy.common.notes import Note, notice
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.study.coding import Coding, EventLabels, TimedCoding
from acupolicy.study.columns import factorize_labels, label_of
from acupolicy.study.design import FOLLOW_UP_ROLES, READING, ROLES, Design
from acupolicy.study.frames import spelling_in
from acupolicy.study.labels import key_of, labels_in

# The parts that describe the column in a role, and say nothing of another.
_BELONGING = {
    "treatment": ("treated", "control", "arms"),
    "outcome": ("good", "event", "competing"),
    "time": ("horizon", "start", "competing"),
}
# The roles that a new study may lack, and all the parts whose reuse the user is told of.
_OPTIONAL = ("sample_weight", "clusters", "sites", "cost", "start", "competing")
_ANNOUNCED = (*_OPTIONAL, "missing_outcomes", "drop_incomplete", "adjust", "exclude", "side_effects")
_FLIPPED = {"0": "1", "1": "0", "higher": "lower", "lower": "higher"}


def carried_design(saved: Design, given: Design, columns: Sequence[str]) -> Design:
    """The ``given`` parts, and those of the ``saved`` design that still hold in a file with these columns."""

    def present(names: Any) -> list[str]:
        return [spelled for name in names or () if (spelled := spelling_in(columns, name)) in columns]

    stale = _stale(saved, given)
    absent = [
        role
        for role in _OPTIONAL
        if isinstance(getattr(saved, role), list)
        or len(present(names := saved.columns_of(role))) < len(names)
    ]
    kept = {name: value for name, value in saved.given().items() if name not in (*stale, *absent)}
    if "event" in kept and saved.competing is not None:
        kept["event"] = saved.event[
            :-1
        ]  # The last label stands for that column, and is none of the outcome's.
    if given.event and saved.event and given.good is None and not _is_other(saved, given, "outcome"):
        kept["good"] = _good_events(saved, given)
    kept["current"] = own_practice(saved, given.treatment or saved.treatment, columns)
    if saved.adjust is not None:
        kept["adjust"] = [name for name in present(saved.adjust) if name not in (given.exclude or ())]
    design = Design(**kept | given.given())
    for role in ("treatment", "outcome"):
        if getattr(design, role) is None:
            raise InputError(f"Say which column holds the {role}, with --{role}.")

    # Beside a list of covariates, to exclude a column says something only if it has a role.
    in_roles = [name for role in ROLES for name in saved.columns_of(role)]
    excluded = [name for name in saved.exclude or () if saved.adjust is None or name in in_roles]
    # The rule's own outcome came after treatment, whichever outcome judges it now.
    if not _is_other(saved, given, "treatment"):
        unused = (
            own for own in ("outcome", *FOLLOW_UP_ROLES) if own in stale or _is_other(saved, given, own)
        )
        excluded += [name for role in unused for name in saved.columns_of(role)]
    excluded = [name for name in present(excluded) if name not in (given.listed("adjust", columns) or ())]
    prices = {
        spelled: price
        for name, price in (saved.side_effects or {}).items()
        for spelled in present([name])
        if spelled != spelling_in(columns, design.outcome)
    }
    return replace(
        design,
        exclude=list(dict.fromkeys([*excluded, *(given.exclude or ())])),
        side_effects=prices | (given.side_effects or {}) or None,
    )


def _stale(saved: Design, given: Design) -> list[str]:
    """The parts that no longer hold. A known propensity is a fact about one study, and so is an accepted check."""
    stale = ["propensity", "accept", *READING]
    stale += [part for role, parts in _BELONGING.items() if _is_other(saved, given, role) for part in parts]
    if (
        given.treated is not None or given.control is not None
    ):  # Of two arms, naming either settles the other.
        stale += ["treated", "control"]
    if given.event is not None:
        stale.append("good")
    elif _is_other(saved, given, "outcome") and given.time is None and given.horizon is None:
        stale += ["horizon", *FOLLOW_UP_ROLES]
    return stale


def _is_other(saved: Design, given: Design, role: str) -> bool:
    before, now = getattr(saved, role), getattr(given, role)
    return before is not None and now is not None and before.casefold() != now.casefold()


def _good_events(saved: Design, given: Design) -> Any:
    """Events that were bad or good stay so. A lone event stays good under another label."""
    before, good = _labels_of(saved), list(map(key_of, labels_in(saved.good)))
    if not set(before.good) & set(before.events):
        return "censored"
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


def own_practice(saved: Design, treatment: str | None, columns: Sequence[str]) -> Any:
    """Care as it was given follows the treatment. A rule or a column is kept if the data have what it takes."""
    if (own := saved.current) is None:
        return None
    if own == saved.treatment:
        return treatment
    needed = [column["name"] for column in own["columns"]] if isinstance(own, dict) else [own]
    return own if all(spelling_in(columns, name) in columns for name in needed) else None


def carried_notes(saved: Design, given: Design, design: Design) -> list[Note]:
    """What the carried ``design`` keeps of the saved one, and what it has lost."""
    lost = (role for role in ("time", *_OPTIONAL) if getattr(saved, role) and getattr(design, role) is None)
    notes = [judged_without(role, saved) for role in lost]
    if saved.adjust is not None and given.adjust is None:
        known = [*design.adjust, *design.exclude]
        if lacking := [name for name in saved.adjust if spelling_in(known, name) not in known]:
            said = f"The rule's study was adjusted for {listing(lacking)}, which this file lacks."
            notes.append(Note("evaluation", said))
    kept = {name: getattr(design, name) for name in _ANNOUNCED if name not in given.given()}
    if parts := [f"{name} is {value!r}" for name, value in kept.items() if value]:
        notes.append(notice(f"As in training: {'; '.join(parts)}."))
    return notes


def judged_without(role: str, saved: Design) -> Note:
    said = f"The rule was learned with {role} from {getattr(saved, role)!r}, but is judged without."
    advice = f"To allow for it here too, give `{role}=`."
    # How a study was sampled is its own affair. Costs are part of the rule's goal.
    return Note("evaluation", said, advice=advice) if role == "cost" else notice(said, advice)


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
    return [question] if unclear else []


def mismatches(saved: Design, coding: Coding) -> list[Note]:
    """Where scores give the rule's own columns another meaning."""
    notes = []
    treated = key_of(saved.treated) if saved.treated else _FLIPPED.get(key_of(saved.control or ""), "")
    swapped = treated.isdigit() and list(map(key_of, coding.arms)) == [treated, _FLIPPED.get(treated)]
    if swapped and saved.treatment == coding.treatment:
        said = f"The rule was learned where treated means {saved.treatment} = {treated}. Here it is {coding.treated}."
        detail = "The rule's decision to treat would give that arm."
        notes.append(Note("coding", said, detail, advice="Check `treated=`."))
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
        turned = _FLIPPED.get(key_of(str(saved.good or ""))) == key_of(coding.good)
    if turned:
        said = f"In {coding.outcome!r}, what was good when the rule was learned is now bad."
        notes.append(Note("coding", said, "That would turn every gain into a loss.", advice="Check `good=`."))
    return notes
