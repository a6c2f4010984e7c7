"""The flags that commands share. Each is named after the Python argument that it sets."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


class Parsed(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """A value that a function reads from text, with the words for what it expects."""

    def __init__(self, name: str, parse: Callable[[str], Any], expected: str) -> None:
        self.name, self._parse, self._expected = name, parse, expected

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError:
            self.fail(f"{value!r} is not {self._expected}.", param, ctx)


def _numbers(text: str, kind: type = float) -> list[Any]:
    numbers = [kind(part) for part in text.split(",")]
    if any(map(math.isnan, numbers)):
        raise ValueError
    return numbers


NUMBERS = Parsed("a,b", _numbers, "a list of numbers, such as 0.5,1,2")
WHOLE_NUMBERS = Parsed("a,b", lambda text: _numbers(text, int), "a list of whole numbers, such as 100,500")
_DEPTH = Parsed(
    "k|auto", lambda text: "auto" if text.lower() == "auto" else int(text), "a whole number or auto"
)
_BINS = Parsed(
    "b|all", lambda text: None if text.lower() in ("all", "none", "0") else int(text), "a whole number or all"
)
_HELDOUT = Parsed(
    "k|share", lambda text: int(text) if text.isdigit() else float(text), "a number of folds or a share"
)


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def option(*names: str, help: str, **settings: Any) -> Callable[[Command], Command]:
    return click.option(*names, help=help, show_default="default" in settings, **settings)


def roles(required: bool) -> Callable[[Command], Command]:
    return together(
        option("--treatment", metavar="COL", required=required, help="The column of the treatment."),
        option("--outcome", metavar="COL", required=required, help="The column of the outcome."),
        option("--treated", metavar="LABEL", help="The label that means treated, unless it is 1 or true."),
        option(
            "--good",
            metavar="LABEL",
            help="The good outcome's label, unless it is 1 or true; or higher or lower.",
        ),
        option("--exclude", metavar="A,B", multiple=True, help="Columns to ignore altogether."),
        option(
            "--adjust", metavar="A,B", multiple=True, help="Ignore all covariates but these and the features."
        ),
        option("--propensity", metavar="P|COL", help="The known chance of treatment, for a trial."),
        option(
            "--sample-weight",
            "--weights",
            "sample_weight",
            metavar="COL",
            help="The column of sampling weights.",
        ),
        option("--clusters", metavar="COL", help="The column that says which rows belong together."),
        option(
            "--drop-incomplete",
            is_flag=True,
            help="Leave out rows with no treatment, outcome, weight or cluster.",
        ),
    )


GOAL = together(
    option("--gain", type=float, help="The worth of helping someone.  [default: 1]"),
    option("--loss", type=float, help="The price of harming someone.  [default: 1]"),
    option(
        "--cost", metavar="C|COL", help="The price of treating anyone, or a column of them.  [default: 0]"
    ),
    option(
        "--strata",
        type=NUMBERS,
        metavar="A,B,C,D",
        help="Or the worth of a useful, harmful, harmless and useless treatment.",
    ),
    option("--comparator", metavar="C", help="never, always, oracle or constant.  [default: oracle]"),
    option(
        "--odds-ratio",
        type=NUMBERS,
        metavar="LOW,HIGH",
        help="Limits on how the two outcomes go together: 1,inf.",
    ),
)
CAPS = together(
    option(
        "--cap-harmed", type=float, metavar="SHARE", help="In place of a utility: harm at most this share."
    ),
    option(
        "--cap-missed", type=float, metavar="SHARE", help="In place of a utility: miss at most this share."
    ),
    option(
        "--cap-treated", type=float, metavar="SHARE", help="In place of a utility: treat at most this share."
    ),
    option(
        "--confidence", type=float, metavar="P", help="Certify the cap on harm for new people, such as 0.95."
    ),
)


def trees(depth: int) -> Callable[[Command], Command]:
    return together(
        option("--depth", type=_DEPTH, default=str(depth), help="The most questions on any path."),
        option(
            "--solver",
            metavar="S",
            default="native",
            help="native, policytree, econml or streed; or an order, A,B.",
        ),
        option("--max-bins", type=_BINS, default="32", help="Bins for each covariate; all tries every cut."),
        option("--min-node-size", type=int, default=1, help="The fewest rows in a leaf."),
        option(
            "--leaf-penalty", type=float, default=0.0, help="What each leaf must add to the sum of rewards."
        ),
        option(
            "--time-limit",
            type=float,
            metavar="SECONDS",
            help="For each tree. The best so far is then taken.",
        ),
        option("--search-depth", type=int, help="Look only this far ahead, for deep trees. Not exact."),
        option("--split-step", type=int, default=1, help="policytree's split.step. Not exact."),
        option(
            "--heldout",
            type=_HELDOUT,
            default="5",
            help="Folds, or the share for a single split; 0 for none.",
        ),
    )


RULE = together(
    option(
        "--features", metavar="A,B", multiple=True, help="What the rule may read.  [default: the top ten]"
    ),
    option("--top-k", type=int, help="Keep this many features, by importance."),
    option(
        "--policy-class", metavar="C", default="tree", help="tree, thresholds, linear, plugin or randomized."
    ),
    trees(depth=2),
    option("--max-depth", type=int, default=3, help="For --depth auto."),
    option("--covariate", metavar="COL", help="For thresholds: the covariate to cut."),
    option("--by", metavar="COL", help="For thresholds: the groups, each with a cut of its own."),
    option("--direction", metavar="D", help="For thresholds: treat below or above.  [default: learn]"),
    option("--classifiers", metavar="C", default="plugin", help="plugin, tree, thresholds or linear."),
)
SCORING = together(
    option("--method", metavar="M", default="dr", help="Doubly robust (dr) or ipw scores."),
    option("--folds", type=int, default=3, help="For cross-fitting."),
    option("--clip", type=float, default=0.01, help="How far fitted propensities stay from 0 and 1."),
    option(
        "--bounds-from",
        metavar="B",
        default="features",
        help="features, or all covariates for narrower bounds.",
    ),
)
READING = together(
    option("--sep", metavar="CHAR", help="The file's separator."),
    option("--decimal", metavar=".|,", help="The file's decimal mark."),
    option("--encoding", metavar="NAME", help="The file's encoding, such as cp1250."),
    option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    option("--header-line", type=int, metavar="N", help="The line of the column names, from 1."),
    option("--dates", metavar="dmy|mdy", help="The order of day and month."),
    option("--missing", metavar="TEXT", multiple=True, help="A further marker of a missing cell."),
    option("--categorical", metavar="COL", multiple=True, help="A column to read as labels."),
)
RUNNING = together(
    option(
        "--seed",
        "random_state",
        type=click.IntRange(min=0),
        metavar="N",
        default=0,
        help="The same seed gives the same result.",
    ),
    option("--n-jobs", type=int, metavar="N", default=-1, help="Workers on this machine; -1 is every core."),
    option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    option(
        "--quiet", "progress", is_flag=True, callback=lambda _, __, quiet: not quiet, help="Show no progress."
    ),
)
JSON = option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
