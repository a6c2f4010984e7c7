"""Colours, axes and escaping that every picture and page shares."""

import html
from typing import Any

from acupolicy.errors import printable

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#1d2730", "#66727c", "#e9edf0"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION)
MARKERS = ("o", "s", "^", "D", "v", "P")


def action_colours(action: int) -> tuple[str, str]:
    """The background and text colour of a leaf."""
    if action == 0:
        return PALE, INK
    fill = SERIES[(action - 1) % len(SERIES)]
    return fill, "white" if fill == BLUE else "black"


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    """The caller's axes, or new ones, with a light frame."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color=PALE, linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def new_figure(width: float, height: float) -> Any:
    """A figure that pyplot does not know of, so that it needs no display and opens no window."""
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def plot_text(*lines: object) -> str:
    """Users' text for Matplotlib, which would set whatever lies between two dollar signs as mathematics."""
    return "\n".join(printable(str(line)).replace("$", r"\$") for line in lines)


def html_text(text: object) -> str:
    """Users' text for HTML. A dollar sign in an element of its own cannot open mathematics in a notebook."""
    return html.escape(str(text)).replace("$", "<span>$</span>")
