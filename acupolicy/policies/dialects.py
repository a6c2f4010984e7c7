"""How each database is asked for a cell as text, as a number or as a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from acupolicy.common import checks
from acupolicy.data.columns import label_of
from acupolicy.files.cells import marker_numbers

_DECIMALS = 7


@dataclass(frozen=True)
class Dialect:
    """Templates in which {name} is the column, and {text} its cell as trimmed text.

    ``number`` and ``microseconds`` (since 1970, UTC) give NULL for a missing cell, whatever the column's type.
    Without them, the column is compared as it is. ``days`` rounds {microseconds} down to whole days.
    A cell that holds one of the ``markers`` is read as NULL.
    """

    text: str
    number: str | None = None
    microseconds: str | None = None
    days: str = "FLOOR({microseconds} / 86400E6)"
    quote: str = '"'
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
        listed = quoted(dict.fromkeys([*(marker.strip() for marker in self.markers), *spellings]))
        return f"CASE WHEN {text} IN ({listed}) THEN NULL ELSE {column} END"

    def read(self, template: str, name: str, width: int = 0) -> str:
        """A template filled in for a column, whose labels may be ``width`` letters long."""
        column = self.cell(name)
        return template.format(name=column, text=self.text.format(name=column, width=max(255, 2 * width)))


_BLANKS = "' ' || CHR(9) || CHR(10) || CHR(13) || CHR(160)"
_ZONED = "':[0-9.]+ ?(Z|[+-][0-9:]+)$'"
_DATED = "'^[0-9]+-'"
# PostgreSQL writes a date in JSON as ISO text, whatever the connection's DateStyle.
_ISO = f"TRIM(TO_JSONB({{name}}) #>> ARRAY[]::TEXT[], {_BLANKS})"

DIALECTS = {
    # CHAR is the one type of text that every database casts to.
    "standard": Dialect(text="TRIM(CAST({name} AS CHAR({width})))"),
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


def quoted(texts: Iterable[str]) -> str:
    return ", ".join("'" + text.replace("'", "''") + "'" for text in texts)
