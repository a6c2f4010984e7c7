"""Read what R wrote with saveRDS or save, keeping the vectors and lists. Nothing in the file is run.

The format gives no object's size, so a table can only be found by walking through all that lies before it. The
libraries stop at things that an ordinary workspace holds, such as a glm, raw bytes or a compiled function.
"""

import codecs
import re
import struct
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from acupolicy.common.notes import Note
from acupolicy.files import limits
from acupolicy.files.stored import decoded

# The types of object, as "Serialization Formats" in the manual R Internals numbers them.
_SYMBOL, _PAIR, _ENVIRONMENT, _CALL, _LOGICAL, _CHARACTER, _LIST, _BYTECODE = 1, 2, 4, 6, 10, 16, 19, 21
_EXPRESSION, _POINTER, _WEAK, _S4, _ALTREP, _NULL, _REFERENCE = 20, 22, 23, 25, 238, 254, 255
_CELLS, _ATTRIBUTED_CELLS, _REPEATED_CELL, _FIRST_OF_REPEATED = (_PAIR, 3, 5, _CALL, 17), (239, 240), 243, 244
_WORDS, _CONSTANTS, _PACKAGES = (7, 8, 9), (241, 242, 250, 251, 252, 253), (247, 248, 249)
_NUMBERS = {_LOGICAL: "i4", 13: "i4", 14: "f8", 15: "c16", 24: "u1"}
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_NA_INTEGER = -(2**31)

# A step yields the steps that read its parts, and is sent their results. So a long formula cannot exhaust the stack.
_Step: TypeAlias = Generator[Any, Any, Any]


@dataclass(frozen=True)
class RValue:
    """An R object, whose values are built only if they are used. A symbol has a ``name``."""

    build: Callable[[], Any] = lambda: None
    attributes: dict[str, "RValue"] = field(default_factory=dict)
    name: str = ""

    @cached_property
    def values(self) -> Any:
        """A Series for a vector, RValues for a list, and None for what is no data."""
        return self.build()

    def __getitem__(self, name: str) -> "RValue":
        """An attribute, which is empty if there is none."""
        return self.attributes.get(name, _EMPTY)

    def texts(self) -> list[str]:
        return [own if isinstance(own, str) else "" for own in (() if self.values is None else self.values)]

    def inherits(self, *classes: str) -> bool:
        return not set(classes).isdisjoint(self["class"].texts())


_EMPTY, _OTHER = RValue(list), RValue()


def read_object(data: bytes, name: str, encoding: str | None, notes: list[Note]) -> RValue:
    """The object in an .rds file, or the named list of those in a workspace."""
    start = data.index(b"\n") + 1 if data.startswith(b"RD") else 0  # A workspace has a line of its own first.
    form = data[start : start + 1]
    stream = _Ascii(data[start:]) if form == b"A" else _Binary(data, start + 2, ">" if form == b"X" else "<")
    version, _, _ = stream.integer(), stream.integer(), stream.integer()
    if version not in (2, 3):
        raise ValueError(f"its version is {version}")
    native = stream.string(stream.integer()).decode("latin-1") if version == 3 else None
    steps, result = [_Reader(stream, name, encoding or native, notes).item()], None
    while steps:
        try:
            steps.append(steps[-1].send(result))
            result = None
        except StopIteration as done:
            steps.pop()
            result = done.value
    return result or _EMPTY


class _Binary:
    def __init__(self, data: bytes, start: int, order: str) -> None:
        self._data, self._at, self._order = data, start, order
        self._integer = struct.Struct(f"{order}i").unpack_from

    def integer(self) -> Any:
        self._at += 4
        return self._integer(self._data, self._at - 4)[0]

    def string(self, length: int) -> bytes:
        self._at += length
        if length < 0 or self._at > len(self._data):
            raise EOFError("it ends within a string")
        return self._data[self._at - length : self._at]

    def numbers(self, layout: str, count: int) -> Any:
        values = np.frombuffer(self._data, self._order + layout, count, self._at)
        self._at += values.nbytes
        return values


class _Ascii:
    """The form that ``ascii = TRUE`` writes, with a line for each number or string."""

    def __init__(self, data: bytes) -> None:
        self._line = data.splitlines()[:0:-1].pop  # The first line only names the form.

    def integer(self) -> int:
        return _NA_INTEGER if (line := self._line()) == b"NA" else int(line)

    def string(self, length: int) -> bytes:
        line = re.sub(rb"(\\\\)|\\(\?)", rb"\1\2", self._line())  # The one escape of C's that Python lacks.
        return codecs.decode(line, "unicode_escape").encode("latin-1")

    def numbers(self, layout: str, count: int) -> Any:
        if layout == "i4":
            return np.array([self.integer() for _ in range(count)], layout)
        lines = [self._line().decode() for _ in range(count * 2 if layout == "c16" else count)]
        doubles = (
            np.nan if own == "NA" else float.fromhex(own) if "x" in own else float(own) for own in lines
        )
        return np.fromiter(doubles, np.float64) if layout == "f8" else None


@dataclass(frozen=True)
class _Reader:
    """``seen`` has the objects that the file may refer to again, by their position."""

    stream: _Binary | _Ascii
    file: str
    encoding: str | None
    notes: list[Note]
    seen: list[RValue] = field(default_factory=list)

    def item(self, flags: int | None = None) -> _Step:
        flags = self.stream.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind == _NULL or kind in _CONSTANTS:
            return _EMPTY if kind == _NULL else _OTHER
        if kind == _REFERENCE:
            return self.seen[(flags >> 8 or self.stream.integer()) - 1]
        if kind == _SYMBOL:
            self.seen.append(RValue(name=decoded(self._string()[1] or b"", self.encoding, [])))
            return self.seen[-1]
        if kind == _ENVIRONMENT or kind in _PACKAGES:
            self.stream.integer()
            self.seen.append(_OTHER)
            yield self._items(4 if kind == _ENVIRONMENT else self.stream.integer())
            return _OTHER
        if kind in _CELLS:
            pairs = yield self._pairs(flags)
            return pairs if kind == _PAIR else _OTHER
        if kind == _ALTREP:
            recipe, state, attributes = yield self._items(3)
            value = RValue(partial(self._expanded, recipe, state))
        else:
            value = yield self._content(kind)
            attributes = (yield self.item()) if flags & _HAS_ATTRIBUTES else _EMPTY
        return replace(
            value, attributes=dict(zip(attributes["names"].values, attributes.values, strict=True))
        )

    def _items(self, count: int) -> _Step:
        items = []
        for _ in range(count):
            items.append((yield self.item()))
        return items

    def _content(self, kind: int) -> _Step:
        if kind in _NUMBERS:
            numbers = self.stream.numbers(_NUMBERS[kind], self._length())
            return RValue(partial(_series, numbers, kind)) if _NUMBERS[kind] in ("i4", "f8") else _OTHER
        if kind == _CHARACTER:
            places: dict[tuple[int, bytes | None], int] = {}
            codes = [places.setdefault(self._string(), len(places)) for _ in range(self._length())]
            return RValue(partial(self._texts, list(places), codes))
        if kind in (_LIST, _EXPRESSION):
            items = yield self._items(self._length())
            return RValue(lambda: items)
        if kind in (_POINTER, _WEAK):
            self.seen.append(_OTHER)
            yield self._items(2 if kind == _POINTER else 0)
        elif kind in _WORDS:  # A bare string, or the name of a built-in function.
            if (length := self.stream.integer()) >= 0:
                self.stream.string(length)
        elif kind == _BYTECODE:
            self.stream.integer()
            yield self._bytecode()
        elif kind != _S4:
            raise ValueError(f"R writes no object of type {kind}")
        return _OTHER

    def _length(self) -> int:
        """A long vector has a length of -1 here, and is beyond the limit on a file's size."""
        if (length := int(self.stream.integer())) < 0:
            raise ValueError("a vector has a negative length")
        return length

    def _string(self) -> tuple[int, bytes | None]:
        flags, length = self.stream.integer(), self.stream.integer()
        return flags, None if length == -1 else self.stream.string(length)

    def _texts(self, distinct: list[tuple[int, bytes | None]], codes: list[int]) -> pd.Series:
        texts = np.full(len(distinct), None)
        for at, (flags, raw) in enumerate(distinct):
            # R takes what is marked as Latin-1 for Windows-1252.
            encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
            texts[at] = None if raw is None else decoded(raw, encoding, self.notes)
        return pd.Series(texts[codes], dtype=object)

    def _pairs(self, flags: int) -> _Step:
        """A chain of cells, such as a workspace or an object's attributes, as a named list."""
        names, items = [], []
        while flags & 0xFF in _CELLS:
            yield self._items(bool(flags & _HAS_ATTRIBUTES))
            names.append((yield self.item()).name if flags & _HAS_TAG else "")
            items.append((yield self.item()))
            flags = self.stream.integer()
        if (last := (yield self.item(flags))) is not _EMPTY:
            names.append("")
            items.append(last)
        return RValue(lambda: items, {"names": RValue(lambda: names)})

    def _bytecode(self) -> _Step:
        yield self.item()
        for _ in range(self.stream.integer()):
            kind = self.stream.integer()
            yield self._bytecode() if kind == _BYTECODE else self._constant(kind)

    def _constant(self, kind: int) -> _Step:
        """Within byte code, cells have a layout of their own."""
        if kind == _FIRST_OF_REPEATED:
            _, kind = self.stream.integer(), self.stream.integer()
        if kind == _REPEATED_CELL:
            self.stream.integer()
        elif kind in (_PAIR, _CALL, *_ATTRIBUTED_CELLS):
            yield self._items(2 if kind in _ATTRIBUTED_CELLS else 1)
            yield self._constant(self.stream.integer())
            yield self._constant(self.stream.integer())
        else:
            yield self.item()

    def _expanded(self, recipe: RValue, state: RValue) -> Any:
        """A vector that R saved as a recipe, such as 1:n."""
        form, package = (symbol.name for symbol in recipe.values[:2])
        if form in ("compact_intseq", "compact_realseq"):
            length, start, step = map(int, state.values)
            limits.check_shape(length, 1, self.file)
            return pd.Series(start + step * np.arange(length), dtype="Int64" if "int" in form else "float64")
        if form == "deferred_string":
            numbers, penalty = (own.values.tolist() for own in state.values)
            return pd.Series([_as_character(number, penalty[0]) for number in numbers], dtype=object)
        if package == "base" and form.startswith("wrap_"):
            return state.values[0].values
        return state.values if package == "arrow" else None


def _series(numbers: Any, kind: int) -> pd.Series:
    if numbers.dtype.kind == "f":
        return pd.Series(numbers.astype(np.float64))
    whole = pd.Series(pd.arrays.IntegerArray(numbers.astype(np.int64), numbers == _NA_INTEGER))
    return whole != 0 if kind == _LOGICAL else whole


def _as_character(number: Any, penalty: int) -> str | None:
    """R gives a double 15 digits, with an exponent where that is shorter by more than the ``scipen`` penalty."""
    if pd.isna(number) or isinstance(number, int):
        return None if pd.isna(number) else str(number)
    rounded = float(f"{number:.15g}") + 0.0
    fixed, short = (
        np.format_float_positional(rounded, trim="-"),
        np.format_float_scientific(rounded, trim="-"),
    )
    return (fixed if len(fixed) <= len(short) + penalty else short).replace("inf", "Inf")
