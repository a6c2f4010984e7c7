"""Read CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from acupolicy.common.notes import Note
from acupolicy.errors import InputError
from acupolicy.files.grid import SAMPLE_ROWS, Row, TextColumn, collect, filled, split_header
from acupolicy.files.numerals import is_number
from acupolicy.files.options import ReadOptions
from acupolicy.files.source import encoding_of

# A comma is the likeliest to occur inside cells, so it loses ties.
_SEPARATORS = "\t;|,"


def read_delimited(
    data: bytes, name: str, options: ReadOptions, notes: list[Note]
) -> tuple[dict[str, TextColumn], str]:
    """The columns and the separator."""
    encoding = encoding_of(data, name, options.encoding, notes)
    data = data.removesuffix(b"\x1a")  # The end-of-file mark of DOS programs.
    stream = io.TextIOWrapper(io.BytesIO(data), encoding=encoding, newline="")
    skipped = (options.header_line or 1) - 1
    head = list(islice(stream, skipped + SAMPLE_ROWS))
    sep = options.sep
    if head:
        head[0] = head[0].lstrip("\ufeff")
        if hint := re.fullmatch(r'"?sep=([^"\r\n])"?\s*', head[0], re.IGNORECASE):
            sep, head[0] = sep or hint[1], "\n"
    head = head[skipped:]
    sep = sep or _separator(head)
    lines: Iterable[str] = chain(head, stream)
    if sep == " ":
        lines = (line.strip(" \r\n") + "\n" for line in lines)
    spaced = sep == " " or any(re.search(rf'{re.escape(sep)} +"', line) for line in head)
    rows = _rows(lines, sep, spaced, skipped, name)
    header, rows = split_header(rows, name, options.header_line, notes)
    first = list(islice(rows, SAMPLE_ROWS))
    quoted = any(line.startswith('"') for line in head[header[0] - skipped :][:1])
    if _has_row_names(header[1], [cells for _, cells in first if cells], quoted, sep):
        header = header[0], ["", *header[1]]
        notes.append(
            Note(
                "reading",
                "The header is one name short, so the first column was read as row names, as R writes them.",
            )
        )
    if len(header[1]) == 1 and not options.sep and first and _wrapped(header[1] + first[0][1]):
        raise InputError(
            f"Each line of {name} was read as a single cell, such as {header[1][0][:60]!r}. "
            "Give the separator with --sep, or remove the quotes if they enclose whole lines."
        )
    return collect(header, chain(first, rows), name, notes), sep


def _rows(lines: Iterable[str], sep: str, spaced: bool, skipped: int, name: str) -> Iterator[Row]:
    source, pending, line = iter(lines), list[str](), skipped + 1
    # The parser gets the line in hand, and takes more from the source while a quoted cell goes on.
    feed = iter(lambda: pending.pop() if pending else next(source, None), None)
    reader = csv.reader(feed, delimiter=sep, skipinitialspace=spaced, strict=True)
    try:
        for text in source:
            if spaced or '"' in text:
                pending.append(text)
                before = reader.line_num
                yield line, next(reader)
                line += reader.line_num - before
            else:  # Splitting is twice as quick as parsing.
                text = text.rstrip("\r\n")
                yield line, text.split(sep) if text else []
                line += 1
    except csv.Error as error:
        raise InputError(
            f"The row on line {line:,} of {name} has an unmatched quote or an overlong cell ({error}). Check "
            'that the file is complete and that a quote inside a cell is doubled (""), or give --sep.'
        ) from error


def _sample(lines: list[str], sep: str) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        for cells in csv.reader(lines, delimiter=sep, skipinitialspace=True):
            if filled(cells):
                rows.append(cells)
    except csv.Error:
        pass  # Reading the file proper reports the line.
    return rows


def _separator(lines: list[str]) -> str:
    """The separator that splits the most lines into the same number of cells."""
    scores = {}
    for sep in _SEPARATORS:
        rows = _sample(lines, sep)
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        if widths.total() * 2 >= len(rows) > 0 or widths.total() > 2:
            scores[sep] = max(widths.values()) / len(rows)
            if sep == ";" and widths.total() == len(rows):
                scores[sep] = 1  # Trailing cells or row names must not hand the file to its decimal commas.
    texts = [line.strip() for line in lines if line.strip()]
    if len(texts) > 1 and set(scores) == {","} and "," not in texts[0] and all(map(is_number, texts[1:])):
        return ";"  # One column with decimal commas.
    spaced = _sample(texts, " ")
    if set(scores) <= {","} and _is_space_separated(spaced) and "," not in texts[0]:
        return " "
    return max(scores, key=scores.__getitem__, default=",")


def _is_space_separated(rows: list[list[str]]) -> bool:
    if len(rows) < 2 or len(rows[0]) < 2 or not any(map(is_number, rows[1])):
        return False
    return {len(cells) - len(rows[0]) for cells in rows[1:]} in ({0}, {1})


def _has_row_names(header: list[str], rows: list[list[str]], quoted: bool, sep: str) -> bool:
    """R's write.table gives its row names no heading. Elsewhere a short header is a mistake."""
    if not rows or any(len(cells) != len(header) + 1 for cells in rows) or not any(row[-1] for row in rows):
        return False
    labels = [cells[0] for cells in rows]
    counted = labels == [str(number + 1) for number in range(len(rows))]
    return (quoted and len(set(labels)) == len(labels)) or (counted and sep in " \t")


def _wrapped(lines: list[str]) -> bool:
    return len(lines) == 2 and any(
        lines[0].count(sep) == lines[1].count(sep) > 1 for sep in _SEPARATORS + ":~^"
    )
