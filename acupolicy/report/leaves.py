"""The table of a tree's leaves."""

import math

from acupolicy.common.estimate import Estimate
from acupolicy.evaluation.metrics import ESTIMATE_COLUMNS, HELD_OUT, effect_names
from acupolicy.evaluation.optimism import CORRECTED
from acupolicy.evaluation.result import Result
from acupolicy.minimax.side_effects import extra_effect_name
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
    said += f" Side effects are extra cases or units {units.per}." * bool(_side_effects(result))
    if result.run.scores.current is not None and result.confounding == 1:
        said += f" Those whose care would change are counted {units.per} of the leaf."
    return said + " A star marks a decision that these figures would reverse." * bool(
        result.this_rule.unsupported
    )


def leaf_rows(result: Result) -> list[list[str]]:
    """With its heading. A rule that has no leaves to tell apart has no rows."""
    tree, coding, units = result.policy, result.coding, units_of(result.run.scores, per_people=True)
    if not isinstance(tree, PolicyTree) or tree.depth == 0 or (leaves := result.this_rule.leaves) is None:
        return []
    words, flips = tree_wording(tree.root), int(prices_harm(result) and leaves["flips_at_loss"].notna().any())
    names = coding.arms[1:] if coding.several else ["Effect"]
    shown = dict(zip(effect_names(coding), names, strict=True)) | _side_effects(result)
    changed = int("changed" in result.this_rule.figures)
    rows = [
        ["Who", "Decision", "Rows", *shown.values(), *["Care changed"] * changed, *["Flips at loss"] * flips]
    ]
    for (path, decision), (leaf, own) in zip(nodes.leaves(tree.root), leaves.groupby("leaf"), strict=True):
        n, flip = own["n"].iloc[0], own["flips_at_loss"].iloc[0]
        values = own[[f"{CORRECTED}_{name}" for name in ESTIMATE_COLUMNS]].to_numpy()
        figures = {metric: Estimate(*row) for metric, row in zip(own["metric"], values, strict=True)}
        cells = [
            f"{show(figures[name].estimate, name, units)} ({show_interval(figures[name], name, units)})"
            if n
            else ""
            for name in shown
        ]
        cells += [units.count(figures["changed"].estimate) if n else ""] if changed else []
        decided = tree.shown_actions[decision.action] + " *" * (leaf in result.this_rule.unsupported)
        rows.append([words.leaf(path), decided, f"{n:,}", *cells])
        rows[-1] += ["none" if math.isnan(flip) else f"{flip:.3g}"] * flips
    return rows


def _side_effects(result: Result) -> dict[str, str]:
    """The heading of each arm's extra cases of each, by its metric."""
    coding = result.coding
    return {
        extra_effect_name(name, coding, arm): f"Extra {name}" + f" with {coding.arms[arm]}" * coding.several
        for name in (result.prices if result.confounding == 1 else ())
        for arm in result.run.scores.treatments
    }
