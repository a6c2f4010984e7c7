"""The flags that commands share, each named after its Python argument, and the help that lists them."""

import math
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, get_args

import click

from acupolicy.settings import Settings

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
# In the order in which they print.
_HEADINGS = {
    "common": "Common options",
    "study": "The study's design",
    "attrition": "Censored and missing outcomes",
    "goal": "The goal",
    "caps": "Caps, in place of a utility",
    "rule": "The kind of rule",
    "search": "Searching and judging",
    "scoring": "Scores and their models",
    "reading": "Reading the file",
    "running": "Running",
}


class _HeadedOption(click.Option):
    def __init__(self, *arguments: Any, group: str, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.group = group


class HeadedCommand(click.Command):
    """Click's own --help has no heading, and goes last."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {group: [] for group in _HEADINGS}
        for flag in self.get_params(ctx):
            if record := isinstance(flag, click.Option) and flag.get_help_record(ctx):
                sections[getattr(flag, "group", "running")].append(record)
        width = max(len(usage) for records in sections.values() for usage, _ in records)
        for group, records in sections.items():
            if records:
                with formatter.section(_HEADINGS[group]):
                    formatter.write_dl([(usage.ljust(width), text) for usage, text in records], col_max=width)


def option(usage: str, help: str, name: str = "", group: str = "common", **settings: Any) -> Decorator:
    """``usage`` is the flag as the help shows it, such as "--out FILE". ``name`` is its argument's, if another."""
    words = usage.split()
    metavar = None if words[-1].startswith("--") else words.pop()
    settings |= {"help": help, "metavar": metavar, "show_default": "default" in settings}
    return click.option(*words, *([name] if name else []), cls=_HeadedOption, group=group, **settings)


def together(*flags: Decorator) -> Decorator:
    """One decorator for several, which the help lists in this order."""

    def add(command: Callable[..., Any]) -> Callable[..., Any]:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return add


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


def settings_in(group: str, inherited: bool = False, **defaults: Any) -> Decorator:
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
        if default is not None and inherited:
            help += f"  [default: {default}]"
        elif default is not None:
            how["default"] = default
        flags.append(option(usage, help, group="common" if declared.common else group, **how))
    return together(*flags)


_study, _attrition, _goal, _cap, _rule, _reading, _running = (
    partial(option, group=group)
    for group in ("study", "attrition", "goal", "caps", "rule", "reading", "running")
)
ACCEPT = _study(
    "--accept NAME", "Go on past the check that a refusal named. Repeat it for each.", multiple=True
)


def roles(required: bool) -> Decorator:
    return together(
        option("--treatment COL", "The column of the treatment.", required=required),
        option("--outcome COL", "The column of the outcome.", required=required),
        option("--treated LABEL", "The label that means treated, unless it is 1 or true."),
        option(
            "--good LABEL",
            "The good outcome's label, or higher or lower. With competing events, repeat it for several.",
            multiple=True,
        ),
        option("--control LABEL", "The arm that harm is measured against. It allows more than two."),
        option(
            "--adjust A,B|all",
            "The covariates, all measured before treatment. Give this or --exclude.",
            multiple=True,
        ),
        option("--exclude A,B", "Adjust for every column but these.", multiple=True),
        _study("--arms A,B", "Keep the rows of these arms only.", multiple=True),
        _study(
            "--propensity P|COL", "The known chance of treatment, for a trial. By arm: A=0.5,B=0.25,C=0.25."
        ),
        _study("--sample-weight --weights COL", "The column of sampling weights.", "sample_weight"),
        _study("--clusters COL", "The column that says which rows belong together."),
        _study("--sites COL", "The column of sites. They are adjusted for, and no rule reads them."),
        _study(
            "--drop-incomplete", "Leave out rows with no treatment, outcome, weight or cluster.", is_flag=True
        ),
        _study(
            "--side-effect --side-effects COL=PRICE",
            "A further outcome, where more is worse, and its price. 0 only reports it. Repeat it for each.",
            "side_effects",
            multiple=True,
        ),
        _study(
            "--current COL|POLICY", "Current practice: decisions, a saved rule, or the treatment's column."
        ),
        ACCEPT,
        _attrition("--time COL", "The column of follow-up times. --outcome then marks the event."),
        _attrition(
            "--horizon H", 'The time at which the outcome is judged, such as 5, or "90 days" for durations.'
        ),
        _attrition(
            "--event LABEL",
            "The event's label, unless it is 1 and bad. Repeat it for several.",
            multiple=True,
        ),
        _attrition(
            "--competing COL", "The column that is 1 where a competing event, such as death, ended follow-up."
        ),
        _attrition(
            "--start COL", "For start-stop rows: the column of each interval's start. --time is its end."
        ),
        _attrition(
            "--missing-outcomes adjust",
            "Keep rows with no outcome, and weight for who has one.",
            type=click.Choice(["adjust"]),
        ),
    )


GOAL = together(
    option("--loss", "The price of harming someone.  [default: 1]", type=float),
    _goal("--gain", "The worth of helping someone.  [default: 1]", type=float),
    _goal(
        "--cost C|COL",
        "The price of treating anyone, or a column of them. By arm: A=0.01,B=0.03.  [default: 0]",
    ),
    _goal(
        "--strata A,B,C,D", "Or the worth of a useful, harmful, harmless and useless treatment.", type=NUMBERS
    ),
    _goal("--harm H", "For a continuous outcome: price harm by its amount or its chance.  [default: amount]"),
    settings_in("goal", inherited=True),
)
CAPS = together(
    _cap("--cap-harmed SHARE", "Harm at most this share.", type=float),
    _cap("--cap-missed SHARE", "Miss at most this share.", type=float),
    _cap("--cap-treated SHARE", "Treat at most this share.", type=float),
    _cap(
        "--cap-side-effect --cap-side-effects COL=SHARE",
        "At most this many extra cases per person.",
        "cap_side_effects",
        multiple=True,
    ),
    _cap("--cap-by COL", "Keep to the caps within each level of this column."),
    _cap(
        "--confidence P",
        "Certify the caps on harm and side effects for new people, such as 0.95.",
        type=float,
    ),
)
RULE = together(
    option("--features A,B", "What the rule may read.  [default: the top ten]", multiple=True),
    option("--labels COL=TEXT", "Words to show for a column. Repeat it for each.", multiple=True),
    settings_in("rule"),
    settings_in("search"),
    _rule("--covariate COL", "For thresholds: the covariate to cut."),
    _rule("--by COL", "For thresholds: the groups, each with a cut of its own."),
    _rule("--direction D", "For thresholds: treat below or above.  [default: learn]"),
)
SCORING = together(
    option(
        "--learner stumps",
        "The paper's learner, in place of the default.",
        group="scoring",
        type=click.Choice(["stumps"]),
    ),
    settings_in("scoring"),
)
READING = together(
    _reading("--sep CHAR", "The file's separator."),
    _reading("--decimal .|,", "The file's decimal mark."),
    _reading("--encoding NAME", "The file's encoding, such as cp1250."),
    _reading("--sheet NAME", "The sheet of a workbook, or the table in an .RData or .xpt file."),
    _reading("--header-line N", "The line of the column names, from 1.", type=int),
    _reading("--dates dmy|mdy", "The order of day and month."),
    _reading("--missing TEXT", "A further marker of a missing cell.", multiple=True),
    _reading("--categorical COL", "A column to read as labels.", multiple=True),
)
RUNNING = together(
    _running(
        "--seed N", "The same seed gives the same result.", "random_state", type=click.IntRange(0), default=0
    ),
    _running("--n-jobs N", "Workers on this machine; -1 is every core.", type=int, default=-1),
    _running("--scheduler ADDRESS", "Run on this Dask cluster."),
    _running(
        "--quiet", "Show no progress.", "progress", is_flag=True, callback=lambda _, __, quiet: not quiet
    ),
)
EXPLORING = together(
    option(
        "--subgroups A,B",
        "Give the figures by these columns. Also baseline_risk, and bands as in age:60:75.",
        multiple=True,
    ),
    option("--qini", "Show whom to treat first: the gain against the share treated.", is_flag=True),
    option("--score COL", "With the Qini curve, judge this ranking too. The highest are treated first."),
)
DETAILS = option("--details", "Also print all figures, the method and how the study was read.", is_flag=True)
REPORT = together(
    option("--report FILE.html", "Write a report to hand to a committee."),
    option("--title TEXT", "The report's title."),
)
JSON = option("--json", "Print JSON instead of text.", name="as_json", is_flag=True)
