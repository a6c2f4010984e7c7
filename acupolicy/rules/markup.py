"""A tree as HTML."""

from collections.abc import Sequence

from acupolicy.common.style import action_colours, html_text
from acupolicy.common.text import count
from acupolicy.errors import printable
from acupolicy.rules.nodes import Branch, Path, TreeNode
from acupolicy.rules.rounding import with_notice
from acupolicy.rules.wording import tree_wording


def tree_html(root: TreeNode, actions: Sequence[str], caption: str) -> str:
    """Nested blocks with inline styles, which read the same in a notebook and on a phone."""
    wording = tree_wording(root)

    def block(node: TreeNode, path: Path) -> str:
        test = f"If {html_text(printable(wording.step(path)))}:" if path else "Everybody:"
        if isinstance(node, Branch):
            rail = "margin-left:.45em;padding-left:1em;border-left:2px solid #c5ccd2"
            return f'<div style="margin:.3em 0">{test}<div style="{rail}">{sides(node, path)}</div></div>'
        fill, colour = action_colours(node.action)
        pill = f"background:{fill};color:{colour};padding:.1em .6em;border-radius:1em;white-space:nowrap"
        return (
            f'<div style="margin:.3em 0">{test} <b style="{pill}">{html_text(printable(actions[node.action]))}</b> '
            f'<small style="white-space:nowrap">{count(node.size, "row")}</small></div>'
        )

    def sides(node: Branch, path: Path) -> str:
        return "".join(block(child, below) for below, child in node.children(path))

    body = sides(root, ()) if isinstance(root, Branch) else block(root, ())
    footnote = html_text(with_notice(caption, wording.is_rounded))
    return f'<div style="line-height:1.6;overflow-wrap:anywhere">{body}<small>{footnote}</small></div>'
