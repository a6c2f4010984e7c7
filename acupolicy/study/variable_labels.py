"""Variable labels: the words that say what a column means."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from acupolicy.common.text import suggestion
from acupolicy.errors import InputError
from acupolicy.study.frames import spelling_in


def carried_labels(frame: pd.DataFrame) -> dict[str, str]:
    """The labels in ``attrs["labels"]``. Other code may use that key too, so what is not text is passed over."""
    found = frame.attrs.get("labels")
    pairs = found.items() if isinstance(found, Mapping) else ()
    return {str(name): label.strip() for name, label in pairs if isinstance(label, str)}


def checked_labels(labels: Any, available: Sequence[str]) -> dict[str, str]:
    """The user's labels, under the table's own spelling of each name."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping | pd.Series):
        raise InputError(
            'labels must map columns to words, as in {"pot1": "Potassium, mmol/L"}, not '
            f"{type(labels).__name__}."
        )
    checked = {}
    for given, label in labels.items():
        name = spelling_in(available, str(given))
        if name not in available:
            raise InputError(f"Unknown column {given!r} in labels. {suggestion(given, available)}")
        if not isinstance(label, str):
            raise InputError(f'The label of {name!r} must be text, not {label!r}. For no label, give "".')
        checked[name] = label.strip()
    return checked
