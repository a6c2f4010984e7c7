"""Censored and missing outcomes in words."""

import numpy as np

from acupolicy.common.privacy import too_few
from acupolicy.study.observed import Attrition


def has_tiny_arm(lost: Attrition | None) -> bool:
    return lost is not None and bool(too_few(np.array(lost.rows)).any())


def attrition_words(lost: Attrition | None) -> list[str]:
    """How many outcomes were not seen, and what the figures then assume."""
    if lost is None:
        return []

    def counted(sizes: tuple[int, ...]) -> str:
        arms = ", ".join(
            f"{name} {size / rows:.0%}" for name, size, rows in zip(lost.arms, sizes, lost.rows, strict=True)
        )
        return f"{sum(sizes):,} of {sum(lost.rows):,} rows" + f" ({arms})" * (not has_tiny_arm(lost))

    said = []
    if lost.censored is not None and any(lost.censored):
        said.append(
            f"Censored before the horizon: {counted(lost.censored)}. The figures allow for that if censoring is "
            "unrelated to the event, given the covariates and the arm."
        )
    elif lost.censored is not None:
        said.append("No row was censored before the horizon.")
    if any(lost.missing):
        said.append(
            f"Outcome missing: {counted(lost.missing)}. They are kept, and the figures allow for that if having an "
            "outcome is unrelated to its value, given the covariates and the arm."
        )
    return said
