"""Whether enough outcomes were seen, and whether a follow-up time is passing for a covariate."""

import math
import re

import numpy as np
import pandas as pd

from acupolicy.common.arrays import Bools, Floats
from acupolicy.common.estimate import effective_size, weighted_mean
from acupolicy.common.notes import Note
from acupolicy.common.sampling import sample_rows
from acupolicy.common.text import count
from acupolicy.data.study import Study
from acupolicy.nuisance.missingness import CensoringWeights

_FEW_REACH, _LOW_SHARE = 20, 0.15
_MANY_MISSING = 0.5
_MIN_RETENTION, _MIN_SHARE = 0.05, 0.05
_SCREENED_ROWS, _MIN_TIMES = 50_000, 5
_DURATION_CORRELATION, _MAX_PROGNOSTIC_CORRELATION, _MAX_DATES = 0.35, 0.8, 10
_UNIT = r"(time|days?|weeks?|wks|months?|mos?|years?|yrs?|duration)"
_END = r"(surv(ival)?|event|death|censor(ing)?|cens|os|pfs|dfs|rfs|efs|fu|fup|last contact)"
_FOLLOW_UP = re.compile(
    rf"d?time|tte|aval|lenfol|.*follow ?up.*|{_END} ?{_UNIT}( {_UNIT})?|{_UNIT} ?(to |2 ?|until |of )?{_END}( {_UNIT})?"
    rf"|time (in )?{_UNIT}"
)
_DURATION = re.compile(rf"(?!.*\bage\b)(.*\b({_UNIT}|\w*time|{_END})\b.*|t)")


def few_followed(study: Study) -> list[Note]:
    """A horizon that few reach, and outcomes of which most are missing."""
    lost, follow_up, doubts = study.attrition, study.follow_up, list[Note]()
    if lost is None:
        return []
    weights = np.ones(len(study.arms)) if study.sample_weight is None else study.sample_weight
    if follow_up is not None:
        few = []
        for name, members in zip(lost.arms, study.in_arm.T, strict=True):
            reached, left = (weights[members & rows] for rows in (follow_up.reached, follow_up.censored))
            scarce = effective_size(reached) < _FEW_REACH and left.sum() > reached.sum()
            scarce |= reached.sum() < _LOW_SHARE * (reached.sum() + left.sum())
            # Where nearly all had an event, few are left to reach the horizon, and few need them to.
            if scarce and left.sum() > _MIN_SHARE * weights[members].sum():
                few.append(f"{len(reached):,} of {count(int(members.sum()), f'{name} row')}")
        if few:
            doubts.append(
                Note(
                    "few followed",
                    f"Few reach the horizon {follow_up.horizon:.10g}: only {' and '.join(few)} were followed that far "
                    "without the event.",
                    "They stand for all who were censored.",
                    advice="Give an earlier `horizon=`.",
                    doubt=True,
                )
            )
    shares = np.divide(lost.missing, lost.rows)
    if shares.max() > _MANY_MISSING:
        doubts.append(
            Note(
                "missing outcomes",
                f"The outcome is missing in {shares.max():.0%} of the {lost.arms[shares.argmax()]} rows.",
                "The figures hold only if the covariates account for who has one, which no data can show.",
                doubt=True,
            )
        )
    return doubts


def restrict_to_seen(study: Study) -> str:
    earlier = "" if study.follow_up is None else ", or give an earlier `horizon=`"
    return f"Restrict the study to people whose outcome could be seen{earlier}."


def seldom_seen(study: Study, shortfall: CensoringWeights | None) -> list[Note]:
    """People whose outcome had next to no chance of being seen, whatever their arm's overall share."""
    if shortfall is None:
        return []
    share = weighted_mean((shortfall.least < _MIN_RETENTION).astype(float), study.sample_weight)
    doubt = Note(
        "seldom seen",
        f"For {share:.0%} of rows, the chance that the outcome is seen is below {_MIN_RETENTION:.0%} in some arm.",
        "Figures for them rest on the outcome model, and intervals may be too narrow.",
        advice=restrict_to_seen(study),
        doubt=True,
    )
    return [doubt] if share > _MIN_SHARE else []


def follow_up_among_covariates(study: Study) -> list[Note]:
    """Covariates that look like the outcome's follow-up time. One that tells of the outcome is a doubt."""
    if study.follow_up is not None:
        return _other_times(study, study.follow_up.time)
    if not study.coding.binary:
        return []
    rows = sample_rows(study.known, _SCREENED_ROWS)
    notes: list[Note] = []
    for column in (column for column in study.covariates.columns if column.kind == "number"):
        values = study.covariates[column.name][rows]
        values, good = values[~np.isnan(values)], study.outcome[rows][~np.isnan(values)] == 1
        if good.all() or not good.any() or values.min() < 0 or len(np.unique(values)) < _MIN_TIMES:
            continue
        words = _words(column.name)
        named, ends = _FOLLOW_UP.fullmatch(words), _ends_together(values, good)
        if not (named or ends or _DURATION.fullmatch(words)):
            continue
        apart = _separation(values, good)
        if named or ends or apart > 0.2:
            notes.append(
                Note(
                    "follow-up time",
                    f"Column {column.name!r} looks like the follow-up time of {study.coding.outcome!r}, but is "
                    "used as a "
                    "covariate.",
                    advice="If it is that, give it as `time=` with a `horizon=`, or leave it out with `exclude=`.",
                    columns=(column.name,),
                    doubt=ends or apart > 0,
                )
            )
    return notes


def _other_times(study: Study, times: Floats) -> list[Note]:
    """Covariates that run with the follow-up time: another endpoint's time, or the date on which follow-up ended."""
    rows = sample_rows(~np.isnan(times), _SCREENED_ROWS)
    covariates, doubts = study.covariates.take(rows), list[Note]()
    dates = [column.name for column in covariates.columns if column.kind in ("date", "datetime")]

    def closeness(values: Floats) -> float:
        """The rank correlation, less two standard errors."""
        own, followed = values[~np.isnan(values)], times[rows][~np.isnan(values)]
        if len(np.unique(own)) < _MIN_TIMES or np.ptp(followed) == 0:
            return 0.0
        return float(np.corrcoef(_ranks(own), _ranks(followed))[0, 1] - 2 / math.sqrt(len(own)))

    for column in (
        column for column in covariates.columns if column.kind == "number" or column.name in dates
    ):
        values, words = covariates[column.name], _words(column.name)
        timed = column.name in dates or _DURATION.fullmatch(words)
        least = (
            0.0
            if _FOLLOW_UP.fullmatch(words)
            else _DURATION_CORRELATION
            if timed
            else _MAX_PROGNOSTIC_CORRELATION
        )
        spans = (values - covariates[start] for start in dates[:_MAX_DATES] if column.name in dates)
        if closeness(values) > least or any(closeness(span) > _MAX_PROGNOSTIC_CORRELATION for span in spans):
            doubts.append(
                Note(
                    "follow-up time",
                    f"Column {column.name!r} runs with the follow-up time, as another endpoint or the end of follow-up "
                    "would, but is used as a covariate.",
                    advice="If it was not known at the start, leave it out with `exclude=`, "
                    "and any mark of its event too.",
                    columns=(column.name,),
                    doubt=True,
                )
            )
    return doubts


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _ranks(values: Floats) -> Floats:
    return np.asarray(pd.Series(values).rank())


def _separation(values: Floats, good: Bools) -> float:
    """How far the area under the ROC curve is from a half, less two standard errors."""
    ones, zeros = int(good.sum()), int((~good).sum())
    area = (_ranks(values)[good].mean() - (ones + 1) / 2) / zeros
    return float(abs(area - 0.5) - 2 * math.sqrt((len(good) + 1) / (12 * ones * zeros)))


def _ends_together(values: Floats, good: Bools) -> bool:
    """Whether many share the highest value and one outcome, as at the end of a study, unlike those just below."""
    last = values == values.max()
    if last.sum() < max(20, 0.1 * len(values)) or (~last).sum() < 40:
        return False
    free = good == (good[last].mean() > 0.5)
    late = ~last & (values >= np.quantile(values[~last], 0.75))
    return bool(free[last].mean() > 0.99 and free[late].mean() < 0.8)
