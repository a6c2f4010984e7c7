"""Lay out paragraphs and tables as plain text and as HTML."""

import html
import textwrap
from abc import ABC, abstractmethod
from typing import TypeAlias

from acupolicy.common.style import html_text
from acupolicy.errors import printable

Rows: TypeAlias = list[list[str]]
# Paragraphs, tuples of sentences that each start a line of text, and tables as lists of rows with the heading first.
Blocks: TypeAlias = list[str | tuple[str, ...] | Rows]
_WIDTH, _NARROWEST_COLUMN, _SHORT_LABEL = 110, 30, 48


class Verbatim(str):
    """A paragraph whose lines stay as they are."""


def _wrapped(text: str, width: int, hanging: str = "") -> list[str]:
    return textwrap.wrap(
        text, width, subsequent_indent=hanging, break_on_hyphens=False, break_long_words=False
    )


def text_paragraph(text: str | tuple[str, ...]) -> str:
    if isinstance(text, tuple):
        return "\n".join(line for own in text for line in _wrapped(printable(own), _WIDTH, "  "))
    return text if isinstance(text, Verbatim) else "\n".join(_wrapped(printable(text), _WIDTH))


def text_table(rows: Rows) -> str:
    """A first column of long labels is wrapped, so that the table fits as far as it can."""
    cells = [[printable(cell) for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    room = max(_WIDTH - sum(widths) - 2 * len(widths), _NARROWEST_COLUMN)
    labels = [
        _wrapped(row[0], room, "  ") or [""] if first > max(room, _SHORT_LABEL) else row[:1] for row in cells
    ]
    first = max(len(line) for label in labels for line in label)
    lines = []
    for row, (label, *more) in zip(cells, labels, strict=True):
        lines += ["  ".join([label.ljust(first), *map(str.rjust, row[1:], widths)]).rstrip(), *more]
    return "\n".join(lines)


def html_paragraph(text: str | tuple[str, ...]) -> str:
    if isinstance(text, Verbatim):
        return f'<pre style="white-space:pre-wrap">{html_text(text)}</pre>'
    return f"<p>{html_text(printable(text if isinstance(text, str) else ' '.join(text)))}</p>"


def html_table(rows: Rows) -> str:
    """Each cell carries its column's heading, so that a phone can show a row as a list."""
    heading = [printable(cell) for cell in rows[0]]

    def line(row: list[str], tag: str, figures: str) -> str:
        styles = ["text-align:left", *[figures] * (len(row) - 1)]
        cells = (
            f'<{tag} style="{style}" data-label="{html.escape(label)}">{html_text(printable(cell))}</{tag}>'
            for cell, style, label in zip(row, styles, heading, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line(row, "td", "text-align:right;white-space:nowrap") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th', 'text-align:right')}</thead><tbody>{body}</tbody></table>"


def as_text(blocks: Blocks) -> str:
    return "\n\n".join(
        text_table(own) if isinstance(own, list) else text_paragraph(own) for own in blocks if own
    )


def as_html(blocks: Blocks) -> str:
    scrolling = '<div style="overflow-x:auto">{}</div>'
    return "".join(
        scrolling.format(html_table(own)) if isinstance(own, list) else html_paragraph(own)
        for own in blocks
        if own
    )


class Displayed(ABC):
    """What prints as text, and displays in a notebook."""

    @abstractmethod
    def blocks(self) -> Blocks:
        """For internal use."""

    def __repr__(self) -> str:
        return as_text(self.blocks())

    def _repr_html_(self) -> str:
        return as_html(self.blocks())
