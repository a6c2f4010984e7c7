"""How each database is asked for a cell as text, as a number or as a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from acupolicy.common import checks
from acupolicy.common.numerals import MISSING, marker_numbers
from acupolicy.study.columns import label_of

_DECIMALS = 7  # A marker such as -99 is also matched with up to six zeros after its point.
# Marks the line breaks of the layout until the end, because a label or a name may hold breaks of its own.
BREAK = "\0"


@dataclass(frozen=True)
class Dialect:
    """Templates in which {name} is the column, {text} its cell as trimmed text, and {own} its name as text.

    ``number`` and ``microseconds`` (since 1970, UTC) give NULL for a missing cell, whatever the column's type.
    ``days`` rounds {microseconds} down to whole days. A cell that holds one of the ``markers`` is read as NULL.
    ``refuses_absent`` says that the database itself is sure to refuse a column that does not exist.
    """

    text: str
    number: str
    microseconds: str | None = None
    days: str = "FLOOR({microseconds} / 86400E6)"
    quote: str = '"'
    refuses_absent: bool = True
    markers: Sequence[str] = ()

    def identifier(self, name: str) -> str:
        return self.quote + name.replace(self.quote, 2 * self.quote) + self.quote

    def cell(self, name: str) -> str:
        """The column, with NULL for each marker. It is compared as text, so that the column may have any type."""
        column = self.identifier(name)
        if not self.markers:
            return column
        text, numbers = self.text.format(name=column, width=255), map(label_of, marker_numbers(self.markers))
        # A number may be stored with zeros after its point.
        spellings = (
            own + "." * (zeros and "." not in own) + "0" * zeros
            for own in numbers
            for zeros in range(_DECIMALS)
        )
        listed = quoted(dict.fromkeys([*(marker.strip() or " " for marker in self.markers), *spellings]))
        return f"CASE WHEN {text} IN ({listed}) THEN NULL ELSE {column} END"

    def read(self, template: str, name: str, width: int = 0) -> str:
        """A template filled in for a column, whose labels may be ``width`` letters long."""
        column = self.cell(name)
        text = self.text.format(name=column, width=max(255, 2 * width))
        return template.format(name=column, text=text, own=quoted([name.strip(" ") or " "]))


def quoted(texts: Iterable[str]) -> str:
    return ", ".join("'" + text.replace("'", "''") + "'" for text in texts)


def case(branches: Iterable[tuple[str, str]], otherwise: str | None = None) -> str:
    lines = [f"WHEN {test} THEN {result}" for test, result in branches]
    lines += [] if otherwise is None else [f"ELSE {otherwise}"]
    return BREAK.join(["CASE", *lines]).replace(BREAK, f"{BREAK}    ") + f"{BREAK}END"


# The standard form uses only what the databases share. It never holds '', which Oracle takes for NULL.
# SQLite casts any text to a number, and takes an absent column in double quotes for its name as text, so both
# must be made errors. The one error that every database can raise is an ESCAPE of more than one character.
_STOP = (
    "{text} LIKE '%' ESCAPE ({text} || '!') /* an error, unless blank: unreadable cell or no such column */",
    "NULL",
)
COLUMN_EXISTS = "'!' LIKE '%' ESCAPE CASE {text} WHEN {own} THEN 'no such column' ELSE '!' END"
# PostgreSQL and DuckDB keep NaN apart from NULL.
_NO_VALUES = sorted({word.lower() for word in MISSING if word} | {"-nan"})
_NO_VALUE = (f"LOWER({{text}}) IN ({quoted(_NO_VALUES)}) AND {{text}} <> {{own}}", "NULL")
_CAST = "CAST({name} AS DOUBLE PRECISION)"
_IS_NUMBER = (
    f"SUBSTR(LTRIM({{text}}, '+-.'), 1, 1) BETWEEN '0' AND '9'{BREAK}    AND '#' || "
    "RTRIM(LTRIM(LTRIM(LOWER({text}), '+-'), '.0123456789'), '0123456789') IN ('#', '#e', '#e+', '#e-')"
)
# SQLite casts an infinity that is stored as text to 0.
_IS_INFINITE = f"CASE WHEN LTRIM(LOWER({{text}}), '+-') IN ('inf', 'infinity') THEN {_CAST} END <> 0"
_IS_ISO = "{text} LIKE '____-__-__%'"
_IS_UTC = "'#' || LTRIM(SUBSTR({text}, 11), ' T:.0123456789') IN ('#', '#Z', '#UTC', '#+00', '#+00:00')"
# As text these two ends are in the wrong order, so only a column of dates or times has cells between them.
_IS_TYPED = "{name} BETWEEN '1700-01-01' AND '02200-01-01'"
_CLOCK = (
    "SUBSTR(RTRIM(REPLACE(REPLACE(REPLACE({text}, 'T', ' '), '+00:00', ' '), '+00', ' '), ' ZUC'), 1, 26)"
)
# A time is in one of these, and the other is NULL: as ISO text, or as it is where the database writes it otherwise.
COMPARABLE_TIMES = (
    case([(f"{_IS_ISO} AND {_IS_UTC}", _CLOCK), (f"{_IS_TYPED} AND {_IS_UTC}", "NULL"), _NO_VALUE, _STOP]),
    f"CASE WHEN NOT {_IS_ISO} AND {_IS_TYPED} THEN {{name}} END",
)

_BLANKS = "' ' || CHR(9) || CHR(10) || CHR(13) || CHR(160)"
_ZONED = "':[0-9.]+ ?(Z|[+-][0-9:]+)$'"
_DATED = "'^[0-9]+-'"
# PostgreSQL writes a date in JSON as ISO text, whatever the connection's DateStyle.
_ISO = f"TRIM(TO_JSONB({{name}}) #>> ARRAY[]::TEXT[], {_BLANKS})"

DIALECTS = {
    # CHAR is the one type of text that every database casts to.
    "standard": Dialect(
        text="TRIM(CAST({name} AS CHAR({width})))",
        number=case([(_IS_NUMBER, _CAST), (_IS_INFINITE, _CAST), _NO_VALUE, _STOP]),
        refuses_absent=False,
    ),
    "sqlite": Dialect(
        text="TRIM(CAST({name} AS TEXT), CHAR(32, 9, 10, 13, 160))",
        # Text equals its own cast only if all of it is a number.
        number="CASE WHEN TYPEOF({name}) <> 'text' THEN CAST({name} AS REAL) "
        "WHEN CAST({text} AS NUMERIC) = {text} || '' THEN CAST({text} AS REAL) END",
        # SQLite rounds times to milliseconds, so the fraction of a second is taken out and read apart.
        microseconds="(STRFTIME('%s', SUBSTR({text}, 1, 19) || LTRIM(SUBSTR({text}, 20), '.0123456789')) * 1000000 "
        "+ CASE WHEN SUBSTR({text}, 20, 1) = '.' "
        "THEN CAST(ROUND(SUBSTR({text}, 20, 7) * 1E6) AS INTEGER) ELSE 0 END)",
        # Not every build has FLOOR, and division rounds toward zero, so the count starts before any date.
        days="(({microseconds} + 1000000 * 86400000000) / 86400000000 - 1000000)",
        # SQLite takes an unknown name in double quotes for text, and decides with it. In these, it is an error.
        quote="`",
    ),
    "duckdb": Dialect(
        text=f"TRIM(CAST({{name}} AS TEXT), {_BLANKS})",
        number="NULLIF(TRY_CAST({name} AS DOUBLE), CAST('NaN' AS DOUBLE))",
        microseconds=f"CASE WHEN REGEXP_MATCHES({{text}}, {_ZONED}) THEN EPOCH_US(TRY_CAST({{text}} AS TIMESTAMPTZ)) "
        "ELSE EPOCH_US(TRY_CAST({text} AS TIMESTAMP)) END",
    ),
    "postgresql": Dialect(
        text=f"TRIM(CAST({{name}} AS TEXT), {_BLANKS})",
        number="CASE WHEN {text} ~* '^[+-]?(([0-9]+[.]?[0-9]*|[.][0-9]+)(e[+-]?[0-9]+)?|inf|infinity)$' "
        "THEN CAST({text} AS DOUBLE PRECISION) END",
        microseconds=f"ROUND(1E6 * CASE WHEN {_ISO} ~ {_ZONED} THEN EXTRACT(EPOCH FROM CAST({_ISO} AS TIMESTAMPTZ)) "
        f"WHEN {_ISO} ~ {_DATED} THEN EXTRACT(EPOCH FROM CAST({_ISO} AS TIMESTAMP)) END)",
    ),
}


def dialect_named(name: str, markers: Sequence[str] = ()) -> Dialect:
    return replace(DIALECTS[checks.one_of(name, "dialect", DIALECTS)], markers=markers)
