"""The flags that commands share. Each is named after the Python argument that it sets."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar, get_args

import click

from acupolicy.cli.help import HeadedOption, Heading
from acupolicy.settings import Settings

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
# The settings that one plain type cannot read.
_PARSERS = {"depth": _DEPTH, "max_bins": _BINS, "heldout": _HELDOUT, "odds_ratio": NUMBERS}


@dataclass(frozen=True)
class Flag:
    """A decorator that adds one flag. With no heading of its own or from a bundle, it is a common one."""

    names: tuple[str, ...]
    settings: dict[str, Any]
    heading: Heading | None

    def __call__(self, command: Command) -> Command:
        heading = self.heading or Heading.COMMON
        return click.option(*self.names, cls=HeadedOption, heading=heading, **self.settings)(command)


@dataclass(frozen=True)
class Bundle:
    """A decorator that applies several, so that they are listed in this order."""

    members: tuple[Callable[[Any], Any], ...]

    def __call__(self, command: Command) -> Command:
        for member in reversed(self.members):
            command = member(command)
        return command


def together(*options: Callable[[Any], Any], heading: Heading | None = None) -> Bundle:
    """The help lists these flags under ``heading``, except those that have one already."""
    members = [one for item in options for one in (item.members if isinstance(item, Bundle) else [item])]
    return Bundle(
        tuple(
            replace(one, heading=one.heading or heading) if isinstance(one, Flag) else one for one in members
        )
    )


def option(usage: str, help: str, name: str = "", common: bool = False, **settings: Any) -> Flag:
    """``usage`` is the flag as the help shows it, such as "--out FILE". ``name`` is its argument's, if another.

    A ``common`` flag is listed first, whatever bundle it is in.
    """
    words = usage.split()
    metavar = None if words[-1].startswith("--") else words.pop()
    settings |= {"help": help, "metavar": metavar, "show_default": "default" in settings}
    return Flag((*words, name) if name else tuple(words), settings, Heading.COMMON if common else None)


ACCEPT = option(
    "--accept NAME", "Go on past the check that a refusal named. Repeat it for each.", multiple=True
)
_ATTRITION = together(
    option("--time COL", "The column of follow-up times. --outcome then marks the event."),
    option("--horizon H", 'The time at which the outcome is judged, such as 5, or "90 days" for durations.'),
    option(
        "--event LABEL", "The event's label, unless it is 1 and bad. Repeat it for several.", multiple=True
    ),
    option(
        "--competing COL", "The column that is 1 where a competing event, such as death, ended follow-up."
    ),
    option("--start COL", "For start-stop rows: the column of each interval's start. --time is its end."),
    option(
        "--missing-outcomes adjust",
        "Keep rows with no outcome, and weight for who has one.",
        type=click.Choice(["adjust"]),
    ),
    heading=Heading.ATTRITION,
)


def roles(required: bool) -> Bundle:
    return together(
        option("--treatment COL", "The column of the treatment.", required=required, common=True),
        option("--outcome COL", "The column of the outcome.", required=required, common=True),
        option("--treated LABEL", "The label that means treated, unless it is 1 or true.", common=True),
        option(
            "--good LABEL",
            "The good outcome's label, or higher or lower. With competing events, repeat it for several.",
            common=True,
            multiple=True,
        ),
        option(
            "--control LABEL", "The arm that harm is measured against. It allows more than two.", common=True
        ),
        option("--arms A,B", "Keep the rows of these arms only.", multiple=True),
        option(
            "--adjust A,B|all",
            "The covariates, all measured before treatment. Give this or --exclude.",
            multiple=True,
            common=True,
        ),
        option("--exclude A,B", "Adjust for every column but these.", multiple=True, common=True),
        option(
            "--propensity P|COL", "The known chance of treatment, for a trial. By arm: A=0.5,B=0.25,C=0.25."
        ),
        option("--sample-weight --weights COL", "The column of sampling weights.", name="sample_weight"),
        option("--clusters COL", "The column that says which rows belong together."),
        option("--sites COL", "The column of sites. They are adjusted for, and no rule reads them."),
        option(
            "--drop-incomplete", "Leave out rows with no treatment, outcome, weight or cluster.", is_flag=True
        ),
        option(
            "--side-effect --side-effects COL=PRICE",
            "A further outcome, where more is worse, and its price. 0 only reports it. Repeat it for each.",
            name="side_effects",
            multiple=True,
        ),
        option(
            "--current COL|POLICY", "Current practice: decisions, a saved rule, or the treatment's column."
        ),
        ACCEPT,
        _ATTRITION,
        heading=Heading.STUDY,
    )


def settings_in(group: str, inherited: bool = False, **defaults: Any) -> Bundle:
    """A flag for each of the estimator's settings in this group. ``inherited`` ones are None unless they are given."""
    flags = []
    for own in fields(Settings):
        if (declared := own.metadata["declared"]).group != group:
            continue
        default, kind = defaults.get(own.name, own.default), (get_args(own.type) or [own.type])[0]
        usage, help = f"--{own.name.replace('_', '-')} {declared.metavar}", declared.help
        how: dict[str, Any] = {"type": _PARSERS.get(own.name, str if kind is Any else kind)}
        if kind is bool:
            usage, how = f"--{own.name}/--no-{own.name}", {}
        if default is not None:
            if inherited:
                help += f"  [default: {default}]"
            else:
                how["default"] = default
        flags.append(option(usage, help, common=declared.common, **how))
    return together(*flags)


GOAL = together(
    option("--gain", "The worth of helping someone.  [default: 1]", type=float),
    option("--loss", "The price of harming someone.  [default: 1]", type=float, common=True),
    option(
        "--cost C|COL",
        "The price of treating anyone, or a column of them. By arm: A=0.01,B=0.03.  [default: 0]",
    ),
    option(
        "--strata A,B,C,D", "Or the worth of a useful, harmful, harmless and useless treatment.", type=NUMBERS
    ),
    option(
        "--harm H", "For a continuous outcome: price harm by its chance or its amount.  [default: chance]"
    ),
    settings_in("goal", inherited=True),
    heading=Heading.GOAL,
)
CAPS = together(
    option("--cap-harmed SHARE", "Harm at most this share.", type=float),
    option("--cap-missed SHARE", "Miss at most this share.", type=float),
    option("--cap-treated SHARE", "Treat at most this share.", type=float),
    option(
        "--cap-side-effect --cap-side-effects COL=SHARE",
        "At most this many extra cases per person.",
        name="cap_side_effects",
        multiple=True,
    ),
    option(
        "--confidence P",
        "Certify the caps on harm and side effects for new people, such as 0.95.",
        type=float,
    ),
    heading=Heading.CAPS,
)


def trees(**defaults: Any) -> Bundle:
    return together(settings_in("search", **defaults), heading=Heading.TREES)


COMMON = together(
    option("--features A,B", "What the rule may read.  [default: the top ten]", multiple=True),
    option("--labels COL=TEXT", "Words to show for a column. Repeat it for each.", multiple=True),
    heading=Heading.COMMON,
)
RULE = together(
    settings_in("rule"),
    trees(),
    option("--covariate COL", "For thresholds: the covariate to cut."),
    option("--by COL", "For thresholds: the groups, each with a cut of its own."),
    option("--direction D", "For thresholds: treat below or above.  [default: learn]"),
    heading=Heading.RULE,
)
SCORING = together(
    option(
        "--learner stumps", "The paper's learner, in place of the default.", type=click.Choice(["stumps"])
    ),
    settings_in("scoring"),
    heading=Heading.SCORING,
)
READING = together(
    option("--sep CHAR", "The file's separator."),
    option("--decimal .|,", "The file's decimal mark."),
    option("--encoding NAME", "The file's encoding, such as cp1250."),
    option("--sheet NAME", "The sheet of a workbook, or the table in an .RData or .xpt file."),
    option("--header-line N", "The line of the column names, from 1.", type=int),
    option("--dates dmy|mdy", "The order of day and month."),
    option("--missing TEXT", "A further marker of a missing cell.", multiple=True),
    option("--categorical COL", "A column to read as labels.", multiple=True),
    heading=Heading.READING,
)
RUNNING = together(
    option(
        "--seed N",
        "The same seed gives the same result.",
        name="random_state",
        type=click.IntRange(min=0),
        default=0,
    ),
    option("--n-jobs N", "Workers on this machine; -1 is every core.", type=int, default=-1),
    option("--scheduler ADDRESS", "Run on this Dask cluster."),
    option(
        "--quiet", "Show no progress.", name="progress", is_flag=True, callback=lambda _, __, quiet: not quiet
    ),
    heading=Heading.RUNNING,
)
EXPLORING = together(
    option(
        "--subgroups A,B",
        "Give the figures by these columns. Also baseline_risk, and bands as in age:60:75.",
        multiple=True,
    ),
    option("--qini", "Show whom to treat first: the gain against the share treated.", is_flag=True),
)
JSON = option("--json", "Print JSON instead of text.", name="as_json", is_flag=True)
