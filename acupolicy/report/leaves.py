"""The table of a tree's leaves."""

import math

from acupolicy.common.estimate import Estimate
from acupolicy.evaluation.metrics import ESTIMATE_COLUMNS, HELD_OUT, effect_names
from acupolicy.evaluation.optimism import CORRECTED
from acupolicy.evaluation.result import Result
from acupolicy.policies import nodes
from acupolicy.policies.tree import PolicyTree
from acupolicy.policies.wording import tree_wording
from acupolicy.report.goal import prices_harm
from acupolicy.report.labels import show, show_interval
from acupolicy.report.names import arm_name
from acupolicy.report.units import units_of


def leaf_caption(result: Result) -> str:
    coding, units = result.coding, units_of(result.run.scores)
    what = f"good outcomes {units.per}" if coding.binary else f"mean {coding.outcome}"
    arms = "each arm" if coding.several else arm_name(coding, 1)
    source = (
        "on held-out rows"
        if result.this_rule.sample == HELD_OUT
        else "corrected by a model for the choice of the leaves"
    )
    said = f"Each leaf's change in {what} with {arms} in place of {arm_name(coding, 0)}, {source} (95% interval)."
    return said + " A star marks a decision that these figures would reverse." * bool(
        result.this_rule.unsupported
    )


def leaf_rows(result: Result) -> list[list[str]]:
    """With its heading. A rule that has no leaves to tell apart has no rows."""
    tree, coding, units = result.policy, result.coding, units_of(result.run.scores, per_people=True)
    if not isinstance(tree, PolicyTree) or tree.depth == 0 or (leaves := result.this_rule.leaves) is None:
        return []
    words, effects = tree_wording(tree.root), leaves[leaves["metric"].isin(effect_names(coding))]
    flips = prices_harm(result) and leaves["flips_at_loss"].notna().any()
    rows = [
        [
            "Who",
            "Decision",
            "Rows",
            *(coding.arms[1:] if coding.several else ["Effect"]),
            *["Flips at loss"] * int(flips),
        ]
    ]
    for (path, decision), (leaf, own) in zip(nodes.leaves(tree.root), effects.groupby("leaf"), strict=True):
        n, flip = own["n"].iloc[0], own["flips_at_loss"].iloc[0]
        figures = (
            Estimate(*values)
            for values in own[[f"{CORRECTED}_{name}" for name in ESTIMATE_COLUMNS]].to_numpy()
        )
        cells = [
            f"{show(one.estimate, 'effect', units)} ({show_interval(one, 'effect', units)})" if n else ""
            for one in figures
        ]
        decided = tree.shown_actions[decision.action] + " *" * (leaf in result.this_rule.unsupported)
        rows.append([words.leaf(path), decided, f"{n:,}", *cells])
        rows[-1] += ["none" if math.isnan(flip) else f"{flip:.3g}"] * int(flips)
    return rows
