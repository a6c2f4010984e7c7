"""A tree as a picture in which no text covers another. This file loads Matplotlib, so it is imported only to draw.

Lengths are in points, for text of the full size. A smaller picture scales them all alike.
"""

import functools
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from acupolicy.common.alerts import ignoring
from acupolicy.common.style import GREY, INK, action_colours, axes, plot_text
from acupolicy.errors import printable
from acupolicy.rules.nodes import Decision, Path, TreeNode, questions
from acupolicy.rules.wording import Wording, tree_wording

_INCH = 72
_FONT, _SMALL_FONT, _LINE = 10.0, 8.5, 13.0
_PADDING, _BETWEEN_BOXES, _BETWEEN_LEVELS = 4.0, 9.0, 32.0
# In letters. Each length of line is about a fifth shorter than the last, and leaves are narrow because they are many.
_LINE_LENGTHS, _LONGEST_IN_LEAF, _LONGEST_WORD, _LONGEST_NAME = (44, 34, 27, 22, 18, 14, 10), 18, 26, 16
# Below this share of the full size, text is so hard to read that long names had better move to a key.
_READABLE = 0.7


class _Box(NamedTuple):
    """A question, or a leaf with its ``action``. ``x`` is its centre."""

    lines: Sequence[str]
    action: int | None
    depth: int
    x: float = 0.0

    @property
    def half_width(self) -> float:
        return max(map(_text_width, self.lines)) / 2 + _PADDING

    @property
    def height(self) -> float:
        return _LINE * len(self.lines) + 2 * _PADDING


@dataclass
class _Layout:
    """Boxes in printing order. The ``key`` spells out the names that they abbreviate."""

    boxes: list[_Box]
    key: list[str]
    caption: str

    def __post_init__(self) -> None:
        self.left = min(box.x - box.half_width for box in self.boxes) - _PADDING
        self.width = max(box.x + box.half_width for box in self.boxes) + _PADDING - self.left
        depths = sorted({box.depth for box in self.boxes})
        self.levels = [max(box.height for box in self.boxes if box.depth == depth) for depth in depths]
        self.tree_height = sum(self.levels) + _BETWEEN_LEVELS * depths[-1] + 2 * _PADDING

    def footnote(self, width: float) -> list[str]:
        lines = []
        for text in map(printable, [*self.key, self.caption]):
            letters = len(text) * width / _text_width(text)
            lines += textwrap.wrap(text, max(1, int(letters)), break_on_hyphens=False)
        return lines

    def height(self, width: float) -> float:
        return self.tree_height + _LINE * _SMALL_FONT / _FONT * (len(self.footnote(width)) + 0.6)

    def scale(self, width: float, height: float) -> float:
        """The share of the full size at which it fits this room."""
        scale = min(1.0, width / self.width, height / self.tree_height)
        while scale * self.height(width / scale) > height:
            scale *= 0.97
        return scale


def plot_tree(root: TreeNode, leaf_lines: Sequence[Sequence[str]], caption: str, ax: Any) -> Any:
    """``leaf_lines`` has the lines of each leaf's box, from left to right."""
    ax = axes(ax, figure_size(root, leaf_lines, caption))
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    ax.add_artist(_Picture(ax, _layouts(root, leaf_lines, caption)))
    return ax


def figure_size(root: TreeNode, leaf_lines: Sequence[Sequence[str]], caption: str) -> tuple[float, float]:
    """The inches in which the tree has full names at the full size: those of a page, if lines of fair length allow."""
    fair = _layouts(root, leaf_lines, caption)[1:5]
    layout = next((layout for layout in fair if layout.width <= 11 * _INCH), fair[-1])
    width, margin = max(layout.width, 5.2 * _INCH), 0.3
    return width / _INCH + margin, layout.height(width) / _INCH + margin


def _layouts(root: TreeNode, leaf_lines: Sequence[Sequence[str]], caption: str) -> list[_Layout]:
    """The tree with ever shorter lines, and then likewise with its labels and long names in a key."""
    full, names, key = tree_wording(root), {}, list[str]()
    for column in dict.fromkeys(question.column for question in questions(root)):
        names[column.name] = column.name
        if len(column.name) > _LONGEST_NAME:
            names[column.name] = f"[{len(key) + 1}]"
            key.append(f"{names[column.name]} {column.title}")
        elif column.title != column.name:
            key.append(f"{column.name}: {column.label}")
    return [
        _Layout(_boxes(root, (), iter(leaf_lines), wording, length), own_key, full.caption(caption))
        for wording, own_key in ((full, []), (replace(full, names=names), key))
        for length in _LINE_LENGTHS
    ]


def _boxes(
    node: TreeNode, path: Path, leaf_lines: Iterator[Sequence[str]], wording: Wording, length: int
) -> list[_Box]:
    """A subtree around x = 0, with its two sides as close as their boxes allow on every level."""
    if isinstance(node, Decision):
        decision, *figures = next(leaf_lines)
        lines = _wrapped(decision, min(length, _LONGEST_IN_LEAF))
        lines += [line for figure in figures for line in _wrapped(figure, _LONGEST_IN_LEAF)]
        return [_Box(lines, node.action, len(path))]
    yes, no = (_boxes(child, below, leaf_lines, wording, length) for below, child in node.children(path))
    ends = {box.depth: box.x + box.half_width for box in yes}
    overlap = max(ends[box.depth] - (box.x - box.half_width) for box in no if box.depth in ends)
    shift = (overlap + _BETWEEN_BOXES) / 2
    return [
        _Box(_wrapped(wording.question(path, node), length), None, len(path)),
        *(box._replace(x=box.x - shift) for box in yes),
        *(box._replace(x=box.x + shift) for box in no),
    ]


def _wrapped(text: str, length: int) -> list[str]:
    """Lines that keep a sign beside its number, and break only a very long word."""
    glued = re.sub(r"(?<= <=) |(?<= >) | (?=< )|(?<= is) (?=\S{1,8}$)", "\0", printable(text))
    lines = textwrap.wrap(glued, length, break_on_hyphens=False, break_long_words=False)
    most = max(length, _LONGEST_WORD)
    return [line[at : at + most].replace("\0", " ") for line in lines for at in range(0, len(line), most)]


@functools.lru_cache(maxsize=4096)
def _text_width(text: str) -> float:
    with ignoring(message="Glyph .* missing"):  # Drawing says so, where it matters.
        width, _, _ = text_to_path.get_text_width_height_descent(text, FontProperties(size=_FONT), False)
    # A browser sets East Asian letters at full width, even if Matplotlib has no font for them.
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return max(1.04 * float(width), _FONT * wide, _FONT)


class _Picture(Artist):
    """Owns a tree's texts and lines, and arranges them just before they are drawn.

    Only then is the size of the axes known: a title, a layout engine or a resized window may all change it.
    """

    def __init__(self, ax: Any, layouts: Sequence[_Layout]) -> None:
        super().__init__()
        self.set(zorder=-1, in_layout=False)
        self._ax, self._layouts, self._boxes = ax, layouts, []
        text = functools.partial(ax.text, 0.5, 0, "", ha="center", transform=ax.transAxes, in_layout=False)
        for box in layouts[0].boxes:
            fill, colour = ("white", INK) if box.action is None else action_colours(box.action)
            frame = {"boxstyle": f"round,pad={_PADDING / _FONT}", "facecolor": fill, "edgecolor": GREY}
            self._boxes.append(text(va="center", color=colour, bbox=frame))
        # Each box but the first has a line from its question, with the answer on it.
        self._lines = [ax.plot([], [], color=GREY, transform=ax.transAxes)[0] for _ in self._boxes[1:]]
        self._answers = [text(va="bottom", color=GREY) for _ in self._lines]
        self._footnote = text(va="bottom", color=GREY)
        self._arranged_for: tuple[float, ...] = ()
        self._arrange(None)

    def draw(self, renderer: Any) -> None:
        if (size := (*self._ax.bbox.size, self._ax.figure.dpi)) != self._arranged_for:
            self._arranged_for = size
            self._arrange(renderer)

    def _arrange(self, renderer: Any) -> None:
        pixels = self._ax.figure.dpi / _INCH
        room = [max(1.0, side / pixels) for side in self._ax.bbox.size]
        layout = max(self._layouts, key=lambda own: own.scale(*room))
        full = max((own for own in self._layouts if not own.key), key=lambda own: own.scale(*room))
        if full.scale(*room) >= min(_READABLE, 0.9 * layout.scale(*room)):
            layout = full
        scale = layout.scale(*room)
        self._place(layout, room[0] / scale, room[1] / scale)
        self._set_scale(scale)
        # Small letters snap to whole pixels, so they can come out larger than they were measured.
        while renderer is not None and scale * _FONT > 1 and self._is_crowded(renderer, scale * pixels):
            scale *= 0.95
            self._set_scale(scale)

    def _place(self, layout: _Layout, width: float, height: float) -> None:
        """Spread the layout over axes of this size. Spare height widens the gaps somewhat, and the rest is a margin."""
        spare, n_gaps = height - layout.height(width), len(layout.levels) - 1
        extra = min(spare / max(n_gaps, 1), 1.5 * _BETWEEN_LEVELS)
        gap, margin = _BETWEEN_LEVELS + extra, (spare - extra * n_gaps) / 2
        tops = height - _PADDING - margin - np.cumsum([0, *np.add(layout.levels, gap)])
        centres = {}  # Of the last box at each depth.
        for i, box in enumerate(layout.boxes):
            x, y = (box.x - layout.left) / layout.width, (tops[box.depth] - box.height / 2) / height
            centres[box.depth] = x, y
            self._boxes[i].set(position=(x, y), text=plot_text(*box.lines))
            if box.depth:
                (from_x, from_y), elbow = centres[box.depth - 1], (tops[box.depth] + 0.4 * gap) / height
                self._lines[i - 1].set_data([from_x, from_x, x, x], [from_y, elbow, elbow, y])
                self._answers[i - 1].set(
                    position=(x, elbow + 1.5 / height), text="yes" if x < from_x else "no"
                )
        alignment = "left" if layout.key else "center"
        self._footnote.set(
            y=margin / height, text=plot_text(*layout.footnote(width)), multialignment=alignment
        )

    def _set_scale(self, scale: float) -> None:
        for text in self._boxes:
            text.set_fontsize(max(1.0, scale * _FONT))
        for text in (*self._answers, self._footnote):
            text.set_fontsize(max(1.0, scale * _SMALL_FONT))
        for line in (*self._lines, *(text.get_bbox_patch() for text in self._boxes)):
            line.set_linewidth(max(0.4, scale))

    def _is_crowded(self, renderer: Any, pixels: float) -> bool:
        extents = [text.get_window_extent(renderer).padded(_PADDING * pixels) for text in self._boxes]
        extents += [text.get_window_extent(renderer) for text in (*self._answers, self._footnote)]
        return any(extent.count_overlaps(extents) > 1 for extent in extents)
