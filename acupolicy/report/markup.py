"""Lay out paragraphs and tables as plain text and as HTML."""

import textwrap
from abc import ABC, abstractmethod
from typing import TypeAlias

from acupolicy.common.style import html_text
from acupolicy.common.text import printable

# Paragraphs, tuples of sentences that each start a line of text, and tables as lists of rows with the heading first.
Blocks: TypeAlias = list[str | tuple[str, ...] | list[list[str]]]


def text_paragraph(text: str | tuple[str, ...]) -> str:
    if isinstance(text, tuple):
        return "\n".join(map(text_paragraph, text))
    return "\n".join(textwrap.wrap(printable(text), 110, break_on_hyphens=False, break_long_words=False))


def text_table(rows: list[list[str]]) -> str:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells
    )


def html_paragraph(text: str | tuple[str, ...]) -> str:
    return f"<p>{html_text(printable(text if isinstance(text, str) else ' '.join(text)))}</p>"


def html_table(rows: list[list[str]]) -> str:
    def line(row: list[str], tag: str) -> str:
        styles = ["text-align:left", *["text-align:right;white-space:nowrap"] * (len(row) - 1)]
        cells = (
            f'<{tag} style="{s}">{html_text(printable(cell))}</{tag}>'
            for cell, s in zip(row, styles, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"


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
