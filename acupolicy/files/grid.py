"""Turn rows of text, from a delimited file or a worksheet, into named columns."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from acupolicy.common.notes import Note
from acupolicy.errors import InputError
from acupolicy.files import limits
from acupolicy.files.cells import examples, means_no_value
from acupolicy.files.numerals import is_number

Row = tuple[int, list[str]]
"""The line on which a row starts, and its cells."""

SAMPLE_ROWS = 200
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt", re.IGNORECASE)


@dataclass
class TextColumn:
    """Cells joined in blocks by NUL, which takes a fraction of the memory of one string per cell."""

    blocks: list[str] = field(default_factory=list)

    def cells(self, blocks: int | None = None) -> list[str]:
        """All the cells, or those of the first few blocks."""
        return "\0".join(self.blocks[:blocks]).split("\0")

    def is_blank(self) -> bool:
        """Whether no cell holds anything."""
        return not any(block.replace("\0", "").strip() for block in self.blocks)


def filled(cells: list[str]) -> int:
    """How many cells are not blank."""
    return sum(1 for cell in cells if cell.strip())


def plain_name(name: str) -> str:
    """A column's name on one line, without the characters that cannot be seen."""
    name = unicodedata.normalize("NFC", name.translate(_INVISIBLE)).strip()
    return re.sub(r"\s*[\r\n]\s*", " ", name).replace("\u00a0", " ")


def column_names(header: Iterable[str], where: str) -> list[str]:
    """Trim the names, name the unnamed, and refuse duplicates."""
    names = list(map(plain_name, header))
    seen: dict[str, int] = {}
    for position, name in enumerate(names, 1):
        if name and seen.setdefault(name, position) != position:
            raise InputError(
                f"The column name {name!r} appears twice in {where} (columns {seen[name]} and {position}). "
                "Rename one, or give --header-line if the names are on another line."
            )
    for index, name in enumerate(names):
        if not name:
            name = f"column_{index + 1}" if index else "row"
            while name in seen:
                name += "_"
            names[index] = name
    return names


def split_header(
    rows: Iterator[Row], name: str, header_line: int | None, notes: list[Note]
) -> tuple[Row, Iterator[Row]]:
    """The header and the rows below it. Titles above it are skipped."""
    if header_line is not None:
        header = next((row for row in rows if row[0] >= header_line), None)
        if header is None or header[0] != header_line or not filled(header[1]):
            raise InputError(f"Line {header_line} of {name} has no column names. Check --header-line.")
        return header, rows
    top = next((row for row in rows if filled(row[1])), None)
    if top is None:
        raise InputError(f"{name} is empty. It needs a header and at least one row.")
    head = [top, *islice(rows, SAMPLE_ROWS)]
    limits.check_shape(0, max(len(cells) for _, cells in head), name)
    sample = [row for row in head if filled(row[1])]
    at = _header_position([cells for _, cells in sample])
    header = sample[at]
    if _looks_like_data(header[1], [cells for _, cells in sample[at + 1 :]]):
        raise InputError(
            f"Line {header[0]} of {name} looks like data, not column names: {examples(header[1])}. Add a "
            f"header, or say where it is with --header-line (--header-line {header[0]} if these are names)."
        )
    if at:
        notes.append(
            Note(
                "reading",
                f"The column names were taken from line {header[0]}, skipping the title above them.",
                advice="If that is wrong, give `header_line=`.",
            )
        )
    return header, chain(head[head.index(header) + 1 :], rows)


def _header_position(sample: list[list[str]]) -> int:
    counts = [filled(cells) for cells in sample]
    body = len(sample) // 2
    usual = sorted(counts[body:])[(len(counts) - body) // 2]
    width = sorted(map(len, sample[body:]))[(len(sample) - body) // 2]
    for at, cells in enumerate(sample[:-1]):
        comment = cells[0].startswith("#") and len(cells) != width
        under_index = len(cells) == 2 and not cells[0].strip()
        sparse = counts[at] < usual and (counts[at] == 1 or counts[at] * 2 <= usual) and not under_index
        # A short line over one that reads as names is a title, however many commas it has.
        short = counts[at] < usual - 1 and _all_names(sample[at + 1]) and not _all_names(sample[-1])
        if not (comment or sparse or short):
            return at
    return len(sample) - 1 if _all_names(sample[-1]) else 0


def _all_names(cells: list[str]) -> bool:
    texts = [cell.strip() for cell in cells if cell.strip()]
    return len(texts) >= len(cells) - 1 and not any(is_number(t) or means_no_value(t) for t in texts)


def _looks_like_data(header: list[str], body: list[list[str]]) -> bool:
    texts = [cell.strip() for cell in header]
    if [text for text in texts if text] == [str(number) for number in range(filled(header))]:
        return False  # The default column names of pandas.
    if not any(map(is_number, texts)):
        return False
    for index, text in enumerate(texts):
        below = [cells[index].strip() for cells in body[:20] if index < len(cells)]
        if not (is_number(text) or means_no_value(text)) and any(map(is_number, below)):
            return False
    return True


def collect(
    header: Row, rows: Iterator[Row], name: str, notes: list[Note], *, worksheet: bool = False
) -> dict[str, TextColumn]:
    """Gather the rows by column. Only in a worksheet may they differ in length."""
    line, titles = header
    limits.check_shape(0, len(titles), name)
    where = f"line {line} of {name}"
    column_names(titles, where)
    columns = [TextColumn() for _ in titles]
    width, count, last = len(titles), 0, header
    kept = _data_rows(header, rows, name, notes, worksheet)
    while True:
        flat: list[str] = []
        for row in islice(kept, max(64, 20_000 // width)):
            flat += row[1]
            last = row
        if not flat:
            break
        for index, column in enumerate(columns):
            column.blocks.append("\0".join(flat[index::width]))
        count += len(flat) // width
        limits.check_shape(count, width, name)
    if not count:
        raise InputError(f"{name} has column names on line {line} but no rows below them. Export it again.")
    used = [index for index in range(width) if titles[index].strip() or not columns[index].is_blank()]
    _refuse_total(last, columns[used[0]], used[0], name)
    names = column_names(titles, where)
    return {names[index]: columns[index] for index in used}


def _data_rows(header: Row, rows: Iterator[Row], name: str, notes: list[Note], pad: bool) -> Iterator[Row]:
    titles = header[1]
    width = len(titles)
    named = max(index for index, title in enumerate(titles, 1) if title.strip())
    gaps: list[int] = []
    repeats = empty = empty_inside = 0
    for row in rows:
        line, cells = row
        if not (cells and cells[0].strip()) and not any(map(str.strip, cells)):
            if width == 1 and cells:
                yield line, cells[:1]
            elif width == 1:
                gaps.append(line)
            elif len(cells) == width:
                empty += 1
            continue
        empty_inside = empty
        if gaps:  # With one column, a blank line between values is a missing value.
            yield from ((gap, [""]) for gap in gaps)
            gaps.clear()
        if len(cells) != width:
            if filled(cells[width:]) or (len(cells) < named and not pad):
                raise _ragged(row, header, name)
            row = line, (cells + [""] * width)[:width]
        if cells == titles and width > 1:
            repeats += 1
        else:
            yield row
    if empty_inside:
        notes.append(Note("reading", f"Rows in which every cell is empty were skipped ({empty_inside:,})."))
    if repeats:
        notes.append(Note("reading", f"Lines that repeat the column names were skipped ({repeats:,})."))


def _ragged(row: Row, header: Row, name: str) -> InputError:
    line, cells = row
    fix = (
        "Put quotes around cells that contain the separator"
        if len(cells) > len(header[1])
        else "Complete the line, or delete it if it is a footnote"
    )
    return InputError(
        f"Line {line:,} of {name} has {len(cells)} cell{'s' * (len(cells) != 1)} ({examples(cells)}), but "
        f"the header on line {header[0]} has {len(header[1])}. {fix}. If the layout is misread, give --sep "
        "or --header-line."
    )


def _refuse_total(last: Row, column: TextColumn, index: int, name: str) -> None:
    label = last[1][index]
    if _TOTAL.fullmatch(label.strip()) and column.cells().count(label) == 1:
        raise InputError(
            f"Line {last[0]:,} of {name} is a summary ({label!r}), not a record. Delete that line."
        )
