"""Fit a user's learner, in the first form of the columns and the target that it takes."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from acupolicy.common.alerts import ignoring
from acupolicy.common.arrays import Floats
from acupolicy.common.notes import Note, warn
from acupolicy.common.text import count, listing
from acupolicy.errors import InputError
from acupolicy.nuisance.external import columns
from acupolicy.nuisance.external.parts import is_classifier, parts, refuses_negatives, seeded_copy
from acupolicy.nuisance.external.splitters import ROW, give_clusters
from acupolicy.nuisance.external.weights import fit_weighted
from acupolicy.nuisance.model import Sample
from acupolicy.study.covariates import Covariates
from acupolicy.study.terms import FrameDesign, Term, design_matrix, learn_frame, learn_terms

_LONGEST_CAUSE = 600


class LearnerError(InputError):
    """The user's learner raised an error of its own."""


@dataclass(frozen=True, eq=False)
class UsersModel:
    """It learned ``sign`` times the target, from a matrix of terms or a frame. A ``numbered`` matrix is in a frame."""

    fitted: Any
    title: str
    design: tuple[Term, ...] | FrameDesign
    sign: int = 1
    numbered: bool = False

    def table(self, covariates: Covariates) -> Any:
        if isinstance(self.design, FrameDesign):
            table = self.design.frame(covariates)
        else:
            table = design_matrix(self.design, covariates)
            table = pd.DataFrame(table).add_prefix("x") if self.numbered else table
        return table.rename_axis(ROW) if self.numbered else table

    def predict(self, covariates: Covariates) -> Floats:
        if len(covariates) == 0:
            return np.zeros(0)
        probable = hasattr(self.fitted, "predict_proba")
        if not probable and is_classifier(self.fitted):
            raise InputError(
                f"{self.title} gives labels, not probabilities. Wrap it in CalibratedClassifierCV."
            )
        with _blaming(f"{self.title} could not predict rows that it had not seen"):
            table = self.table(covariates)
            values = np.asarray((self.fitted.predict_proba if probable else self.fitted.predict)(table))
            chosen = values[:, -1] if probable and values.ndim == 2 else values
            predictions = np.asarray(chosen, dtype=np.float64).reshape(len(covariates))
        if not np.isfinite(predictions).all():
            raise InputError(f"{self.title} predicted NaN or infinity. Choose another learner.")
        return self.sign * predictions


def _cause(error: BaseException) -> str:
    text = " ".join(str(error).split())
    half = _LONGEST_CAUSE // 2
    text = text if len(text) <= _LONGEST_CAUSE else f"{text[:half]} ... {text[-half:]}"
    return (text if isinstance(error, InputError) else f"{type(error).__name__}: {text}").rstrip(".") + "."


@contextmanager
def _blaming(what: str) -> Iterator[None]:
    try:
        # LightGBM 4.6 makes up names for a matrix's columns, and scikit-learn then misses them.
        with ignoring(UserWarning, "X does not have valid feature names, but LGBM"):
            yield
    except (MemoryError, CancelledError):
        raise
    except Exception as error:  # Each library has errors of its own.
        raise LearnerError(
            f"{what}. {_cause(error)} Change its settings, or choose another learner."
        ) from error


def fit_users_model(learner: Any, sample: Sample, seed: int, name: str) -> UsersModel:
    """A matrix comes first, and the target as it is, unless the learner's settings show that they will not do.

    A target with no positive value may be a count that was negated because fewer is better.
    """
    title, covariates = f"{type(learner).__name__}, as {name},", sample.covariates
    frame = learn_frame(covariates)
    # Code of the user's own may look for a column that this model goes without.
    absent = tuple(column for column in covariates.inputs if column not in covariates.names)
    designs: list[Any] = [frame, replace(frame, blank=absent)] if absent else [frame]
    if not columns.picks_by_name(learner):
        designs.insert(0, learn_terms(covariates))
    signs = [1] if sample.target.max() > 0 else [-1] if refuses_negatives(learner) else [1, -1]
    failures: dict[bool, LearnerError] = {}
    for design in designs:
        for sign in signs:
            try:
                with _blaming(f"{title} could not be fitted to {count(len(covariates), 'row')}"):
                    model, notes = _fit(UsersModel(seeded_copy(learner, seed), title, design, sign), sample)
            except LearnerError as error:
                failures.setdefault(isinstance(design, FrameDesign), error)
                continue
            warn(*notes)
            return model
    raise _failure(failures, frame)


def _failure(failures: dict[bool, LearnerError], frame: FrameDesign) -> LearnerError:
    """The first error, and the one with named columns if that says something else."""
    first, named = next(iter(failures.values())), failures[True]
    given = f"a DataFrame of {listing(frame.names, 20)}"
    if first is named:
        more = f" It was given {given}."
    else:
        causes = [_cause(error.__cause__ or error) for error in (first, named)]
        more = f" That was with a matrix. With {given}, the error was {causes[1]}" * (causes[0] != causes[1])
    failure = LearnerError(f"{first}{more}")
    failure.__cause__ = first.__cause__
    return failure


def _fit(model: UsersModel, sample: Sample) -> tuple[UsersModel, list[Note]]:
    """The model, fitted, and what the user should know of it."""
    (covariates, target, weights, clusters), learner, notes = sample[:4], model.fitted, []
    if isinstance(model.design, FrameDesign):
        columns.adapt(learner, covariates, model.design.derived)
    elif columns.picks_by_position(learner) and [term.column for term in model.design] != covariates.names:
        raise InputError(
            "It picks columns by position, but categories and missing values became several columns each, so the "
            "positions are not those of X. Pick the columns by name"
        )
    model = replace(model, numbered=give_clusters(learner, clusters))
    labels = target.astype(int) if is_classifier(learner) else model.sign * target + 0.0
    if weights is None:
        learner.fit(model.table(covariates), labels)
    elif (route := fit_weighted(learner, model.table(covariates), labels, weights)).missed and np.ptp(
        weights
    ):
        raise InputError(
            f"{' and '.join(route.missed)} does not take sample_weight, or has not requested it. Without the weights "
            "the model is biased if they depend on the treatment or the outcome, as in a case-control study"
        )
    if unread := [name for name in columns.unread(learner) if name in covariates.names]:
        notes.append(
            Note(
                "learner",
                f"{model.title} does not read {listing(unread)}, and so takes no account of them.",
                advice="Name them in it, or exclude them.",
            )
        )
    return model, notes


def fit_if_able(learner: Any, sample: Sample, seed: int, name: str) -> UsersModel | None:
    """None if the learner was made for other values, as a Poisson model is for counts, or for more columns."""
    if sample.target.min() < 0 and refuses_negatives(learner):
        return None
    try:
        return fit_users_model(learner, sample, seed, name)
    except LearnerError as error:
        failure = error
    harmless = 0.25 + 0.5 * (sample.target - sample.target.min()) / np.ptp(sample.target)
    with suppress(LearnerError):
        fit_users_model(learner, sample._replace(target=harmless), seed, name)
        return None
    names = sample.covariates.names
    if set(sample.covariates.inputs) <= set(names) or not any(
        hasattr(part, "steps") for part in parts(learner)
    ):
        raise failure
    warn(
        Note(
            "learner",
            f"{type(learner).__name__}, as {name}, could not be fitted to {listing(names)} alone "
            f"({type(failure.__cause__).__name__}), so a ridge regression took its place there.",
        )
    )
    return None
