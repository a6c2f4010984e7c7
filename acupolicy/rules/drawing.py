"""A tree as a picture. This file loads Matplotlib, so it is imported only to draw."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist

from acupolicy.common.style import GREY, INK, action_colours, axes, plot_text
from acupolicy.rules.layout import (
    BETWEEN_LEVELS,
    FONT_SIZE,
    PADDING,
    SMALL,
    Box,
    Fit,
    Layout,
    best_fit,
    layouts,
    natural_size,
)
from acupolicy.rules.nodes import TreeNode
from acupolicy.rules.rounding import with_notice
from acupolicy.rules.wording import tree_wording

_POINTS_PER_INCH = 72
_MARGIN_INCHES = 0.3
_SMALLEST_FONT = 1.0


def figure_size(root: TreeNode, leaf_lines: Sequence[Sequence[str]], caption: str) -> tuple[float, float]:
    """The inches in which the tree's text has its full size."""
    return _inches(layouts(root, leaf_lines), with_notice(caption, tree_wording(root).is_rounded))


def _inches(choices: Sequence[Layout], caption: str) -> tuple[float, float]:
    width, height = natural_size(choices, caption)
    return width / _POINTS_PER_INCH + _MARGIN_INCHES, height / _POINTS_PER_INCH + _MARGIN_INCHES


def plot_tree(root: TreeNode, leaf_lines: Sequence[Sequence[str]], caption: str, ax: Any) -> Any:
    """``leaf_lines`` has the lines of each leaf's box, from left to right."""
    choices, caption = layouts(root, leaf_lines), with_notice(caption, tree_wording(root).is_rounded)
    ax = axes(ax, _inches(choices, caption))
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    ax.add_artist(TreePicture(ax, choices, caption))
    return ax


class TreePicture(Artist):
    """Owns a tree's texts and lines, and arranges them just before they are drawn.

    Only then is the size of the axes known: a title, a layout engine or a resized window may all change it.
    """

    def __init__(self, ax: Any, choices: Sequence[Layout], caption: str) -> None:
        super().__init__()
        self.set_zorder(-1)
        self.set_in_layout(False)
        self._ax, self._choices, self._caption = ax, choices, caption
        boxes = [box for _, box in choices[0].root.walk()]
        self._boxes = [self._framed(box.action) for box in boxes]
        self._edges = [
            (ax.plot([], [], color=GREY, transform=ax.transAxes)[0], self._text(answer, va="bottom"))
            for box in boxes
            if box.below
            for answer in ("yes", "no")
        ]
        self._footnote = self._text("", va="bottom")
        self._arranged_for: tuple[float, ...] = ()
        self._arrange(None)

    def draw(self, renderer: Any) -> None:
        room = (*self._ax.bbox.size, self._ax.figure.dpi)
        if room != self._arranged_for:
            self._arranged_for = room
            self._arrange(renderer)

    def _text(self, words: str, **style: Any) -> Any:
        style = {"ha": "center", "va": "center", "color": GREY, "linespacing": 1.2} | style
        return self._ax.text(0.5, 0, words, transform=self._ax.transAxes, in_layout=False, **style)

    def _framed(self, action: int | None) -> Any:
        fill, colour = ("white", INK) if action is None else action_colours(action)
        frame = {"boxstyle": f"round,pad={PADDING / FONT_SIZE}", "facecolor": fill, "edgecolor": GREY}
        return self._text("", color=colour, bbox=frame)

    def _arrange(self, renderer: Any) -> None:
        pixels = self._ax.figure.dpi / _POINTS_PER_INCH
        width, height = (max(1.0, side / pixels) for side in self._ax.bbox.size)
        fit = best_fit(self._choices, self._caption, width, height)
        self._place(fit, height / fit.scale)
        size = FONT_SIZE * fit.scale
        self._set_font(size)
        # Small letters snap to whole pixels, so they can come out larger than they were measured.
        while (
            renderer is not None and 0.95 * size >= _SMALLEST_FONT and self._crowded(renderer, size * pixels)
        ):
            size *= 0.95
            self._set_font(size)

    def _place(self, fit: Fit, height: float) -> None:
        """Spread the layout over the axes. ``height`` is theirs, in the layout's units."""
        layout, deepest = fit.layout, len(fit.layout.level_heights) - 1
        spare = height - layout.height - fit.footnote_height
        extra = min(spare / max(deepest, 1), 1.5 * BETWEEN_LEVELS)
        gap, margin = BETWEEN_LEVELS + extra, (spare - extra * deepest) / 2
        tops = [height - PADDING - margin]
        for level in layout.level_heights:
            tops.append(tops[-1] - level - gap)

        def centre(depth: int, box: Box) -> tuple[float, float]:
            return box.x / layout.width, (tops[depth] - box.height / 2) / height

        edges = iter(self._edges)
        for (depth, box), text in zip(layout.root.walk(), self._boxes, strict=True):
            x, y = centre(depth, box)
            text.set(position=(x, y), text="\n".join(map(plot_text, box.lines)))
            elbow = (tops[depth + 1] + 0.4 * gap) / height
            for child in box.below:
                (line, answer), (end, bottom) = next(edges), centre(depth + 1, child)
                line.set_data([x, x, end, end], [y, elbow, elbow, bottom])
                answer.set_position((end, elbow + 1.5 / height))
        self._footnote.set(
            y=margin / height,
            text="\n".join(map(plot_text, fit.footnote)),
            multialignment="left" if layout.key else "center",
        )

    def _set_font(self, size: float) -> None:
        stroke = max(0.4, size / FONT_SIZE)
        for text in self._boxes:
            text.set_fontsize(max(size, _SMALLEST_FONT))
            text.get_bbox_patch().set_linewidth(stroke)
        for line, answer in self._edges:
            line.set_linewidth(stroke)
            answer.set_fontsize(max(0.9 * size, _SMALLEST_FONT))
        self._footnote.set_fontsize(max(SMALL * size, _SMALLEST_FONT))

    def _crowded(self, renderer: Any, font_pixels: float) -> bool:
        frame = font_pixels * PADDING / FONT_SIZE
        extents = [text.get_window_extent(renderer).padded(frame) for text in self._boxes]
        bare = [*(answer for _, answer in self._edges), self._footnote]
        extents += [text.get_window_extent(renderer) for text in bare]
        return any(extent.count_overlaps(extents) > 1 for extent in extents)
