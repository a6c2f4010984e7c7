"""Read the values of --labels."""

from collections.abc import Sequence

from acupolicy.errors import InputError
from acupolicy.study.frames import spelling_in
from acupolicy.study.variable_labels import checked_labels


def labels_from(given: Sequence[str], columns: Sequence[str]) -> dict[str, str] | None:
    """Each COL=TEXT, parted at the last "=" that follows a column's name: both sides may hold one.

    >>> labels_from(["dx (choice=CHF)=Heart failure", "sex=1=male"], ["dx (choice=CHF)", "sex"])
    {'dx (choice=CHF)': 'Heart failure', 'sex': '1=male'}
    """
    labels = {}
    for text in given:
        pairs = [(text[:at].strip(), text[at + 1 :]) for at, char in enumerate(text) if char == "="]
        if not pairs:
            raise InputError(
                f'--labels takes COL=TEXT, as in --labels "pot1=Potassium, mmol/L", not {text!r}. '
                "Repeat the flag for each column."
            )
        known = [pair for pair in pairs if spelling_in(columns, pair[0]) in columns]
        name, label = known[-1] if known else pairs[0]
        labels[name] = label
    return checked_labels(labels, columns) or None
