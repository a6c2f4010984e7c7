"""Which doubts could change the verdict, and how far they could move which figures."""

from acupolicy.common.notes import Note
from acupolicy.evaluation.metrics import HELD_OUT
from acupolicy.evaluation.result import Result
from acupolicy.minimax.utilities import Utility, asymmetry
from acupolicy.report.units import units_of

# These leave the estimates unbiased.
_INTERVALS_ONLY = ("sample size", "outliers")


def could_change(doubt: Note, result: Result) -> bool:
    """Whether a bias of this size could make or unmake the claim that the rule beats every constant one."""
    if doubt.bias is None or not result.comparisons:
        return True
    goal, utility, sign = result.goal, result.goal.utility, 1
    if goal.aim != "utility":
        slope, sign = 1.0, result.coding.sign
    elif isinstance(utility, Utility):  # Against the oracle, a reward may hold the effect at both prices.
        slope = utility.gain + utility.loss * bool(asymmetry(utility))
    else:
        slope = 2 * (max(vars(utility).values()) - min(vars(utility).values()))
    figures = (result.figures[HELD_OUT][own.metric] for own in result.comparisons)
    return abs(min(own.ci_lower if sign > 0 else -own.ci_upper for own in figures)) <= slope * doubt.bias


def grave_doubts(result: Result) -> list[Note]:
    return [note for note in result.notes if note.doubt and could_change(note, result)]


def opening_words(result: Result) -> list[str]:
    """The first doubt that could change the verdict."""
    if not (doubts := grave_doubts(result)):
        return []
    touched = "the intervals" if all(doubt.kind in _INTERVALS_ONLY for doubt in doubts) else "every figure"
    first = doubts[0]
    size = (
        "They may be too narrow, by an amount that these data cannot tell."
        if first.kind in _INTERVALS_ONLY
        else f"That could move the effect and the gains by {_size(first, result)}, and so change this verdict."
    )
    return [f"Read the notes first: they put {touched} in doubt.", first.headline, size]


def closing_words(result: Result) -> list[str]:
    """The last doubt that is too small to change it. Those about the rule itself come last."""
    slight = [note for note in result.notes if note.doubt and not could_change(note, result)]
    if not slight:
        return []
    note = slight[-1]
    size = f"It could move the effect and the gains by {_size(note, result)}, too little to change "
    size += "whether the rule beats the best single arm."
    return [f"One caution: {note.headline[0].lower()}{note.headline[1:]}", size]


def _size(doubt: Note, result: Result) -> str:
    if doubt.bias is None:
        return "an amount that these data cannot tell"
    units = units_of(result.scores)
    return "up to " + (
        f"{units.count(doubt.bias)} {units.per}" if result.coding.binary else f"{doubt.bias:.2g}"
    )
