"""Read current practice in any of its forms, and keep it for a saved rule."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Ints
from acupolicy.common.notes import Note, warn
from acupolicy.errors import InputError
from acupolicy.evaluation.practice import practice_doubts
from acupolicy.minimax.current import is_as_given
from acupolicy.rules.linear import LinearPolicy
from acupolicy.rules.loading import load_policy, read_document
from acupolicy.rules.saving import document_of
from acupolicy.rules.thresholds import ThresholdPolicy
from acupolicy.rules.tree import PolicyTree
from acupolicy.scores.scored_study import ScoredStudy
from acupolicy.scores.scores import check_same_rows
from acupolicy.scores.table import ScoreTable
from acupolicy.steps.decisions import decisions_of, unwrapped, was_learned_from
from acupolicy.study.coding import Coding
from acupolicy.study.decisions import read_practice
from acupolicy.study.design import Design
from acupolicy.study.frames import (
    as_frame,
    column_names,
    spelling_in,
)
from acupolicy.study.offers import offered_by
from acupolicy.study.outline import AS_GIVEN, Practice
from acupolicy.study.study import Study

AnyStudy = TypeVar("AnyStudy", bound=Study | ScoredStudy)


def resolved_practice(current: Any, X: Any) -> Any:
    """With a saved rule read, and a column of X given by its name."""
    if current is None:
        return None
    columns = [] if X is None else list(as_frame(X).columns)
    if (
        isinstance(current, pd.Series)
        and current.name in columns
        and current.equals(as_frame(X)[current.name])
    ):
        return current.name
    if isinstance(current, str) and (name := spelling_in(columns, current)) in columns:
        return name
    if isinstance(current, os.PathLike) or (isinstance(current, str) and Path(current).suffix == ".json"):
        return load_policy(current)
    return (
        read_document(current, "The rule of current practice")
        if isinstance(current, dict)
        else unwrapped(current)
    )


def _read_practice(
    current: Any,
    X: Any,
    like: Any,
    coding: Coding,
    arms: Ints | None,
    offered: Bools | None,
    rows: Any = slice(None),
) -> Practice:
    """``current`` is resolved. ``arms`` are those that the rows got, if that is known."""
    if isinstance(current, str) and current == coding.treatment:
        if arms is None:
            raise InputError(
                "Care as it was given needs each row's arm and propensity, which scores made elsewhere do not hold. "
                "Make them with double_robust_scores."
            )
        return AS_GIVEN
    if isinstance(current, str) and X is not None:
        column_names(current, list(as_frame(X).columns), "current")
    decisions = decisions_of(current, X, like, coding, offered, rows, read_practice)
    if was_learned_from(current, X, np.arange(len(like))[rows]) and np.ptp(decisions):
        said = "The rule of current practice was learned from these very rows, so its figures flatter it."
        warn(
            Note(
                "held out",
                said,
                "The comparison with it is not held-out, and is biased in its favour.",
            )
        )
    return (
        AS_GIVEN
        if arms is not None and np.array_equal(decisions, arms)
        else Practice(decisions, current if isinstance(current, str) else None)
    )


def with_current(scores: ScoreTable, current: Any, X: Any) -> ScoreTable:
    """The scores with this current practice, if one is given."""
    if current is None:
        return scores
    if X is not None:
        check_same_rows(X, scores)
    arms = None if scores.nuisance is None else scores.nuisance.arms
    practice = _read_practice(
        resolved_practice(current, X), X, scores.rows, scores.coding, arms, scores.offered
    )
    unchanged = practice.decisions is not None and is_as_given(practice.decisions, scores)
    warn(*practice_doubts(scores := replace(scores, current=AS_GIVEN if unchanged else practice), seed=0))
    return scores


def practice_record(current: Any, study: Study | ScoredStudy) -> Any:
    """As a saved rule keeps it."""
    practice = study.current if isinstance(study, Study) else study.scores.current
    if practice is not None and practice.decisions is None:
        return study.coding.treatment
    if isinstance(current, PolicyTree | ThresholdPolicy | LinearPolicy):
        return document_of(
            replace(
                current,
                design=Design(missing=current.design.missing),
                metadata={name: current.metadata[name] for name in current.metadata.keys() & {"coding"}},
            )
        )
    return current if current is None or isinstance(current, str) else "(not saved)"


def with_practice(study: AnyStudy, current: Any, X: Any) -> AnyStudy:
    """The study with this current practice, which is resolved, if there is one."""
    if current is None:
        return study
    like = X if isinstance(X, pd.DataFrame) else np.empty(len(as_frame(X)))
    if isinstance(study, Study):
        offered = offered_by(study.propensities)
        return replace(
            study, current=_read_practice(current, X, like, study.coding, study.arms, offered, study.rows)
        )
    scores, rows = study.scores, slice(None) if study.weightless is None else study.weightless.counted
    arms = None if scores.nuisance is None else scores.nuisance.arms
    practice = _read_practice(current, X, like, scores.coding, arms, scores.offered, rows)
    return replace(study, scores=replace(scores, current=practice))
