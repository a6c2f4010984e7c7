"""A tree as SQL and as Graphviz DOT."""

import itertools
from collections.abc import Sequence

from acupolicy.common.style import action_colours
from acupolicy.common.text import count, printable
from acupolicy.data.columns import SECONDS_PER_DAY, Column, label_of
from acupolicy.policies.nodes import Decision, Path, Question, TreeNode, questions
from acupolicy.policies.rounding import with_notice
from acupolicy.policies.wording import tree_wording


def to_sql(root: TreeNode, caption: str) -> str:
    columns = dict.fromkeys(question.column for question in questions(root))
    key = [f"{_identifier(column)}: {column.label}" for column in columns if column.title != column.name]
    return "".join(f"-- {printable(line)}\n" for line in (caption, *key)) + f"{_case(root, '')}\n"


def _identifier(column: Column) -> str:
    return '"' + column.name.replace('"', '""') + '"'


def _case(node: TreeNode, indent: str) -> str:
    if isinstance(node, Decision):
        return str(node.action)
    # A comparison with NULL is never true, so the side that takes missing values goes under ELSE.
    left = not node.question.missing_left
    then, otherwise = (node.left, node.right) if left else (node.right, node.left)
    inner = indent + "    "
    return (
        f"CASE\n{inner}WHEN {_condition(node.question, left)} THEN {_case(then, inner)}\n"
        f"{inner}ELSE {_case(otherwise, inner)}\n{indent}END"
    )


def _condition(question: Question, left: bool) -> str:
    """True of the rows on one side that are not missing."""
    column, threshold = question.column, question.threshold
    name = _identifier(column)
    if column.kind in ("category", "ordered"):
        return _level_condition(question, name, left)
    if threshold is None:
        return f"{name} IS NOT NULL"
    if column.kind == "boolean":
        return f"NOT {name}" if left else name
    if column.kind == "date":  # The whole of that day is on the left, whatever the time.
        return f"{name} {'<' if left else '>='} {_literal(column.show(threshold + SECONDS_PER_DAY))}"
    value = repr(threshold) if column.kind == "number" else _literal(column.show(threshold))
    return f"{name} {'<=' if left else '>'} {value}"


def _level_condition(question: Question, name: str, left: bool) -> str:
    column = question.column
    subject, labels, blank = _comparable(column, name)
    if question.level is not None:
        chosen = labels[question.level]
        return f"{subject} = {chosen}" if left else f"{subject} NOT IN ({', '.join([chosen, *blank])})"
    if column.kind == "category":
        return f"{subject} <> ''" if blank else f"{subject} IS NOT NULL"
    cut = 0 if question.threshold is None else int(question.threshold) + 1
    return f"{subject} IN ({', '.join(labels[:cut] if left else labels[cut:])})"


def _comparable(column: Column, name: str) -> tuple[str, list[str], list[str]]:
    """The column and its levels as `predict` compares them, and the literal of a blank cell if it can have one."""
    if all(map(_is_plain_number, column.levels)):
        return name, list(column.levels), []
    if len({level.casefold() for level in column.levels}) < len(column.levels):
        return f"TRIM({name})", [_literal(level) for level in column.levels], ["''"]
    return f"LOWER(TRIM({name}))", [f"LOWER({_literal(level)})" for level in column.levels], ["''"]


def _is_plain_number(label: str) -> bool:
    try:
        return label[-1].isdigit() and label_of(float(label)) == label
    except ValueError:
        return False


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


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
