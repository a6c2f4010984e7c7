"""What the analyst should know, as data. It becomes words when it is shown, in Python or by the command.

A note is one of three things. A *notice* says how the study was read, and goes in a table. A *contradiction* is found
by one of the `CHECKS`, and stops the work unless the user accepts it. Any other is a limit of the study, and a warning.
"""

import contextlib
import inspect
import os
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

from acupolicy.common.text import listing
from acupolicy.errors import AcupolicyWarning, InputError, printable

READING = "reading"
CHECKS = (
    *("groups", "order", "leakage", "competing", "event", "times", "heap", "counts", "propensity"),
    *("coding", "labels", "range"),
)

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
_ARGUMENT = re.compile(r"`(\w+)=([^`]*)`")
_command: ContextVar[bool] = ContextVar("command", default=False)


@dataclass(frozen=True)
class Note:
    """One thing that was assumed, that limits the study, or that contradicts what was declared.

    Attributes
    ----------
    kind, columns
        What it is about. Of several warnings with the same kind and columns, the first is shown.
    headline, detail
        A sentence that can stand alone, and any more.
    advice, command_advice
        What to do, in our own words alone. An argument is written as in `in_interface`. The command has advice of
        its own where that is not enough.
    doubt
        Whether it is grave enough to qualify the verdict.
    bias
        The most by which a doubt could move an average effect, in the outcome's units, if that can be told.
    """

    kind: str
    headline: str
    detail: str = ""
    _: KW_ONLY
    advice: str = ""
    command_advice: str | None = None
    columns: tuple[str, ...] = ()
    doubt: bool = False
    bias: float | None = None

    @property
    def is_notice(self) -> bool:
        return self.kind == READING

    def __str__(self) -> str:
        advice = self.command_advice if _command.get() and self.command_advice is not None else self.advice
        return printable(" ".join(filter(None, [self.headline, self.detail, in_interface(advice)])))


def notice(said: str, advice: str = "", column: str | None = None) -> Note:
    return Note(READING, said, advice=advice, columns=() if column is None else (column,))


def in_interface(words: str) -> str:
    """Spell each argument between backticks as the interface in use has it.

    >>> words = 'Give `top_k=`, `regularize=True`, `dates="mdy"` or `accept=["heap"]`.'
    >>> with on_command_line():
    ...     print(in_interface(words))
    Give --top-k, --regularize, --dates mdy or --accept heap.
    >>> print(in_interface(words))
    Give top_k=, regularize=True, dates="mdy" or accept=["heap"].
    """

    def spelled(found: re.Match[str]) -> str:
        if not _command.get():
            return found[0].strip("`")
        value = "" if found[2] == "True" else found[2].strip('"[]')
        return f"--{found[1].replace('_', '-')} {value}".rstrip()

    return _ARGUMENT.sub(spelled, words)


@contextlib.contextmanager
def on_command_line() -> Iterator[None]:
    token = _command.set(True)
    try:
        yield
    finally:
        _command.reset(token)


def distinct(notes: Iterable[Note], told: Iterable[Note] = ()) -> list[Note]:
    """Each note once, and none of those already ``told``."""

    def subject(note: Note) -> object:
        return (note.kind, note.columns) if note.columns and note.kind not in (READING, *CHECKS) else note

    seen, kept = set(map(subject, told)), []
    for note in notes:
        if subject(note) not in seen:
            seen.add(subject(note))
            kept.append(note)
    return kept


def accepted_checks(accept: Any) -> list[str]:
    """The names in ``accept=``, which is one or several."""
    single = isinstance(accept, str) or not isinstance(accept, Iterable)
    names = [] if accept is None else [accept] if single else list(accept)
    if unknown := [name for name in names if not isinstance(name, str) or name not in CHECKS]:
        raise InputError(
            f"accept takes the names of checks, not {unknown[0]!r}. They are {', '.join(CHECKS)}."
        )
    return list(dict.fromkeys(names))


def refuse(reasons: Collection[str]) -> None:
    """Stop with all of them in one message, if there are any."""
    if len(reasons) > 1:
        raise InputError(
            f"{len(reasons)} things must be settled first.", *(f"- {reason}" for reason in reasons)
        )
    for reason in reasons:
        raise InputError(reason)


def settled(notes: Iterable[Note], accept: Any) -> list[Note]:
    """The notes, with a notice in place of each contradiction that the user accepts. Any other one stops the work."""
    notes, accepted = distinct(notes), accepted_checks(accept)
    refuse(
        [
            f"{note} " + in_interface(f'If the data are right as they are, give `accept=["{note.kind}"]`.')
            for note in notes
            if note.kind in CHECKS and note.kind not in accepted
        ]
    )
    return distinct(_vouched(note) if note.kind in CHECKS else note for note in notes)


def _vouched(note: Note) -> Note:
    """Without the evidence, which may quote single people's values."""
    about = f" for {listing(note.columns)}" * bool(note.columns)
    return notice(
        f"The check {note.kind!r} failed{about}. The analyst accepted that, and vouches for the data."
    )


def warn(*notes: Note) -> None:
    """Warn of each limit and stop at a contradiction. Checks return their notes, and public functions end in this."""
    for note in settled(notes, None):
        if not note.is_notice:
            warn_now(note)


def warn_now(note: Note) -> None:
    """Show a note that cannot wait, pointing at the caller's own line rather than at ours."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    warning = AcupolicyWarning(str(note))
    warning.note = note
    warnings.warn(warning, stacklevel=level)
