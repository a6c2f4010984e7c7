"""What the analyst should know, as data. It becomes words when it is shown, in Python or by the command."""

import contextlib
import inspect
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

from acupolicy.errors import AcupolicyWarning

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
_ARGUMENT = re.compile(r"`(\w+)=([^`]*)`")
_command: ContextVar[bool] = ContextVar("command", default=False)
_collected: ContextVar[list["Note"] | None] = ContextVar("collected", default=None)


@dataclass(frozen=True)
class Note:
    """One thing that was assumed, or that may be wrong.

    Attributes
    ----------
    kind, columns
        What it is about. Of several notes with the same kind and columns, the first is shown.
    headline, detail
        A sentence that can stand alone, and any more.
    advice, command_advice
        What to do, in our own words alone. An argument is written as in `in_interface`. The command has advice of
        its own where that is not enough.
    doubt, quiet
        A doubt is grave enough to qualify the verdict. A quiet note only says what was done, so the summary lists it
        and nobody is warned.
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
    quiet: bool = False
    bias: float | None = None

    def __str__(self) -> str:
        advice = self.command_advice if _command.get() and self.command_advice is not None else self.advice
        return " ".join(filter(None, [self.headline, self.detail, in_interface(advice)]))


def in_interface(words: str) -> str:
    """Spell each argument between backticks as the interface in use has it.

    >>> words = 'Give `top_k=`, `regularize=True` or `dates="mdy"`.'
    >>> with on_command_line():
    ...     print(in_interface(words))
    Give --top-k, --regularize or --dates mdy.
    >>> print(in_interface(words))
    Give top_k=, regularize=True or dates="mdy".
    """

    def spelled(found: re.Match[str]) -> str:
        if not _command.get():
            return found[0].strip("`")
        value = "" if found[2] == "True" else found[2].strip('"')
        return f"--{found[1].replace('_', '-')} {value}".rstrip()

    return _ARGUMENT.sub(spelled, words)


@contextlib.contextmanager
def on_command_line() -> Iterator[None]:
    token = _command.set(True)
    try:
        yield
    finally:
        _command.reset(token)


@contextlib.contextmanager
def collecting() -> Iterator[list[Note]]:
    """Collect the notes that this thread gives to `warn`, in place of showing them."""
    notes: list[Note] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def distinct(notes: Iterable[Note], told: Iterable[Note] = ()) -> list[Note]:
    """Each note once, and none of those already ``told``."""

    def subject(note: Note) -> object:
        return (note.kind, note.columns) if note.columns else note

    seen, kept = set(map(subject, told)), []
    for note in notes:
        if subject(note) not in seen:
            seen.add(subject(note))
            kept.append(note)
    return kept


def warn(*notes: Note) -> None:
    """Show each note, unless notes are being collected."""
    if (collected := _collected.get()) is not None:
        collected.extend(notes)
        return
    for note in distinct(notes):
        if not note.quiet:
            warn_now(note)


def warn_now(note: Note) -> None:
    """Show a note that cannot wait, pointing at the caller's own line rather than at ours."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warning = AcupolicyWarning(str(note))
    warning.note = note
    warnings.warn(warning, stacklevel=level)
