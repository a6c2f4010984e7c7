"""Decode R's serialization, versions 2 and 3, keeping the data and passing over the rest.

A saved workspace holds functions, environments and byte code beside its tables. Other Python readers stop at some
of those, so the stream is walked here. Nothing in it is ever run.
"""

import codecs
import re
import struct
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from acupolicy.files.decoding import decoded

NA_INTEGER = -(2**31)
_SYMBOL, _PAIR, _CALL, _ENVIRONMENT, _STRING, _BYTECODE, _POINTER, _WEAK, _S4 = 1, 2, 6, 4, 9, 21, 22, 23, 25
_CHARACTER, _LIST, _EXPRESSION, _RAW, _ALTREP, _NULL, _REFERENCE = 16, 19, 20, 24, 238, 254, 255
_ATTRIBUTED_CELLS, _REPEATED_CELL, _FIRST_OF_REPEATED = (239, 240), 243, 244
_BUILTINS, _CELLS = (7, 8), (_PAIR, 3, 5, _CALL, 17)
_UNIQUE, _NAMED_ENVIRONMENTS = (241, 242, 250, 251, 252, 253), (247, 248, 249)
_NUMBERS = {10: ("logical", "i4"), 13: ("integer", "i4"), 14: ("double", "f8"), 15: ("complex", "c16")}
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15

# A step yields the steps that read its parts, and is sent their results. So no nesting exhausts Python's stack.
Step: TypeAlias = Generator[Any, Any, Any]


@dataclass(frozen=True, eq=False)
class RValue:
    """An R object. Its ``kind`` is what ``typeof`` gives for a vector, a list or NULL, and otherwise "other".

    ``values`` is an array, a range, or a list of strings or of objects. ``guessed`` is about the encoding of text.
    """

    kind: str
    values: Any = ()
    attributes: dict[str, "RValue"] = field(default_factory=dict)
    guessed: bool = False

    def __getitem__(self, name: str) -> "RValue":
        """An attribute, or NULL."""
        return self.attributes.get(name, NULL)

    def texts(self) -> list[str]:
        """The strings of a character vector, with "" for NA. None for any other object."""
        return [text or "" for text in self.values] if self.kind == "character" else []

    def inherits(self, *classes: str) -> bool:
        return not set(classes).isdisjoint(self["class"].texts())


NULL, _OTHER = RValue("NULL"), RValue("other")


class _Binary:
    def __init__(self, data: bytes, start: int, order: str) -> None:
        self._data, self._at, self._order = data, start, order
        self._integer = struct.Struct(f"{order}i").unpack_from

    def integer(self) -> int:
        self._at += 4
        value: int = self._integer(self._data, self._at - 4)[0]
        return value

    def string(self, length: int) -> bytes:
        self._at += length
        if length < 0 or self._at > len(self._data):
            raise EOFError("it ends within a string")
        return self._data[self._at - length : self._at]

    def numbers(self, kind: str, count: int) -> Any:
        values = np.frombuffer(self._data, self._order + kind, count, self._at)
        self._at += values.nbytes
        return values


class _Text:
    """The form that ``ascii = TRUE`` writes: a line for each number or string."""

    def __init__(self, data: bytes, start: int) -> None:
        self._lines = iter(data[start:].splitlines())

    def _line(self) -> bytes:
        if (line := next(self._lines, None)) is None:
            raise EOFError("it ends within an object")
        return line

    def integer(self) -> int:
        return NA_INTEGER if (line := self._line()) == b"NA" else int(line)

    def string(self, length: int) -> bytes:
        line = re.sub(rb"\\([\\?])", lambda found: b"?" if found[1] == b"?" else found[0], self._line())
        return codecs.decode(line, "unicode_escape").encode("latin-1")

    def numbers(self, kind: str, count: int) -> Any:
        if kind in ("i4", "u1"):
            return np.array(
                [self.integer() if kind == "i4" else int(self._line(), 16) for _ in range(count)], kind
            )
        lines = (self._line().decode() for _ in range(count * 2 if kind == "c16" else count))
        doubles = [
            np.nan if line == "NA" else float.fromhex(line) if "x" in line else float(line) for line in lines
        ]
        return np.array(doubles, dtype=np.float64).view(kind)


def unserialize(data: bytes, encoding: str | None) -> RValue:
    """The object in an .rds file, or the named list of those in an .RData file."""
    head = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", data)
    if head is None:
        raise ValueError("its header is incomplete")
    form, start = head[1], head.end()
    stream = _Text(data, start) if form == b"A" else _Binary(data, start, ">" if form == b"X" else "<")
    version, _, _ = stream.integer(), stream.integer(), stream.integer()
    if version not in (2, 3):
        raise NotImplementedError(f"version {version} is not supported")
    native = stream.string(stream.integer()).decode("latin-1") if version == 3 else None
    steps, result = [_Reader(stream, encoding or native).item()], None
    while steps:
        try:
            steps.append(steps[-1].send(result))
            result = None
        except StopIteration as done:
            steps.pop()
            result = done.value
    return result or NULL


class _Reader:
    def __init__(self, stream: _Binary | _Text, encoding: str | None) -> None:
        self._stream, self._encoding = stream, encoding
        self._seen: list[RValue] = []

    def item(self, flags: int | None = None) -> Step:
        stream = self._stream
        flags = stream.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind == _NULL or kind in _UNIQUE:
            return NULL if kind == _NULL else _OTHER
        if kind == _REFERENCE:
            return self._seen[(flags >> 8 or stream.integer()) - 1]
        if kind == _SYMBOL:
            self._seen.append(replace(self._strings(1), kind="other"))
            return self._seen[-1]
        if kind in _NAMED_ENVIRONMENTS:
            stream.integer()
            self._strings(stream.integer())
            self._seen.append(_OTHER)
            return _OTHER
        if kind == _ENVIRONMENT:
            stream.integer()
            self._seen.append(_OTHER)
            yield self._items(4)
            return _OTHER
        if kind in _CELLS:
            pairs = yield self._pairs(flags)
            return pairs if kind == _PAIR else _OTHER
        if kind == _ALTREP:
            about, state, attributes = yield self._items(3)
            return replace(_expanded(about, state), attributes=_by_tag(attributes))
        value = yield self._content(kind, flags)
        return replace(value, attributes=_by_tag((yield self.item()))) if flags & _HAS_ATTRIBUTES else value

    def _items(self, count: int) -> Step:
        items = []
        for _ in range(count):
            items.append((yield self.item()))
        return items

    def _content(self, kind: int, flags: int) -> Step:
        stream = self._stream
        if kind in _NUMBERS or kind == _RAW:
            name, layout = _NUMBERS.get(kind, ("raw", "u1"))
            return RValue(name, stream.numbers(layout, self._length()))
        if kind == _CHARACTER:
            return self._strings(self._length())
        if kind in (_LIST, _EXPRESSION):
            return RValue("list", (yield self._items(self._length())))
        if kind in (_POINTER, _WEAK):
            self._seen.append(_OTHER)
            yield self._items(2 if kind == _POINTER else 0)
        elif kind in _BUILTINS or kind == _STRING:
            if (length := stream.integer()) >= 0:
                stream.string(length)
        elif kind == _BYTECODE:
            stream.integer()
            yield self._bytecode()
        elif kind != _S4:
            raise ValueError(f"an object has the flags {flags:#x}, which R never writes")
        return _OTHER

    def _length(self) -> int:
        length = self._stream.integer()
        if length == -1:
            length = (self._stream.integer() << 32) + self._stream.integer() % 2**32
        if length < 0:
            raise ValueError("a vector has a negative length")
        return length

    def _strings(self, count: int) -> RValue:
        integer, string = self._stream.integer, self._stream.string
        known: dict[tuple[int, bytes], tuple[str, bool]] = {}
        texts: list[str | None] = []
        for _ in range(count):
            flags, length = integer(), integer()
            if length == -1:
                texts.append(None)
                continue
            key = flags, string(length)
            if key not in known:
                # R takes what is marked as Latin-1 for Windows-1252.
                marked = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self._encoding
                known[key] = decoded(key[1], marked)
            texts.append(known[key][0])
        return RValue("character", texts, guessed=any(guessed for _, guessed in known.values()))

    def _pairs(self, flags: int) -> Step:
        """A chain of cells, as a named list."""
        tags, values = [], []
        while flags & 0xFF in _CELLS:
            yield self._items(bool(flags & _HAS_ATTRIBUTES))
            tag = (yield self.item()) if flags & _HAS_TAG else NULL
            tags.append(tag.values[0] if tag.kind == "other" and tag.values else "")
            values.append((yield self.item()))
            flags = self._stream.integer()
        if (last := (yield self.item(flags))) is not NULL:
            tags.append("")
            values.append(last)
        return RValue("list", values, {"names": RValue("character", tags)})

    def _bytecode(self) -> Step:
        yield self.item()
        for _ in range(self._stream.integer()):
            kind = self._stream.integer()
            yield self._bytecode() if kind == _BYTECODE else self._constant(kind)

    def _constant(self, kind: int) -> Step:
        """Within byte code, cells have a layout of their own."""
        if kind == _FIRST_OF_REPEATED:
            _, kind = self._stream.integer(), self._stream.integer()
        if kind == _REPEATED_CELL:
            self._stream.integer()
        elif kind in (_PAIR, _CALL, *_ATTRIBUTED_CELLS):
            yield self._items(1 + (kind in _ATTRIBUTED_CELLS))
            yield self._constant(self._stream.integer())
            yield self._constant(self._stream.integer())
        else:
            yield self.item()


def _by_tag(pairs: RValue) -> dict[str, RValue]:
    return dict(zip(pairs["names"].texts(), pairs.values, strict=False))


def _expanded(about: RValue, state: RValue) -> RValue:
    """A vector that R saved in a compact form."""
    form, package = (symbol.values[0] for symbol in about.values[:2])
    if form in ("compact_intseq", "compact_realseq"):
        length, start, step = map(int, state.values)
        return RValue("integer" if "int" in form else "double", range(start, start + length * step, step))
    if form == "deferred_string":
        numbers, penalty = state.values
        whole = numbers.kind == "integer"
        return RValue("character", [_as_character(x, whole, int(penalty.values[0])) for x in numbers.values])
    if package == "base" and form.startswith("wrap_"):
        wrapped: RValue = state.values[0]
        return wrapped
    return state if package == "arrow" else _OTHER


def _as_character(number: Any, whole: bool, penalty: int) -> str | None:
    """R shows 15 digits, with an exponent where that is shorter by more than the ``scipen`` penalty."""
    if whole:
        return None if number == NA_INTEGER else str(number)
    if not np.isfinite(number := float(number)):
        return None if np.isnan(number) else "Inf" if number > 0 else "-Inf"
    rounded = float(f"{number:.15g}") + 0.0
    fixed, short = (
        np.format_float_positional(rounded, trim="-"),
        np.format_float_scientific(rounded, trim="-"),
    )
    return fixed if len(fixed) <= len(short) + penalty else short
