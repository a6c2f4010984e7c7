"""Write a rule as a JSON document. `loading` reads it, and docs/using.md describes it."""

import json
from dataclasses import asdict
from typing import Any

from acupolicy.common import VERSION
from acupolicy.rules.nodes import Decision, TreeNode

FORMAT = "acupolicy-policy"
NEWEST_FORMAT = 2
SEARCH: dict[str, tuple[type, ...]] = {
    "n_rows": (int,),
    "solver": (str,),
    "optimal": (bool,),
    "method": (str,),
    "gap": (float, type(None)),
    "fingerprint": (str,),
}
# What only words a rule, or checks new data. Each is left out when empty, and a reader may pass it over.
OPTIONAL_IN_COLUMN: dict[str, type] = {"label": str, "zero_one": bool, "span": list}


def cannot_save(kind: str) -> str:
    return (
        f"A {kind} holds a fitted learner, so it cannot be saved as JSON. To get a rule that can, learn a "
        "tree, a threshold rule or a linear rule."
    )


def document_of(policy: Any) -> dict[str, Any]:
    kind, rule = policy.as_record()
    search = {name: getattr(policy, name) for name in SEARCH}
    design = policy.design.given()
    document = {
        "format": FORMAT,
        "format_version": _oldest_format(kind, rule, design.get("current")),
        "acupolicy_version": VERSION,
        "description": str(policy).splitlines(),
        "kind": kind,
        "rule": rule,
        "columns": [
            {key: value for key, value in asdict(column).items() if value or key not in OPTIONAL_IN_COLUMN}
            for column in policy.columns
        ],
        "inputs": policy.inputs,
        "search": search | {"regularized": True} if policy.regularized else search,
        "design": design,
        "metadata": policy.metadata,
    }
    return dict(json.loads(json.dumps(document)))


def _oldest_format(kind: str, rule: dict[str, Any], current: Any) -> int:
    """The first format that holds this rule, and any rule of ``current`` practice that is saved inside it."""
    own = 2 if kind == "lottery" or _has_sets(rule.get("root", {})) else 1
    return max(own, current["format_version"]) if isinstance(current, dict) else own


def _has_sets(node: dict[str, Any]) -> bool:
    return "levels" in node or any(_has_sets(node[side]) for side in ("left", "right") if side in node)


def node_record(node: TreeNode) -> dict[str, Any]:
    if isinstance(node, Decision):
        return asdict(node)
    question = with_margin(node.question, "threshold") | {"column": node.question.column.name}
    if not node.question.levels:
        del question["levels"]
    return question | {"left": node_record(node.left), "right": node_record(node.right)}


def with_margin(part: Any, key: str) -> dict[str, Any]:
    """The record of a question or a cut, whose own number is under ``key``.

    The top of a margin takes that number's place, so that a reader that knows no margins decides alike.
    """
    record = dict(vars(part))
    if (margin := record.pop("margin")) is None:
        return record
    return record | {key: margin.high, "margin": {"of": record[key], "from": margin.low}}
