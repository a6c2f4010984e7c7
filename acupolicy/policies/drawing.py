"""A tree as a picture and as HTML."""

import textwrap
from collections.abc import Sequence
from typing import Any

from acupolicy.common.style import GREY, INK, action_colours, axes, html_text, plot_text
from acupolicy.common.text import count, printable
from acupolicy.policies.nodes import Branch, Decision, TreeNode, is_rounded, leaves

DIGITS = 4
_LEAF_INCHES = 1.3
_FONT_SIZE = 10


def figure_size(root: TreeNode) -> tuple[float, float]:
    depths = [len(path) for path, _ in leaves(root)]
    return max(5.5, _LEAF_INCHES * len(depths) + 0.4), 1.25 + 1.1 * max(depths)


def _with_rounding(caption: str, root: TreeNode) -> str:
    return f"{caption} Thresholds are rounded." if is_rounded(root, DIGITS) else caption


def plot_tree(root: TreeNode, actions: Sequence[str], caption: str, ax: Any) -> Any:
    ax = axes(ax, figure_size(root))
    depths = [len(path) for path, _ in leaves(root)]
    # On axes narrower than the tree needs, the text shrinks rather than overlaps.
    inches = ax.get_position().width * ax.figure.get_figwidth()
    size = _FONT_SIZE * min(1.0, 1.3 * inches / (_LEAF_INCHES * len(depths)))
    places = iter(range(len(depths)))

    def box(x: float, y: float, text: str, fill: str, colour: str, edge: str) -> None:
        frame = {"boxstyle": "round,pad=0.4", "facecolor": fill, "edgecolor": edge}
        ax.text(x, y, text, ha="center", va="center", size=size, color=colour, bbox=frame)

    def draw(node: TreeNode, y: float) -> float:
        if isinstance(node, Decision):
            x = float(next(places))
            fill, colour = action_colours(node.action)
            box(x, y, f"{_wrapped(actions[node.action], 13)}\n{count(node.size, 'row')}", fill, colour, fill)
            return x
        ends = draw(node.left, y - 1), draw(node.right, y - 1)
        x = sum(ends) / 2
        for end, answer in zip(ends, ("yes", "no"), strict=True):
            ax.plot([x, x, end, end], [y, y - 0.48, y - 0.48, y - 1], color=GREY, linewidth=1)
            ax.text(end, y - 0.45, answer, ha="center", va="bottom", size=0.9 * size, color=GREY)
        box(x, y, _wrapped(node.question.words(True, DIGITS) + "?", 24), "white", INK, GREY)
        return x

    draw(root, 0.0)
    ax.set(xlim=(-0.6, len(depths) - 0.4), ylim=(-max(depths) - 0.6, 0.4))
    footnote = _wrapped(_with_rounding(caption, root), int(16 * inches))
    ax.text(0.5, 0, footnote, transform=ax.transAxes, ha="center", va="center", size=8.5, color=GREY)
    ax.set_axis_off()
    return ax


def _wrapped(text: str, width: int) -> str:
    return "\n".join(map(plot_text, textwrap.wrap(printable(text), width, break_on_hyphens=False)))


def tree_html(root: TreeNode, actions: Sequence[str], caption: str) -> str:
    """Nested blocks with inline styles, which read the same in a notebook and on a phone."""

    def block(node: TreeNode, test: str) -> str:
        if isinstance(node, Branch):
            inner = f'<div style="margin-left:.45em;padding-left:1em;border-left:2px solid #c5ccd2">{sides(node)}</div>'
            return f'<div style="margin:.3em 0">{test}{inner}</div>'
        fill, colour = action_colours(node.action)
        pill = f"background:{fill};color:{colour};padding:.1em .6em;border-radius:1em;white-space:nowrap"
        return (
            f'<div style="margin:.3em 0">{test} <b style="{pill}">{html_text(printable(actions[node.action]))}</b> '
            f'<small style="white-space:nowrap">{count(node.size, "row")}</small></div>'
        )

    def sides(node: Branch) -> str:
        return "".join(
            block(child, f"If {html_text(printable(node.question.words(left, DIGITS)))}:")
            for left, child in node.sides()
        )

    body = sides(root) if isinstance(root, Branch) else block(root, "Everybody:")
    return (
        f'<div style="line-height:1.6">{body}<small>{html_text(_with_rounding(caption, root))}</small></div>'
    )
