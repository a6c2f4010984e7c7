"""Find the header among rows of text, from a delimited file or a worksheet, and gather the rows into columns."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from statistics import median_high

from acupolicy.common.cells import TextColumn, plain_name
from acupolicy.common.notes import Note, notice
from acupolicy.common.numerals import is_number, means_no_value
from acupolicy.common.text import count, listing
from acupolicy.errors import InputError
from acupolicy.files import limits

Row = tuple[int, list[str]]
"""The line on which a row starts, and its cells."""

SAMPLE_ROWS = 200
_BLOCK_CELLS = 20_000  # As many as fit in a processor's cache.
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt", re.IGNORECASE)


def filled(cells: Iterable[str]) -> int:
    """How many cells are not blank."""
    return sum(1 for cell in cells if cell.strip())


def column_names(header: Iterable[str], where: str) -> list[str]:
    """Trim the names, name the unnamed, and refuse duplicates."""
    names, seen = list(map(plain_name, header)), dict[str, int]()
    for position, name in enumerate(names, 1):
        if name and seen.setdefault(name, position) != position:
            raise InputError(
                f"The column name {name!r} appears twice in {where} (columns {seen[name]} and {position}). "
                "Rename one, or give --header-line if the names are on another line."
            )
    for index in (index for index, name in enumerate(names) if not name):
        names[index] = f"column_{index + 1}" if index else "row"
        while names[index] in seen:
            names[index] += "_"
    return names


def split_header(
    rows: Iterator[Row], name: str, stated: int | None, notes: list[Note]
) -> tuple[Row, Iterator[Row]]:
    """The header and the rows below it. Titles above it are skipped."""
    top = next((row for row in rows if row[0] >= (stated or 0) and filled(row[1])), None)
    if stated and (top is None or top[0] != stated):
        raise InputError(f"Line {stated} of {name} has no column names. Check --header-line.")
    if top is None:
        raise InputError(f"{name} is empty. It needs a header and at least one row.")
    limits.check_shape(0, len(top[1]), name)
    if stated:
        return top, rows
    head = [top, *islice(rows, SAMPLE_ROWS)]
    sample = [row for row in head if filled(row[1])]
    at = _header_position([cells for _, cells in sample])
    line, titles = sample[at]
    if _looks_like_data(titles, [cells for _, cells in sample[at + 1 :]]):
        raise InputError(
            f"Line {line} of {name} looks like data, not column names: {listing(titles, 3)}. Add a header, or "
            f"say where it is with --header-line (--header-line {line} if these are names)."
        )
    if at:
        said = f"The column names were taken from line {line}, skipping the title above them."
        notes.append(notice(said, "If that is wrong, give `header_line=`."))
    return sample[at], chain((row for row in head if row[0] > line), rows)


def _header_position(sample: list[list[str]]) -> int:
    """The first row that is neither a comment nor much emptier than the body."""
    body = sample[len(sample) // 2 :]
    usual, width = median_high(map(filled, body)), median_high(map(len, body))
    for at, cells in enumerate(sample[:-1]):
        comment = cells[0].startswith("#") and len(cells) != width
        beside_index = len(cells) == 2 and not cells[0].strip()
        sparse = filled(cells) * 2 <= usual and not beside_index
        # A short line over one that reads as names is a title, however many commas it has.
        short = filled(cells) < usual - 1 and _all_names(sample[at + 1]) and not _all_names(sample[-1])
        if not (comment or sparse or short):
            return at
    return len(sample) - 1 if _all_names(sample[-1]) else 0


def _is_word(cell: str) -> bool:
    return not is_number(cell.strip()) and not means_no_value(cell.strip())


def _all_names(cells: list[str]) -> bool:
    return sum(map(_is_word, cells)) == filled(cells) >= len(cells) - 1


def _looks_like_data(header: list[str], body: list[list[str]]) -> bool:
    """Whether it has numbers, other than pandas' default names, and no word that stands over a number."""
    texts = [cell.strip() for cell in header if cell.strip()]
    if not any(map(is_number, texts)) or texts == list(map(str, range(len(texts)))):
        return False
    pairs = chain.from_iterable(zip(header, cells, strict=False) for cells in body[:20])
    return not any(_is_word(title) and is_number(cell.strip()) for title, cell in pairs)


def collect(header: Row, rows: Iterator[Row], name: str, notes: list[Note]) -> dict[str, TextColumn]:
    """Gather the rows by column."""
    line, titles = header
    names, columns = column_names(titles, f"line {line} of {name}"), [TextColumn() for _ in titles]
    width, records = len(titles), _records(header, rows, name, notes)
    n_rows, last = 0, header
    while True:
        cells: list[str] = []
        for last in islice(records, max(64, _BLOCK_CELLS // width)):
            cells += last[1]
        if not cells:
            break
        limits.check_shape(n_rows := n_rows + len(cells) // width, width, name)
        for at, column in enumerate(columns):
            column.blocks.append("\0".join(cells[at::width]))
    if not n_rows:
        raise InputError(f"{name} has column names on line {line} but no rows below them. Export it again.")
    used = [at for at in range(width) if titles[at].strip() or any(map(str.strip, columns[at]))]
    label = last[1][used[0]]
    if _TOTAL.fullmatch(label.strip()) and list(columns[used[0]]).count(label) == 1:
        raise InputError(
            f"Line {last[0]:,} of {name} is a summary ({label!r}), not a record. Delete that line."
        )
    return {names[at]: columns[at] for at in used}


def _records(header: Row, rows: Iterator[Row], name: str, notes: list[Note]) -> Iterator[Row]:
    """The rows that hold data, each as long as the header."""
    titles, width = header[1], len(header[1])
    named = max(index for index, title in enumerate(titles, 1) if title.strip())
    gaps = skipped = 0
    for row in rows:
        line, cells = row
        if len(cells) == width and not gaps and cells != titles and cells[0].strip():
            yield row
            continue
        if not any(map(str.strip, cells)) and not (width == 1 and cells):
            gaps += width == 1 or len(cells) == width
            continue
        if gaps and width == 1:  # With one column, a blank line between values is a missing value.
            yield from ((line, [""]) for _ in range(gaps))
        elif gaps:
            skipped += gaps
        gaps = 0
        if len(cells) != width:
            if filled(cells[width:]) or len(cells) < named:
                raise InputError(
                    f"Line {line:,} of {name} has {count(len(cells), 'cell')} ({listing(cells, 3)}), but the header "
                    f"on line {header[0]} has {width}. Quote any cell that contains the separator, and delete "
                    "footnotes. If the layout is misread, give --sep or --header-line."
                )
            cells = (cells + [""] * width)[:width]
        if cells == titles and width > 1:
            skipped += 1
        else:
            yield line, cells
    if skipped:
        notes.append(notice(f"Rows that are empty or repeat the column names were skipped ({skipped:,})."))
