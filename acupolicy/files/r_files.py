"""Find the data frame in a file that R wrote with saveRDS or save. Nothing in the file is run.

rdata parses the file. Its conversion is not used, because it drops labels, and fails on objects beside the table.
"""

import bisect
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.notes import Note
from acupolicy.common.text import listing
from acupolicy.errors import InputError
from acupolicy.files import limits
from acupolicy.files.stored import decoded

# rdata stops at some types, such as the unbound value in every glm. Each has a stand-in that is laid out alike.
_STAND_INS = {252: 254, 250: 254, 248: 249, 24: 9}
_UNKNOWN_TYPE = re.compile(r"(252|250|248) is not a valid|Type RObjectType.RAW")
_MAX_STAND_INS = 100  # Each takes several passes over the file.


@dataclass(frozen=True)
class RValue:
    """An R object. The ``values`` of a vector are a Series, and those of a list are a list of RValues."""

    values: Any = None
    attributes: dict[str, "RValue"] = field(default_factory=dict)

    def __getitem__(self, name: str) -> "RValue":
        """An attribute, which is empty if there is none."""
        return self.attributes.get(name, RValue([]))

    def texts(self) -> list[str]:
        return [own if isinstance(own, str) else "" for own in (() if self.values is None else self.values)]

    def inherits(self, *classes: str) -> bool:
        return not set(classes).isdisjoint(self["class"].texts())


def read_frame(
    data: bytes, name: str, wanted: str | int | None, encoding: str | None, notes: list[Note]
) -> tuple[RValue, int]:
    """The file's only data frame, or the ``wanted`` one, and its number of rows."""
    try:
        parsed = _parsed(data)
        _check_symbols(parsed.object)
    except (ValueError, NotImplementedError, RecursionError, AssertionError, IndexError) as error:
        raise InputError(
            f"{name} is damaged or cut short, or holds an R object that cannot be read ({error}). "
            "In R, save the data frame alone, with saveRDS."
        ) from error
    reader = _Reader(name, encoding or parsed.extra.encoding, notes)
    if reader.is_frame(parsed.object):
        return reader.frame(parsed.object)
    frames = {title: item for title, item in reader.items(parsed.object) if reader.is_frame(item)}
    if not frames:
        raise InputError(f"{name} holds no data frame. In R, save one with saveRDS(as.data.frame(x), file).")
    title = next(iter(frames)) if wanted is None and len(frames) == 1 else str(wanted)
    if title not in frames:
        raise InputError(f"{name} holds the data frames {listing(frames, 20)}. Choose one with --sheet.")
    return reader.frame(frames[title])


def _parsed(data: bytes) -> Any:
    from rdata.parser import parse_data

    def stops_before(end: int) -> bool:
        try:
            parse_data(data[:end], expand_altrep=False)
        except Exception as error:
            return _UNKNOWN_TYPE.match(str(error)) is not None
        return False

    for _ in range(_MAX_STAND_INS):
        try:
            return parse_data(data, expand_altrep=False)
        except (ValueError, NotImplementedError) as error:
            if not (found := _UNKNOWN_TYPE.match(str(error))) or b"X\n" not in data[:7]:
                raise
            # The same bytes may be data. The type is the first of them at which parsing stops.
            unknown = int(found[1] or 24)
            ends = [own.end() for own in re.finditer(rb"\x00[\x00-\x03]\x%02x" % unknown, data)]
            end = ends[bisect.bisect_left(ends, True, key=stops_before)]
            data = data[: end - 1] + bytes([_STAND_INS[unknown]]) + data[end:]
    return parse_data(data, expand_altrep=False)


def _check_symbols(root: Any) -> None:
    """rdata invents a symbol in a compiled function that holds another, and then misnames later attributes."""
    nodes = [root]
    while nodes:
        if isinstance(node := nodes.pop(), list | tuple):
            nodes += node
        elif hasattr(node, "hash_table"):  # An environment's content.
            nodes += [node.enclosure, node.frame, node.hash_table]
        elif hasattr(node, "info") and node.info.type.name != "STR":
            if node.info.type.name == "SYM" and node.value.info.type.name != "CHAR":
                raise NotImplementedError("a compiled function that holds another")
            nodes += [node.value, node.tag, node.attributes]


@dataclass(frozen=True)
class _Reader:
    """Turns rdata's nodes into RValues."""

    file: str
    encoding: str | None
    notes: list[Note]

    def items(self, node: Any) -> Iterator[tuple[str, Any]]:
        """The named nodes of a list, or of a chain of pairs such as a workspace or an object's attributes."""
        if node is not None and node.info.type.name == "VEC":
            names = self.attribute(node, "names").texts()
            yield from (((names and names[at]) or str(at + 1), item) for at, item in enumerate(node.value))
        while node is not None and node.info.type.name == "LIST" and node.tag is not None:
            yield self._text((node.tag.referenced_object or node.tag).value) or "", node.value[0]
            node = node.value[1]

    def attribute(self, node: Any, name: str) -> RValue:
        return self.value(dict(self.items(node.attributes)).get(name))

    def is_frame(self, node: Any) -> bool:
        return node.info.type.name == "VEC" and "data.frame" in self.attribute(node, "class").texts()

    def frame(self, node: Any) -> tuple[RValue, int]:
        names = pd.Series(self.attribute(node, "row.names").values)
        # Automatic row names are saved as NA and their count, which may be negated.
        rows = abs(int(names[1])) if len(names) == 2 and pd.isna(names[0]) else len(names)
        limits.check_shape(rows, len(node.value), self.file)
        return self.value(node), rows

    def value(self, node: Any) -> RValue:
        kind = "NILVALUE" if node is None else node.info.type.name
        if kind == "ALTREP":
            values, attributes = self._compact(*node.value[:2]), node.value[2]
        elif kind == "VEC":
            values, attributes = list(map(self.value, node.value)), node.attributes
        elif kind == "STR":
            values, attributes = pd.Series(list(map(self._text, node.value)), dtype=object), node.attributes
        elif kind in ("LGL", "INT", "REAL"):
            dtype = {"LGL": "boolean", "INT": "Int64", "REAL": "float64"}[kind]
            values, attributes = pd.Series(np.ma.getdata(node.value), dtype=dtype), node.attributes
            values = values.mask(node.value.mask) if np.ma.is_masked(node.value) else values
        else:
            return RValue([] if kind == "NILVALUE" else None)
        return RValue(values, {key: self.value(own) for key, own in self.items(attributes)})

    def _text(self, node: Any) -> str | None:
        marked = (
            "cp1252" if node.info.gp & 4 else "utf-8" if node.info.gp & 8 else None
        )  # R's latin1 and UTF-8.
        return None if node.value is None else decoded(node.value, marked or self.encoding, self.notes)

    def _compact(self, info: Any, state: Any) -> Any:
        """A vector that R stores as a recipe. rdata would build 1:2e9 unasked, and spell numbers unlike R."""
        recipe = self._text((info.value[0].referenced_object or info.value[0]).value) or ""
        if recipe.startswith("compact_"):
            length, start, step = map(int, state.value)
            limits.check_shape(length, 1, self.file)
            return pd.Series(start + step * np.arange(length), dtype="Int64")
        if recipe == "deferred_string":
            return (
                self.value(state.value[0])
                .values.astype(object)
                .map(_as_character, na_action="ignore")
                .astype(object)
            )
        return self.value(state.value[0]).values if recipe.startswith("wrap_") else None


def _as_character(number: float) -> str:
    """R gives a double 15 digits, in the shorter notation."""
    if isinstance(number, int):
        return str(number)
    rounded = float(f"{number:.15g}")
    return min(
        np.format_float_positional(rounded, trim="-"), np.format_float_scientific(rounded, trim="-"), key=len
    )
