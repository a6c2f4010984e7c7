"""R's ``policy_tree`` and ``hybrid_policy_tree``, with everything counted from 0."""

from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from r_bridge.errors import RError, RUnavailableError
from r_bridge.pool import call, shut_down

_SCRIPT = Path(__file__).with_name("policytree.R")


class LeafNode(NamedTuple):
    action: int


class SplitNode(NamedTuple):
    """Rows go left where ``X[:, column] <= threshold``. The children are positions in the list of nodes."""

    column: int
    threshold: float
    left: int
    right: int


def versions() -> dict[str, str]:
    """The versions of policytree, R and rpy2, or RUnavailableError for the first that is missing."""
    found = call(_SCRIPT, "versions")
    if found["policytree"] is None:
        # R finds its libraries as it starts, so only a new one would see the package once it is installed.
        shut_down()
        raise RUnavailableError("no policytree", found["failure"])
    return {"policytree": found["policytree"], "R": found["R"], "rpy2": metadata.version("rpy2")}


def policy_tree(
    X: ArrayLike,
    rewards: ArrayLike,
    depth: int,
    *,
    search_depth: int | None = None,
    split_step: int = 1,
    min_node_size: int = 1,
    poll: Callable[[], object] | None = None,
    warn: Callable[[str], object] | None = None,
) -> list[LeafNode | SplitNode]:
    """The nodes of policytree's tree, root first. With ``search_depth``, those of its hybrid tree.

    ``poll`` and ``warn`` are as in ``call``.
    """
    arguments = {
        "X": X,
        "rewards": rewards,
        "depth": depth,
        "search_depth": search_depth,
        "split_step": split_step,
        "min_node_size": min_node_size,
    }
    try:
        nodes = call(_SCRIPT, "tree_nodes", arguments, poll=poll, warn=warn)
    except RUnavailableError:
        raise
    except RError:
        versions()  # A missing package is a fault of the set-up, not of this search.
        raise
    return decode_nodes(nodes)


def decode_nodes(nodes: Sequence[Mapping[str, Any]]) -> list[LeafNode | SplitNode]:
    """policytree's ``tree$nodes``, whose actions, columns and children count from 1."""
    return [
        LeafNode(int(node["action"]) - 1)
        if node["is_leaf"]
        else SplitNode(
            int(node["split_variable"]) - 1,
            float(node["split_value"]),
            int(node["left_child"]) - 1,
            int(node["right_child"]) - 1,
        )
        for node in nodes
    ]
