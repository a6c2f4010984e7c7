"""What a column's name says of its values."""

import re

_ID_WORD = re.compile(
    r"(?i)(^|[\W_])(id|ptid|pid|mrn|uuid|rowid|rownames?|index|no|nr)$|^(id|unnamed)([\W_]|$)"
)
_CAMEL_ID = re.compile(r"[a-z](ID|Id)$")
_PLACES = (
    "site|cent(er|re)|hosp(ital)?|clinic|practice|provider|physician|doctor|surgeon|facility|ward|school|village"
    "|region|district|county|country|cluster|inst(itution)?|zip|postcode"
)
_CODE = re.compile(rf"((study|trial|treating) )?({_PLACES}) ?(id|no|nr|num|number|code|cd)?|.* (code|cd)|npi")


def is_named_like_id(name: str) -> bool:
    """Whether a name such as ``patient_id`` says that the values are labels, not measurements."""
    match = _ID_WORD.search(name)
    # "Charlson index" and "drug no" are measurements; the bare words are not.
    ambiguous = match is not None and (match[2] or "").lower() in ("index", "no", "nr") and match.start() > 0
    return (match is not None and not ambiguous) or _CAMEL_ID.search(name) is not None


def is_named_like_code(name: str) -> bool:
    """Whether whole numbers under this name stand for places or people.

    >>> [is_named_like_code(name) for name in ("SITEID", "Hospital no.", "provider_id", "hospital_days")]
    [True, True, True, False]
    """
    words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()
    return is_named_like_id(name) or _CODE.fullmatch(words) is not None
