"""Where the boxes of a tree go, so that none covers another. Lengths are in points, at FONT_SIZE."""

import functools
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from acupolicy.common.alerts import ignoring
from acupolicy.errors import printable
from acupolicy.rules.nodes import Decision, Path, TreeNode, questions
from acupolicy.rules.wording import Wording, tree_wording

FONT_SIZE = 10.0
SMALL = 0.85
PADDING = 4.0
BETWEEN_LEVELS = 32.0
LINE = 1.3 * FONT_SIZE

_BETWEEN_BOXES = 9.0
_LINE_LENGTHS = (44, 34, 27, 22, 18, 14, 10)
_LONGEST_IN_LEAF = 18
_LONGEST_WORD = 26
_LONGEST_NAME = 16
_MIN_READABLE = 0.7
_NARROWEST, _WIDEST = 5.2 * 72, 11.0 * 72


@dataclass(frozen=True)
class Box:
    """A node, with ``x`` at its centre. A leaf has an ``action``, and a question has its yes and no ``below``."""

    lines: tuple[str, ...]
    action: int | None = None
    below: tuple["Box", ...] = ()
    x: float = 0.0

    @property
    def width(self) -> float:
        return max(map(_text_width, self.lines)) + 2 * PADDING

    @property
    def height(self) -> float:
        return LINE * len(self.lines) + 2 * PADDING

    def walk(self, depth: int = 0) -> list[tuple[int, "Box"]]:
        """Each box with its depth, in printing order."""
        return [(depth, self), *(pair for child in self.below for pair in child.walk(depth + 1))]

    def moved(self, by: float) -> "Box":
        return replace(self, x=self.x + by, below=tuple(child.moved(by) for child in self.below))


@dataclass(frozen=True)
class Layout:
    """A tree from 0 to ``width``. ``key`` spells out the names that its boxes abbreviate."""

    root: Box
    width: float
    level_heights: tuple[float, ...]
    key: tuple[str, ...]

    @property
    def height(self) -> float:
        return sum(self.level_heights) + BETWEEN_LEVELS * (len(self.level_heights) - 1) + 2 * PADDING


@dataclass(frozen=True)
class Fit:
    """A layout in some room: the share of FONT_SIZE that its text can have, and the lines under the tree."""

    layout: Layout
    scale: float
    footnote: tuple[str, ...]

    @property
    def footnote_height(self) -> float:
        return SMALL * LINE * (len(self.footnote) + 0.6)


def layouts(root: TreeNode, leaf_lines: Sequence[Sequence[str]]) -> list[Layout]:
    """The tree with ever shorter lines, and then likewise with its long names in a key."""
    full, (names, key) = tree_wording(root), _abbreviations(root)
    styles = [(full, ()), (replace(full, names=names), key)] if key else [(full, ())]
    return [
        _layout(_box(root, (), iter(leaf_lines), wording, length), own_key)
        for wording, own_key in styles
        for length in _LINE_LENGTHS
    ]


def natural_size(choices: Sequence[Layout], caption: str) -> tuple[float, float]:
    """The room in which the tree has full names at full size."""
    roomy = [layout for layout in choices if not layout.key][1:-2]
    layout = next((layout for layout in roomy if layout.width <= _WIDEST), roomy[-1])
    width = max(layout.width, _NARROWEST)
    return width, layout.height + Fit(layout, 1.0, _footnote(layout, caption, width)).footnote_height


def best_fit(choices: Sequence[Layout], caption: str, width: float, height: float) -> Fit:
    """The layout with the largest text. A key is used only where full names would be too small to read."""
    fits = [_fit(layout, caption, width, height) for layout in choices]
    full = max((fit for fit in fits if not fit.layout.key), key=lambda fit: fit.scale)
    largest = max(fits, key=lambda fit: fit.scale)
    return largest if full.scale < min(_MIN_READABLE, 0.9 * largest.scale) else full


def _fit(layout: Layout, caption: str, width: float, height: float) -> Fit:
    scale = min(1.0, width / layout.width, height / layout.height)
    while True:
        fit = Fit(layout, scale, _footnote(layout, caption, width / scale))
        if scale * (layout.height + fit.footnote_height) <= height:
            return fit
        scale *= 0.97


def _footnote(layout: Layout, caption: str, width: float) -> tuple[str, ...]:
    lines: list[str] = []
    for text in map(printable, (*layout.key, caption)):
        fitting = 0.9 * len(text) * width / (SMALL * _text_width(text))
        lines += textwrap.wrap(text, max(1, int(fitting)), break_on_hyphens=False)
    return tuple(lines)


def _abbreviations(root: TreeNode) -> tuple[dict[str, str], tuple[str, ...]]:
    """A short name for each column, and the lines that explain them. A long name gives way to a number."""
    names: dict[str, str] = {}
    key: list[str] = []
    for column in dict.fromkeys(question.column for question in questions(root)):
        if len(column.name) > _LONGEST_NAME:
            names[column.name] = f"[{len(key) + 1}]"
            key.append(f"{names[column.name]} {column.title}")
        else:
            names[column.name] = column.name
            key += [f"{column.name}: {column.label}"] * (column.title != column.name)
    return names, tuple(key)


def _box(
    node: TreeNode, path: Path, leaf_lines: Iterator[Sequence[str]], wording: Wording, length: int
) -> Box:
    """A subtree around x = 0, with its two sides as close as their boxes allow on every level."""
    if isinstance(node, Decision):
        decision, *figures = next(leaf_lines)
        wrapped = (_wrapped(line, _LONGEST_IN_LEAF) for line in figures)
        return Box(sum(wrapped, _wrapped(decision, min(length, _LONGEST_IN_LEAF))), node.action)
    yes, no = (_box(child, below, leaf_lines, wording, length) for below, child in node.children(path))
    facing = zip(_spans(yes), _spans(no), strict=False)
    apart = _BETWEEN_BOXES + max(end - start for (_, end), (start, _) in facing)
    sides = yes.moved(-apart / 2), no.moved(apart / 2)
    return Box(_wrapped(wording.question(path, node), length), below=sides)


def _levels(root: Box) -> list[list[Box]]:
    levels = [[root]]
    while below := [child for box in levels[-1] for child in box.below]:
        levels.append(below)
    return levels


def _spans(root: Box) -> list[tuple[float, float]]:
    """Where each level starts and ends."""
    return [(row[0].x - row[0].width / 2, row[-1].x + row[-1].width / 2) for row in _levels(root)]


def _layout(root: Box, key: tuple[str, ...]) -> Layout:
    starts, ends = zip(*_spans(root), strict=True)
    heights = tuple(max(box.height for box in row) for row in _levels(root))
    return Layout(root.moved(PADDING - min(starts)), max(ends) - min(starts) + 2 * PADDING, heights, key)


def _wrapped(text: str, length: int) -> tuple[str, ...]:
    """Lines that keep a sign beside its number, and break only a very long word."""
    glued = re.sub(r"(?<= <=) |(?<= >) | (?=< )|(?<= is) (?=\S{1,8}$)", "\0", printable(text))
    lines = textwrap.wrap(glued, length, break_on_hyphens=False, break_long_words=False)
    most = max(length, _LONGEST_WORD)
    return tuple(
        line[at : at + most].replace("\0", " ") for line in lines for at in range(0, len(line), most)
    )


@functools.lru_cache(maxsize=4096)
def _text_width(text: str) -> float:
    with ignoring(message="Glyph .* missing"):  # Drawing says so, where it matters.
        width, _, _ = text_to_path.get_text_width_height_descent(text, FontProperties(size=FONT_SIZE), False)
    # A browser sets East Asian letters at full width, even if Matplotlib has no font for them.
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return max(1.04 * float(width), FONT_SIZE * wide, FONT_SIZE)
