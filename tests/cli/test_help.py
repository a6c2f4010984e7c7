"""The help lists each flag once, under a heading, with the common ones first."""

import re

import click
import pytest
from click.testing import CliRunner

from acupolicy.cli import main


def sections(command):
    text = CliRunner().invoke(command, ["--help"], catch_exceptions=False).stdout
    blocks = re.findall(r"^(\S.*):\n((?:  .*\n)+)", text, re.MULTILINE)
    return {title: re.findall(r"^  (?:-h, )?(--[\w-]+)", body, re.MULTILINE) for title, body in blocks}


@pytest.mark.parametrize(
    ("name", "common"),
    [("fit", "--treatment"), ("frontier", "--losses"), ("evaluate", "--decisions"), ("rhc", "--out")],
)
def test_each_flag_is_under_one_heading(name, common):
    command = main.commands[name]
    found = sections(command)
    flags = [flag.opts[0] for flag in command.params if isinstance(flag, click.Option)]
    assert sorted(flag for listed in found.values() for flag in listed) == sorted([*flags, "--help"])
    assert next(iter(found)) == "Common options"
    assert common in found["Common options"]
    assert "--seed" in found["Running"]
