"""The parts of a rule as SQL. No condition here is true of a missing cell, unless it asks for just that."""

import re
from collections.abc import Iterable, Sequence

from acupolicy.common.text import printable
from acupolicy.data.columns import SECONDS_PER_DAY, Column, label_of
from acupolicy.data.precision import Margin
from acupolicy.data.terms import Term
from acupolicy.errors import InputError
from acupolicy.policies.dialects import Dialect, quoted
from acupolicy.policies.nodes import Decision, Question, TreeNode

_LABELLED = ("boolean", "category", "ordered")
_TRUTHS = (("false", "f", "no", "n", "0"), ("true", "t", "yes", "y", "1"))
# PostgreSQL and DuckDB keep NaN apart from NULL, and put it above all numbers.
_NO_NUMBER = ("", "nan", "-nan")
_EXACT_IN_SINGLE = 2**24
# Marks the line breaks of the layout until the end, because a label or a name may hold breaks of its own.
_BREAK = "\0"


def commented(expression: str, caption: str, columns: Iterable[Column], results: Iterable[str] = ()) -> str:
    """A finished expression, under its caption, the labels of its columns, and what its ``results`` mean."""
    key = [f'"{column.name}": {column.label}' for column in columns if column.title != column.name]
    lines = [f"-- {printable(line)}" for line in (caption, *key, *results)]
    return "\n".join([*lines, *expression.split(_BREAK), ""])


def case(branches: Iterable[tuple[str, str]], otherwise: str) -> str:
    lines = [*(f"WHEN {test} THEN {result}" for test, result in branches), f"ELSE {otherwise}"]
    return _BREAK.join(["CASE", *lines]).replace(_BREAK, f"{_BREAK}    ") + f"{_BREAK}END"


def of_tree(node: TreeNode, dialect: Dialect) -> str:
    if isinstance(node, Decision):
        return str(node.action)
    # The side that takes missing values goes under ELSE.
    left = not node.question.missing_left
    then, otherwise = (node.left, node.right) if left else (node.right, node.left)
    return case([(side(node.question, left, dialect), of_tree(then, dialect))], of_tree(otherwise, dialect))


def sum_exceeds(products: Sequence[tuple[float, str]], threshold: float) -> str:
    """Whether a sum is above a threshold. It is added up in double precision, in the order of `predict`."""
    if not products:
        return str(int(threshold < 0))
    parts = [f"CAST({_number_literal(weight)} AS DOUBLE PRECISION) * {term}" for weight, term in products]
    return case([(f"{f'{_BREAK}    + '.join(parts)}{_BREAK}    > {_number_literal(threshold)}", "1")], "0")


def of_term(term: Term, column: Column, dialect: Dialect) -> str:
    if term.fill is not None:
        return f"COALESCE({_encoded(column, dialect)}, {_number_literal(term.fill)})"
    if term.level is None:
        return f"CASE WHEN {is_present(column, dialect)} THEN 0 ELSE 1 END"
    return f"CASE WHEN {_is_among(column, [term.level], dialect)} THEN 1 ELSE 0 END"


def side(question: Question, left: bool, dialect: Dialect) -> str:
    """True of the rows on one side of a question."""
    column, cut = question.column, question.threshold
    if question.level is not None:
        equal = _is_among(column, [question.level], dialect)
        return equal if left else f"{is_present(column, dialect)} AND NOT ({equal})"
    if cut is None:
        return is_present(column, dialect)
    if column.kind in _LABELLED:
        return _is_among(column, [code for code in _codes(column) if (code <= cut) == left], dialect)
    if column.kind == "number":
        return _number_side(column, cut, question.margin, left, dialect)
    return _guarded(column, _time_test(column, "<" if left else ">=", _after(column, cut), dialect), dialect)


def within(column: Column, span: Margin | None, dialect: Dialect) -> str:
    """True of the rows of one group. Without a span, those are the missing."""
    if span is None:
        return f"CASE WHEN {is_present(column, dialect)} THEN 1 ELSE 0 END = 0"
    if column.kind in _LABELLED:
        return _is_among(column, [int(span.low)], dialect)
    if column.kind == "number":
        test = f"= {_number_literal(span.low)}" if span.low == span.high else _between(span)
        return _guarded(column, f"{_number(column, dialect)} {test}", dialect)
    ends = ((">=", span.low), ("<", _after(column, span.high)))
    return " AND ".join(_time_test(column, sign, end, dialect) for sign, end in ends)


def is_present(column: Column, dialect: Dialect) -> str:
    if column.kind == "category":
        blanks = _NO_NUMBER if _has_numerals(column) else [""]
        return f"LOWER({_text(column, dialect)}) NOT IN ({quoted(blanks)})"
    if column.kind in _LABELLED:  # A label that has no place in the order counts as missing.
        return _is_among(column, _codes(column), dialect)
    if _is_unread(column, dialect):
        return f"LOWER({_text(column, dialect)}) NOT IN ({quoted(_NO_NUMBER)})"
    read = _number if column.kind == "number" else _microseconds
    return f"{read(column, dialect)} IS NOT NULL"


def _is_unread(column: Column, dialect: Dialect) -> bool:
    """Whether a column of numbers or times is compared as it is, with any NaN or blank text in it."""
    return (dialect.number if column.kind == "number" else dialect.microseconds) is None


def _guarded(column: Column, test: str, dialect: Dialect) -> str:
    return f"{test} AND {is_present(column, dialect)}" if _is_unread(column, dialect) else test


def _encoded(column: Column, dialect: Dialect) -> str:
    """The number that `predict` has for a cell, or NULL."""
    if column.kind in _LABELLED:
        places = (f"WHEN {_is_among(column, [code], dialect)} THEN {code}" for code in _codes(column))
        return f"CASE {' '.join(places)} END"
    if column.kind == "number":
        number = _number(column, dialect)
        is_unread = _is_unread(column, dialect)
        return f"CASE WHEN {is_present(column, dialect)} THEN {_double(number)} END" if is_unread else number
    if column.kind == "datetime":
        return f"{_double(_microseconds(column, dialect))} / 1E6"
    return f"{_double(dialect.days.format(microseconds=_microseconds(column, dialect)))} * {SECONDS_PER_DAY}"


def _number(column: Column, dialect: Dialect) -> str:
    number = dialect.read(dialect.number or "{name}", column.name)
    if dialect.number is None or not column.zero_one:
        return number
    return f"CASE LOWER({_text(column, dialect)}) WHEN 'false' THEN 0 WHEN 'true' THEN 1 ELSE {number} END"


def _number_side(column: Column, cut: float, margin: Margin | None, left: bool, dialect: Dialect) -> str:
    number, limit = _number(column, dialect), _number_literal(cut)
    if margin is not None and margin.low <= cut:
        limit, margin = f"{_number_literal(margin.high)} /* {cut!r} */", None
    # NaN and blank text sort above the numbers, so only the upper side needs a guard.
    if left:
        return f"{number} <= {limit}" + ("" if margin is None else f" OR {number} {_between(margin)}")
    test = f"{number} > {limit}" + ("" if margin is None else f" AND {number} NOT {_between(margin)}")
    return _guarded(column, test, dialect)


def _between(margin: Margin) -> str:
    return f"BETWEEN {_number_literal(margin.low)} AND {_number_literal(margin.high)}"


def _double(expression: str) -> str:
    return f"CAST({expression} AS DOUBLE PRECISION)"


def _number_literal(value: float) -> str:
    """An exponent makes a literal double precision. DuckDB would round any other to the type of the column."""
    text = label_of(float(value)).upper()
    return text if "E" in text or (value % 1 == 0 and abs(value) <= _EXACT_IN_SINGLE) else f"{text}E0"


def _after(column: Column, moment: float) -> float:
    """The first moment that is later. All of a day counts as that date."""
    if column.kind == "date":
        return moment - moment % SECONDS_PER_DAY + SECONDS_PER_DAY
    return (round(moment * 1e6) + 1) / 1e6


def _microseconds(column: Column, dialect: Dialect) -> str:
    if dialect.microseconds is None:
        raise InputError(
            f"This rule computes with the dates in {column.name!r}, which standard SQL cannot do. Name the "
            "database with dialect= (--dialect): sqlite, duckdb or postgresql."
        )
    return dialect.read(dialect.microseconds, column.name)


def _time_test(column: Column, sign: str, moment: float, dialect: Dialect) -> str:
    if _is_unread(column, dialect):
        return f"{dialect.cell(column.name)} {sign} {quoted([column.show(moment)])}"
    return f"{_microseconds(column, dialect)} {sign} {round(moment * 1e6)} /* {column.show(moment)} */"


def _codes(column: Column) -> range:
    return range(2 if column.kind == "boolean" else len(column.levels))


def _is_among(column: Column, codes: Sequence[int], dialect: Dialect) -> str:
    """Labels are compared as text, so that the column may have any type."""
    text = _text(column, dialect)
    if not codes:
        return "1 = 0"
    if column.kind == "boolean":
        words = f"LOWER({text}) IN ({quoted(word for code in codes for word in _TRUTHS[code])})"
        return "(" + " OR ".join([words, *(f"{text} LIKE '{code}.0%'" for code in codes)]) + ")"
    labels = [column.levels[code] for code in codes]
    if _has_numerals(column):
        # A zero at the end means nothing after a point. With each zero as a space, TRIM can drop those.
        spaced = f"RTRIM(REPLACE({text}, '0', ' '))"
        bare = f"CASE WHEN {text} LIKE '%.%' THEN REPLACE({spaced}, ' ', '0') ELSE {text} END"
        numerals = [form for label in labels for form in (label, *[f"{label}."] * ("." not in label))]
        return f"{bare} IN ({quoted(numerals)})"
    # As in `predict`, a label is the level that is spelled just so, or else the first that differs in case alone.
    first = {level.casefold(): level for level in reversed(column.levels)}
    loose = [label for label in labels if first[label.casefold()] == label]
    rivals = [level for level in column.levels if level not in labels and first[level.casefold()] in loose]
    tests = [f"{text} IN ({quoted(exact)})"] if (exact := [x for x in labels if x not in loose]) else []
    if loose:
        forms = ", ".join(dict.fromkeys(form for label in loose for form in _lowered(label)))
        tests.append(f"LOWER({text}) IN ({forms})" + f" AND {text} NOT IN ({quoted(rivals)})" * bool(rivals))
    return tests[0] if len(tests) == 1 else f"({' OR '.join(tests)})"


def _lowered(label: str) -> list[str]:
    """What LOWER makes of a label's spellings. Some databases lower only A to Z, so the usual ones are all named."""
    if label.isascii():
        return [quoted([form]) for form in (label.lower(), *[f"{label}.0"] * label.isdigit())]
    spellings = (label, label.lower(), label.upper(), label.title(), label.capitalize())
    return [f"LOWER({quoted([form])})" for form in spellings if form.casefold() == label.casefold()]


def _has_numerals(column: Column) -> bool:
    """Whether all labels are numbers as `label_of` writes them, which a column may hold as 701, 701.0 or 701.00."""
    return all(re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]*[1-9])?", level) for level in column.levels)


def _text(column: Column, dialect: Dialect) -> str:
    if any("\0" in level for level in column.levels):
        raise InputError(f"A label of {column.name!r} has a NUL character, which SQL cannot hold. Remove it.")
    return dialect.read("{text}", column.name, max(map(len, column.levels), default=0))
