"""Rows of weight 0 leave at the door, so that nothing they hold has a say. Scores get their rows back."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools
from acupolicy.common.notes import collecting, notice, warn
from acupolicy.common.text import count
from acupolicy.errors import InputError
from acupolicy.study.arms import code_arms
from acupolicy.study.coding import Coding, is_blank
from acupolicy.study.design import Design
from acupolicy.study.inputs import blank_rows
from acupolicy.study.per_row import check_weights


@dataclass(frozen=True, eq=False)
class Weightless:
    """Of the rows that scores are given for, those that are ``counted`` in the study, and the ``index`` of all."""

    counted: Bools
    index: Any


def counted_rows(given: dict[str, pd.Series]) -> Bools:
    """All but those of weight 0."""
    counted = np.ones(len(given["treatment"]), bool)
    if "sample_weight" in given and not (blank := is_blank(given["sample_weight"])).all():
        counted[~blank] = check_weights(given["sample_weight"][~blank]) != 0
    return counted


def set_aside_weightless(
    given: dict[str, pd.Series], names: dict[str, str], design: Design, index: Any
) -> tuple[Weightless | None, Bools]:
    """What it takes to put the rows of weight 0 back, if there are any, and the other rows."""
    if (counted := counted_rows(given)).all():
        return None, counted
    _check_arms(given["treatment"], names["treatment"], design, counted)
    said = f"The study leaves out {count(int((~counted).sum()), 'row')} of weight 0."
    warn(notice(said))
    incomplete = np.any(list(blank_rows(given, design.missing_outcomes).values()), axis=0)
    scored = ~(incomplete & bool(design.drop_incomplete))
    return Weightless(counted[scored], None if index is None else index[scored]), counted


def _check_arms(treatment: pd.Series, name: str, design: Design, counted: Bools) -> None:
    """An arm must not vanish in silence. Labels that cannot be arms are left for the counted rows to answer for."""
    arms, labelled = None, ~is_blank(treatment)
    with collecting(), contextlib.suppress(InputError):
        arms, labels = code_arms(treatment[labelled], name, design.treated, design.control, design.arms)
    if arms is None:
        return
    coding = Coding(arms=labels)
    for arm, adjective in enumerate(coding.adjectives):
        if not counted[labelled][arms == arm].any():
            raise InputError(
                f"sample_weight is 0 in every {adjective} row, which leaves "
                f"{'that arm out' if coding.several else 'one arm only'}. Give every arm positive weights."
            )
