"""The file format of a saved rule."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from acupolicy.common import VERSION
from acupolicy.files.output import save_json
from acupolicy.study.columns import Column

FORMAT = "acupolicy-policy"
FORMAT_VERSION = 1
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


def with_margin(fields: Mapping[str, Any], key: str) -> dict[str, Any]:
    """The record of a question or a cut, whose own number is under ``key``.

    The top of a margin takes that number's place, so that a reader that knows no margins decides alike.
    """
    record = dict(fields)
    if (margin := record.pop("margin")) is None:
        return record
    return record | {key: margin.high, "margin": {"of": record[key], "from": margin.low}}


def _column_record(column: Column) -> dict[str, Any]:
    return {key: value for key, value in asdict(column).items() if value or key not in OPTIONAL_IN_COLUMN}


def save_policy(policy: Any, path: str | os.PathLike[str]) -> None:
    save_json(document_of(policy), path)


def document_of(policy: Any) -> dict[str, Any]:
    kind, rule = policy.as_record()
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "acupolicy_version": VERSION,
        "description": str(policy).splitlines(),
        "kind": kind,
        "rule": rule,
        "columns": [_column_record(column) for column in policy.columns],
        "inputs": policy.inputs,
        "search": {name: getattr(policy, name) for name in SEARCH}
        | ({"regularized": True} if policy.regularized else {}),
        "design": policy.design.given(),
        "metadata": policy.metadata,
    }
    return dict(json.loads(json.dumps(document)))
