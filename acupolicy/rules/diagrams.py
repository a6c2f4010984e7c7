"""A tree as HTML, and in Graphviz's DOT language."""

import itertools
from collections.abc import Sequence

from acupolicy.common.style import action_colours, html_text
from acupolicy.common.text import count
from acupolicy.errors import printable
from acupolicy.rules.nodes import Decision, Path, TreeNode
from acupolicy.rules.wording import tree_wording


def to_html(root: TreeNode, actions: Sequence[str], caption: str) -> str:
    """Nested blocks with inline styles, which read the same in a notebook and on a phone."""
    wording = tree_wording(root)

    def block(node: TreeNode, path: Path) -> str:
        test = f"If {html_text(printable(wording.step(path)))}:" if path else "Everybody:"
        if isinstance(node, Decision):
            fill, colour = action_colours(node.action)
            pill = f"background:{fill};color:{colour};padding:.1em .6em;border-radius:1em;white-space:nowrap"
            action = f'<b style="{pill}">{html_text(printable(actions[node.action]))}</b>'
            size = f'<small style="white-space:nowrap">{count(node.size, "row")}</small>'
            return f'<div style="margin:.3em 0">{test} {action} {size}</div>'
        sides = "".join(block(child, below) for below, child in node.children(path))
        rail = "margin-left:.45em;padding-left:1em;border-left:2px solid #c5ccd2"
        return f'<div style="margin:.3em 0">{test}<div style="{rail}">{sides}</div></div>' if path else sides

    footnote = html_text(wording.caption(caption))
    return f'<div style="line-height:1.6;overflow-wrap:anywhere">{block(root, ())}<small>{footnote}</small></div>'


def to_dot(root: TreeNode, actions: Sequence[str], caption: str) -> str:
    wording, numbers = tree_wording(root), itertools.count()
    lines = [
        f"label={_dot_text(wording.caption(caption))};",
        'node [shape=box, style="rounded,filled", fontname="sans-serif"];',
    ]

    def add(node: TreeNode, path: Path) -> int:
        number = next(numbers)
        if isinstance(node, Decision):
            fill, colour = action_colours(node.action)
            label = _dot_text(actions[node.action], count(node.size, "row"))
            lines.append(f'{number} [label={label}, fillcolor="{fill}", fontcolor="{colour}"];')
        else:
            lines.append(f'{number} [label={_dot_text(wording.question(path, node))}, fillcolor="white"];')
            for (below, child), answer in zip(node.children(path), ("yes", "no"), strict=True):
                lines.append(f'{number} -> {add(child, below)} [label=" {answer}"];')
        return number

    add(root, ())
    return "digraph policy {\n" + "".join(f"    {line}\n" for line in lines) + "}\n"


def _dot_text(*lines: str) -> str:
    """A quoted label. Graphviz reads backslash codes and HTML entities even inside quotes."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(printable(line).translate(escapes) for line in lines) + '"'
