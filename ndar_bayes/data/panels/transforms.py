"""Transforms that the user asks for: returns, differences, logarithms, and gaps in place of jumps."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ndar_bayes.data.panels.frames import as_panel, period_name
from ndar_bayes.errors import NDARError, number_between
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.support.advice import Advice
from ndar_bayes.support.arguments import PanelLike

NONPOSITIVE = ("error", "gap", "absolute")
CHANGES = ("log-return", "simple-return", "difference")
TRANSFORMS = (None, *CHANGES, "log")


def transformed(panel: pd.DataFrame, transform: str | None, across_gaps: bool) -> pd.DataFrame:
    """Return logarithms, or changes. A change out of a gap is a gap, unless `across_gaps`."""
    if transform not in CHANGES:
        return np.log(panel) if transform == "log" else panel
    if len(panel) < 2:
        raise NDARError(f"Too few periods: a {transform} needs two, and the data has one.")
    before = (panel.ffill() if across_gaps else panel).shift()
    if transform == "difference":
        return (panel - before).iloc[1:]
    ratios = (panel / before).iloc[1:]
    return np.log(ratios) if transform == "log-return" else ratios - 1.0


def as_prices(
    panel: pd.DataFrame, transform: str | None, nonpositive: str, reading: Reading
) -> pd.DataFrame:
    """Replace or refuse values at or below zero, from which no return or logarithm can be taken."""
    bad = panel.to_numpy() <= 0
    if not bad.any() or (nonpositive == "error" and transform in (None, "difference")):
        return panel
    if nonpositive != "error":
        way = "gaps" if nonpositive == "gap" else "their absolute values, with zeros as gaps"
        reading.note(f"Prices at or below zero, {bad.sum():,} in all, are read as {way}.")
        return panel.mask(bad) if nonpositive == "gap" else panel.abs().mask(panel == 0)
    row, column = np.argwhere(bad)[0]
    subject = "values" if transform == "log" else "prices"
    found = (
        f"A {transform} needs {subject} above zero, but {panel.columns[column]} is "
        f"{panel.iloc[row, column]:g} in period {period_name(panel.index[row])} ({bad.sum():,} "
        "such values in all). "
    )
    if transform == "log":
        raise NDARError(
            found + "Read them as gaps with <nonpositive>, or leave out <transform>.",
            nonpositive="gap",
            transform=None,
        )
    # The sizes of returns jump from one period to the next, and those of prices do not.
    sizes = panel.abs().mask(panel == 0)
    if bad.mean() > 0.2 and np.nanmedian(np.abs(np.log(sizes / sizes.shift()))) > 0.3:
        raise NDARError(
            found + "The data looks like returns already: leave out <transform>.", transform=None
        )
    raise NDARError(
        found
        + "To read them as gaps, give <nonpositive>; if the minus only marks a quote's midpoint, "
        "as in CRSP, <it>.",
        nonpositive="gap",
        it=Advice("nonpositive", "absolute"),
    )


def mask_jumps(data: PanelLike, max_jump: float) -> pd.DataFrame:
    """Return the panel with gaps in place of its jumps, such as unadjusted splits.

    Parameters
    ----------
    data : DataFrame or array, periods x nodes
        The series, usually returns, with NaN for a missing value. They are not changed.
    max_jump : float
        The largest absolute value to keep, in the data's units. For daily log returns, 0.35 is suitable,
        or 35 if they are in percent.

    Returns
    -------
    DataFrame, periods x nodes
        A copy in the same units, with NaN wherever the absolute value exceeds `max_jump`.
    """
    panel = as_panel(data)
    return panel.mask(panel.abs() > number_between(max_jump, "max_jump"))
