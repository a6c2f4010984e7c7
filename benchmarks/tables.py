"""Figures with their Monte Carlo errors, and tables of them as Markdown."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, cells))} |" for cells in (heading, *rows)]
    return "\n".join([lines[0], "|---" + "|--:" * (len(heading) - 1) + "|", *lines[1:]])


def percent(shares: pd.Series) -> str:
    """The mean of one share or flag for each run, with its standard error."""
    return mean(100 * shares.astype(float), 0)


def mean(values: pd.Series, decimals: int = 1) -> str:
    return "" if values.isna().all() else f"{values.mean():z.{decimals}f}±{values.sem():.{decimals}f}"


def root_mean_square(errors: pd.Series, decimals: int) -> str:
    value = math.sqrt((errors**2).mean())
    return f"{value:.{decimals}f}±{(errors**2).sem() / (2 * value):.{decimals}f}"


def ratio(ours: pd.Series, theirs: pd.Series) -> str:
    """Of two means over the same runs. Its error is by the delta method."""
    value = ours.mean() / theirs.mean()
    return f"{value:.2f}±{np.abs((ours - value * theirs).sem() / theirs.mean()):.2f}"
