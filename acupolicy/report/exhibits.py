"""The report's figures and tables: as HTML, each with a link that saves it, and as files."""

import base64
import html
import io
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import matplotlib
import pandas as pd
from markupsafe import Markup

from acupolicy.common.alerts import ignoring
from acupolicy.common.style import new_figure
from acupolicy.files.output import csv_bytes
from acupolicy.report.markup import Blocks, Rows, as_html

# Matplotlib's settings are the whole process's, so one thread at a time may change them.
_SETTINGS = threading.Lock()
_NUMBER = r"([+-]?[\d,.]+(?:e[+-]\d+)?)"
# An estimate, its interval, or both.
_FIGURE = re.compile(rf"{_NUMBER}(?: \({_NUMBER} to {_NUMBER}\))?|{_NUMBER} to {_NUMBER}")


@dataclass
class Exhibits:
    """``files`` gathers each exhibit by its file's name. Figures are drawn as PDF too only if ``for_files``."""

    for_files: bool
    files: dict[str, bytes] = field(default_factory=dict)

    def figure(
        self, name: str, title: str, draw: Callable[..., Any], size: tuple[float, float] = (5.2, 4.0)
    ) -> Markup:
        """``draw`` takes ``ax``. The ``title`` is for those who cannot see the picture."""
        figure, text = new_figure(*size), io.StringIO()
        draw(ax=figure.subplots())
        with (
            _SETTINGS,
            matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name, "pdf.fonttype": 42}),
        ):
            with ignoring(message="Glyph .* missing"):  # The browser sets the text, in its own fonts.
                figure.savefig(
                    text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
                )
            if self.for_files:
                figure.set_layout_engine(None)  # It has been laid out once, which is most of the work.
                for marker in figure.findobj(lambda artist: str(artist.get_gid()).startswith("point-")):
                    marker.set_visible(False)
                for kind, undated in (("svg", "Date"), ("pdf", "CreationDate")):
                    figure.savefig(saved := io.BytesIO(), format=kind, metadata={undated: None})
                    self.files[f"report-{name}.{kind}"] = saved.getvalue()
        body = text.getvalue()[text.getvalue().index("<svg") :]
        # Matplotlib numbers its groups from 1 in every picture, and ids must be unique in a page.
        body = re.sub(r'<g id="(?!point-)[^"]*"', "<g", body)
        body = body.replace("<svg", f'<svg role="img" aria-label="{html.escape(title)}"', 1)
        link = f'<a class="save" href="#" download="report-{name}.svg">Save as SVG</a>'
        return Markup(
            f'<figure id="{name}" style="--inches:{size[0]:.1f}"><div class="scroll">{body}</div>{link}</figure>'
        )

    def blocks(self, name: str, blocks: Blocks) -> Markup:
        """Paragraphs and tables. The tables are numbered if there are several."""
        parts, numbers = [], iter(range(1, len(blocks) + 1))
        several = sum(isinstance(own, list) and bool(own) for own in blocks) > 1
        for block in filter(None, blocks):
            parts.append(as_html([block]))
            if isinstance(block, list):
                file = f"report-{name}{f'-{next(numbers)}' * several}.csv"
                self.files[file] = csv_bytes(as_numbers(block))
                address = f"data:text/csv;base64,{base64.b64encode(self.files[file]).decode()}"
                parts.append(f'<a class="save" href="{address}" download="{file}">Save as CSV</a>')
        return Markup("".join(parts))


def as_numbers(rows: Rows) -> pd.DataFrame:
    """The table as it is shown, with the ends of each interval in columns of their own, for a spreadsheet.

    >>> as_numbers([["Who", "Effect"], ["1,5", "-1,100 (-1,600 to +6)"], ["others", "too few"]])
          Who   Effect Effect, lower Effect, upper
    0     1,5    -1100         -1600             6
    1  others  too few...
    """
    columns, (first, *others) = [], zip(*rows, strict=True)
    for heading, *cells in others:
        split = list(
            zip([heading, f"{heading}, lower", f"{heading}, upper"], *map(_parts, cells), strict=True)
        )
        columns += [column for column in split if any(column[1:])] or split[:1]
    heading, *body = zip(first, *columns, strict=True)
    return pd.DataFrame(body, columns=heading)


def _parts(cell: str) -> list[str]:
    if (found := _FIGURE.fullmatch(cell)) is None:
        return [cell, "", ""]
    estimate, low, high, *alone = (part.replace(",", "").lstrip("+") for part in found.groups(""))
    return [estimate, low or alone[0], high or alone[1]]
