"""Help that lists a command's flags under headings."""

from enum import Enum
from typing import Any

import click


class Heading(Enum):
    """In the order in which they print."""

    COMMON = "Common options"
    STUDY = "The study's design"
    ATTRITION = "Censored and missing outcomes"
    GOAL = "The goal"
    CAPS = "Caps, in place of a utility"
    RULE = "The kind of rule"
    TREES = "Searching and judging"
    SCORING = "Scores and their models"
    READING = "Reading the file"
    RUNNING = "Running"


class HeadedOption(click.Option):
    def __init__(self, *arguments: Any, heading: Heading, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.heading = heading


class HeadedCommand(click.Command):
    """Click's own --help has no heading, and goes last."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[Heading, list[tuple[str, str]]] = {heading: [] for heading in Heading}
        for flag in self.get_params(ctx):
            if isinstance(flag, click.Option) and (record := flag.get_help_record(ctx)):
                sections[flag.heading if isinstance(flag, HeadedOption) else Heading.RUNNING].append(record)
        width = max(len(usage) for records in sections.values() for usage, _ in records)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading.value):
                    formatter.write_dl([(usage.ljust(width), text) for usage, text in records], col_max=width)
