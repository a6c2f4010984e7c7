"""What a column's name says of its values."""

import re

_ID_WORD = re.compile(
    r"(?i)(^|[\W_])(id|ptid|pid|mrn|uuid|rowid|rownames?|index|no|nr)$|^(id|unnamed)([\W_]|$)"
)
_CAMEL_ID = re.compile(r"[a-z](ID|Id)$")
_SITES = (
    "site|cent(er|re)|hosp(ital)?|clinic|practice|provider|physician|doctor|surgeon|facility|school|village|cluster"
    "|inst(itution)?|cntr|investigator|invid|invnam|nhs trust|(trust|ctr|inv)(?= ?(id|no|nr|num|code|cd|name))"
)
# What a site did in the study, or what sort it is. "Tumour" and "primary" would make it a part of the body.
_OF_STUDY = (
    "((study|trial|treating|recruit(ing|ment)|enrol(ling|l?ment)|randomi[sz](ing|ation)|participating"
    "|investigat(or|ional)|admitting|gp|general(?= ?practice)|nhs) ?)?"
)
# These also name measurements: a score of trust, and the cardiothoracic ratio or click-through rate.
_SITES_OR_SCORES = "trust|ctr"
_AREAS = "ward|region|district|county|country|zip|postcode"
_NUMBER = "id|no|nr|num|number|code|cd"
_CODE = re.compile(rf"{_OF_STUDY}({_SITES}|{_AREAS}) ?({_NUMBER})?|.* (code|cd)|npi")
_PEOPLE = (
    "patient|pat|pt|p|u?subj(ect)?|person|participant|individual|respondent|customer|user|member|record|case"
)
_PERSON = re.compile(
    rf"(unique |study )?({_PEOPLE}) ?({_NUMBER})|patient|subject|person|participant|id|mrn|uuid"
)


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
    return is_named_like_id(name) or _CODE.fullmatch(_words(name)) is not None


def is_named_like_site(name: str, many: bool) -> bool:
    """Whether labels under this name are a study's sites. A few regions or wards are a trait like any other.

    >>> [is_named_like_site(name, many=False) for name in ("HOSPNUM", "site_name", "region", "tumour_site")]
    [True, True, False, False]
    """
    places = f"{_SITES}|{_AREAS}|{_SITES_OR_SCORES}" if many else _SITES
    return bool(re.fullmatch(rf"{_OF_STUDY}({places}) ?({_NUMBER}|name)?|npi", _words(name)))


def is_named_like_site_or_score(name: str) -> bool:
    """Whether only the values can tell which this is."""
    return re.fullmatch(_SITES_OR_SCORES, _words(name)) is not None


def is_named_like_person(name: str) -> bool:
    """Whether the values under this name say who somebody is.

    >>> [is_named_like_person(name) for name in ("USUBJID", "patient_no", "ID", "site_id")]
    [True, True, True, False]
    """
    return _PERSON.fullmatch(_words(name)) is not None


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()
