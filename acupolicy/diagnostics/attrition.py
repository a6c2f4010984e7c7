"""Whether enough outcomes were seen."""

import numpy as np

from acupolicy.common.estimate import effective_size, weighted_mean
from acupolicy.common.notes import Note
from acupolicy.common.text import count
from acupolicy.nuisance.missingness import CensoringWeights
from acupolicy.study.study import Study

_FEW_REACH, _LOW_SHARE = 20, 0.15
_MANY_MISSING = 0.5
_MIN_RETENTION, _MIN_SHARE = 0.05, 0.05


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
                    "missing outcomes",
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
        "missing outcomes",
        f"For {share:.0%} of rows, the chance that the outcome is seen is below {_MIN_RETENTION:.0%} in some arm.",
        "Figures for them rest on the outcome model, and intervals may be too narrow.",
        advice=restrict_to_seen(study),
        doubt=True,
    )
    return [doubt] if share > _MIN_SHARE else []
