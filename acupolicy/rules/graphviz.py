"""A tree as Graphviz DOT."""

import itertools
from collections.abc import Sequence

from acupolicy.common.style import action_colours
from acupolicy.common.text import count
from acupolicy.errors import printable
from acupolicy.rules.nodes import Decision, Path, TreeNode
from acupolicy.rules.rounding import with_notice
from acupolicy.rules.wording import tree_wording


def to_dot(root: TreeNode, actions: Sequence[str], caption: str) -> str:
    wording = tree_wording(root)
    lines = [
        f"label={_dot_text(with_notice(caption, wording.is_rounded))};",
        'node [shape=box, style="rounded,filled", fontname="sans-serif"];',
    ]
    numbers = itertools.count()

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
