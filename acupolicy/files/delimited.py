"""Read CSV and its relatives.

The rows come from Python's csv module. pandas' reader pads a short row, and joins the rows between two stray quotes.
"""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO

from acupolicy.common.cells import TextColumn
from acupolicy.common.notes import Note, notice
from acupolicy.common.numerals import is_number
from acupolicy.errors import InputError
from acupolicy.files.grid import SAMPLE_ROWS, Row, collect, split_header
from acupolicy.files.options import ReadOptions

_BLOCK = 1 << 18
# An accent in UTF-8, or a word of another alphabet. Either is valid Windows-1252, and would be garbled.
_NOT_WESTERN = re.compile(rb"[\xc2\xc3][\x80-\xbf]|[\xc0-\xff]{4}")


def read_delimited(
    stream: IO[bytes], name: str, options: ReadOptions, notes: list[Note]
) -> tuple[dict[str, TextColumn], str]:
    """The columns and the separator."""
    encoding = options.encoding or _encoding(stream, name, notes)
    lines, skipped = chain.from_iterable(_lines(stream, encoding, name)), (options.header_line or 1) - 1
    head = list(islice(lines, skipped + SAMPLE_ROWS)) or [""]
    head = [head[0].lstrip("\ufeff"), *head[1:]][skipped:]
    sep = options.sep or _separator(head)
    spaced = sep == " " or re.search(f'{re.escape(sep)} +"', "".join(head)) is not None
    rows = _rows(chain(head, lines), sep, spaced, skipped, name)
    header, rows = split_header(rows, name, options.header_line, notes)
    (line, titles), first = header, list(islice(rows, SAMPLE_ROWS))
    if len(titles) == 1 and not options.sep and any(titles[0].count(mark) > 1 for mark in ",;\t|:~^"):
        raise InputError(
            f"Each line of {name} was read as a single cell, such as {titles[0][:60]!r}. "
            "Give the separator with --sep, or remove the quotes if they enclose whole lines."
        )
    # R's write.table quotes the names, and gives none to its row names. Elsewhere a short header is a mistake.
    starts = [cells[0] for _, cells in first if cells]
    from_r = "".join(head[line - skipped - 1 :]).startswith('"') or (
        sep in " \t" and starts[:2] == ["1", "2"]
    )
    longer = {len(cells) - len(titles) for _, cells in first if cells} == {1}
    if (
        from_r
        and longer
        and len(set(starts)) == len(starts)
        and any(cells[-1] for _, cells in first if cells)
    ):
        titles = ["", *titles]
        notes.append(notice("The header is one name short, so the first column was read as R's row names."))
    return collect((line, titles), chain(first, rows), name, notes), sep


def _encoding(stream: IO[bytes], name: str, notes: list[Note]) -> str:
    """Judged by the first lines that are not ASCII."""
    import charset_normalizer

    # Offered more encodings at once, it garbles short files. At its usual threshold, it refuses units such as ±1 °C.
    sample, offered = stream.read(_BLOCK), ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
    if b"\0" not in sample[:8] and not sample.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        while sample.isascii() and (block := stream.read(_BLOCK)):
            sample = block
        sample, offered = sample + stream.readline(_BLOCK), ["utf_8", "cp1252"]
    stream.seek(0)
    fitting = charset_normalizer.from_bytes(sample, cp_isolation=offered, threshold=100)
    found = min(fitting, key=lambda own: own.encoding != "utf_8", default=None)  # Valid UTF-8 is no accident.
    if found is None or (found.encoding == "cp1252" and _NOT_WESTERN.search(sample)):
        raise InputError(
            f"{name} is not text, or its encoding is unclear or mixed. Save it as CSV in UTF-8, or name the "
            "encoding, such as --encoding cp1250 (Central European), cp1251 (Cyrillic) or cp932 (Japanese)."
        )
    if found.encoding == "cp1252":
        # A whole word could be somebody's name, and the notice goes into the report.
        letters = "".join(dict.fromkeys(re.findall(r"[^\x00-\x7f]", str(found))))[:10]
        said = f"{name} is not UTF-8 and was read as Windows-1252, with the characters {letters!r} in it."
        notes.append(notice(said, "If that looks wrong, give `encoding=`."))
    return found.encoding


def _lines(stream: IO[bytes], encoding: str, name: str) -> Iterator[list[str]]:
    """The lines, in blocks."""
    passed = 0
    try:
        with io.TextIOWrapper(stream, encoding, newline="") as text:
            while lines := text.readlines(_BLOCK):
                if "\0" in "".join(lines):
                    number = next(at for at, line in enumerate(lines, passed + 1) if "\0" in line)
                    raise InputError(
                        f"Line {number:,} of {name} has a binary zero (NUL), so the file is damaged or is not a "
                        "table that can be read. Save it as CSV, or give --encoding."
                    )
                lines[-1] = lines[-1].removesuffix("\x1a")  # Old DOS programs end a file with it.
                passed += len(lines)
                yield lines
    except UnicodeError as error:
        raise InputError(
            f"{name} is not valid {encoding}. Save it as UTF-8, or change --encoding."
        ) from error


def _separator(head: list[str]) -> str:
    whole = "".join(head)[:100_000]  # The detector takes about a second for a megabyte.
    sample = re.sub(r'(?<![^,;|\s])"(?:[^"]|"")*+"', "quoted", whole)
    top, *below = [line.strip() for line in sample.splitlines() if line.strip()] or [""]
    if below and all(map(is_number, below)) and not any(sep in top and sep in below[0] for sep in ", "):
        return "," if "," in top else ";"  # One column, which may have decimal commas.
    # Spaces part columns only where there are numbers, and no surer separator.
    spaced = any(map(is_number, whole.replace('"', " ").split())) and not re.search("[;\t|]", sample)
    offered = [sep for sep in (", " if spaced else ",;\t|") if sep in sample]
    if offered in ([], [","]):
        return ","
    import clevercsv  # It takes a quarter of a second to load.

    found = clevercsv.Detector().detect(sample, delimiters=offered)
    return (found and found.delimiter) or ","


def _rows(lines: Iterable[str], sep: str, spaced: bool, skipped: int, name: str) -> Iterator[Row]:
    if sep == " ":
        lines = (line.strip(" \r\n") + "\n" for line in lines)
    reader, line = csv.reader(lines, delimiter=sep, skipinitialspace=spaced, strict=True), skipped + 1
    try:
        for cells in reader:
            yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"The row on line {line:,} of {name} has an unmatched quote or an overlong cell ({error}). Check "
            'that the file is complete and that a quote inside a cell is doubled (""), or give --sep.'
        ) from error
