"""Keep the labels in an R file, which rdata's conversion would drop."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

_OF_COLUMNS = "acupolicy.labels"


def expose_labels(rdata: Any, root: Any) -> None:
    """Rewrite a parsed file so that value labels and variable labels reach the constructors."""
    kinds, pending = rdata.parser.RObjectType, [root]
    while pending:
        node = pending.pop()
        if node.attributes is not None:
            pending.append(node.attributes)
        if node.info.type in (kinds.LIST, kinds.VEC):
            pending.extend(node.value)
        if node.info.type == kinds.LIST and _tag(node) in (b"labels", b"variable.labels"):
            _keep_names(kinds, node.value[0])
        elif node.info.type == kinds.VEC and (row_names := _attribute(kinds, node, b"row.names")):
            _gather_labels(kinds, node, row_names)


def variable_labels(titles: Sequence[str], attrs: Mapping[str, Any]) -> list[str]:
    """Each column's own `label` (haven, Hmisc), or else the one that foreign keeps on the data frame."""
    found = [""] * len(titles)
    for key in (_OF_COLUMNS, "variable.labels", "var.labels"):
        labels = attrs.get(key)
        if isinstance(labels, Mapping):
            labels = [labels.get(title) for title in titles]
        # Labels without names no longer line up once columns have been added or dropped.
        if isinstance(labels, list | np.ndarray) and len(labels) == len(titles):
            found = [first or _text(label) for first, label in zip(found, labels, strict=True)]
    return found


def _text(label: Any) -> str:
    if isinstance(label, np.ndarray) and label.size == 1:
        label = label.item()
    return label.strip() if isinstance(label, str) else ""


def _symbol(entry: Any) -> Any:
    return entry.tag and (entry.tag.referenced_object or entry.tag)


def _tag(entry: Any) -> Any:
    symbol = _symbol(entry)
    return symbol and getattr(symbol.value, "value", None)


def _attribute(kinds: Any, node: Any, name: bytes) -> Any:
    """The entry of an object's attributes that has this name, or None."""
    entry = node.attributes
    while entry is not None and entry.info.type == kinds.LIST:
        if _tag(entry) == name:
            return entry
        entry = entry.value[1]
    return None


def _keep_names(kinds: Any, vector: Any) -> None:
    """Turn a named vector into a named list, whose names survive conversion."""
    if vector.info.type in (kinds.INT, kinds.REAL, kinds.STR):
        bare = replace(vector, attributes=None)
        vector.value = [replace(bare, value=bare.value[at : at + 1]) for at in range(len(bare.value))]
        vector.info = replace(vector.info, type=kinds.VEC)


def _gather_labels(kinds: Any, frame: Any, model: Any) -> None:
    """List the columns' labels in a new attribute of their data frame, made like its attribute ``model``."""

    def new(kind: Any, value: Any) -> Any:
        info = replace(frame.info, type=kind, object=False, attributes=False)
        return replace(frame, info=info, value=value, attributes=None)

    entries = [_attribute(kinds, column, b"label") for column in frame.value]
    labels = new(kinds.VEC, [entry.value[0] if entry else new(kinds.NILVALUE, None) for entry in entries])
    symbol = _symbol(model)
    tag = replace(symbol, value=replace(symbol.value, value=_OF_COLUMNS.encode()))
    frame.attributes = replace(model, tag=tag, value=(labels, frame.attributes))
