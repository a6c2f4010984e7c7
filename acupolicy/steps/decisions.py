"""Each row's decision under any policy: a rule, a model, a function, a column or the decisions themselves."""

from collections.abc import Callable
from typing import Any

import numpy as np

from acupolicy.common.arrays import Bools, Floats, Ints
from acupolicy.common.notes import Note, collecting, notice, warn
from acupolicy.common.text import count, listing
from acupolicy.errors import InputError
from acupolicy.rules.policy import Policy
from acupolicy.study.arms import MAX_ARMS, positions_of
from acupolicy.study.coding import Coding, find_label, is_blank, key_of
from acupolicy.study.covariates import fingerprint
from acupolicy.study.decisions import read_decisions
from acupolicy.study.frames import (
    as_frame,
    as_series,
    check_aligned,
    column_names,
    has_names,
    is_single,
)


def unwrapped(policy: Any) -> Any:
    """A fitted estimator's rule, or else the policy itself."""
    fitted = getattr(policy, "policy_", None) if hasattr(policy, "get_params") else None
    return fitted if isinstance(fitted, Policy) else policy


def needs_covariates(policy: Any) -> bool:
    return isinstance(policy, str) or hasattr(policy, "predict") or callable(policy)


def decisions_of(
    policy: Any,
    X: Any,
    like: Any,
    coding: Coding,
    offered: Bools | None,
    rows: Ints | slice = slice(None),
    read: Callable[..., Floats] = read_decisions,
) -> Floats:
    """The positions of the arms in these ``rows``, of all those that ``like`` has."""
    if X is None and needs_covariates(policy):
        raise InputError(
            "This policy needs covariates to decide on. Pass X, with the same rows as the scores."
        )
    if isinstance(policy, Policy):
        decided = np.asarray(_positions_of(policy, coding, policy.decide(policy.encode(X))), float)[rows]
        if decided.max() >= len(coding.arms) or (coding.several and (decided % 1).any()):
            raise InputError(
                f"Each decision must be the position of one of the arms {listing(coding.arms, MAX_ARMS)}, from 0. "
                "Judge the rule on a study with its own arms."
            )
        return _where_offered(decided, offered)
    if isinstance(policy, str):
        frame = as_frame(X)
        given = frame[column_names(policy, list(frame.columns), "policy")[0]]
    else:
        given = policy.predict(X) if hasattr(policy, "predict") else policy(X) if callable(policy) else policy
    given = np.full(len(like), given) if is_single(given) else given
    check_aligned({"the decisions": given, "scores" if X is not like else "X": like})
    series = as_series(given, "the decisions").iloc[rows]
    whose = "" if series.name is None else f" in {series.name!r}"
    if n_blank := int(is_blank(series).sum()):
        raise InputError(
            f"The decisions{whose} are missing in {count(n_blank, 'row')}. Fill them in, or drop those rows."
        )
    return _where_offered(read(series, coding, as_frame(X).iloc[rows] if has_names(X) else None), offered)


def was_learned_from(policy: Any, X: Any, rows: Ints | Bools) -> bool:
    """Whether X, or these rows of it, are the very ones that chose the rule."""
    if not isinstance(policy, Policy):
        return False
    with collecting():
        covariates = policy.encode(X)
    return policy.fingerprint in map(fingerprint, (covariates, covariates.take(rows)))


def _positions_of(policy: Policy, coding: Coding, decided: Any) -> Any:
    """A rule's actions as positions among these arms, whose order and number may differ from its own study's."""
    learned = policy.metadata.get("coding")
    own = (learned.get("arms") or [None, learned.get("treated")]) if isinstance(learned, dict) else []
    actions = list(getattr(policy, "actions", ()))
    if not own and all(find_label(action, coding.arms) for action in actions):
        own = actions
    if not own:
        return decided
    if len(own) == 2 and not coding.several:
        return 1 - np.asarray(decided, float) if _is_swapped(own, coding.arms) else decided
    own = [coding.arms[0] if label is None else label for label in own]
    if np.any(np.asarray(decided) % 1):
        coding.require_two_arms("A randomised rule", "its decision is one chance", "Judge its draws")
    used = np.unique(decided).astype(int)
    positions = np.zeros(len(own), int)
    positions[used] = positions_of([own[action] for action in used], coding.arms, "the rule")
    return positions[np.asarray(decided, int)]


def _is_swapped(own: list[Any], labels: tuple[str, ...]) -> bool:
    """Whether a two-arm rule's treatment is the control here. Studies may name their arms quite differently."""
    control, treated = (key_of(find_label(label, labels) or str(label)) for label in own)
    first, second = map(key_of, labels)
    # Scores made elsewhere have the labels 0 and 1 too, so those say nothing.
    if treated == second or {first, second} == {"0", "1"}:
        return False
    if (treated, control) == (first, second):
        warn(
            notice(
                f"The rule's treatment, {own[1]!r}, is the control here. Its arms were matched by their labels."
            )
        )
    elif all(label.isdigit() for label in (treated, first, second)):
        return False  # One study's 0 and 1 are another's 1 and 2.
    elif treated == first or control in (first, second):
        said = f"The rule was learned for {own[1]!r} against {own[0]!r}, not {labels[1]!r} against {labels[0]!r}."
        warn(Note("coding", said, advice="Check `treated=` and the arms' labels."))
    return treated == first


def _where_offered(decisions: Floats, offered: Bools | None) -> Floats:
    """No data say what an arm would do where it was not offered."""
    if offered is None:
        return decisions
    possible = offered[np.arange(len(offered)), np.ceil(decisions).astype(int)]
    if n_rows := int((~possible).sum()):
        said = f"The policy gives {count(n_rows, 'row')} an arm that was not offered to them."
        warn(Note("positivity", said, "It is judged as giving them the control."))
    return np.where(possible, decisions, 0.0)
