"""Changes to a panel that the user asks for."""

import numpy as np
import pandas as pd

from ndar_bayes.arguments import PanelLike
from ndar_bayes.data.panels.frames import as_panel, period_name
from ndar_bayes.errors import NDARError, number_between

TRANSFORMS = (None, "log-return", "simple-return", "difference")


def transformed(panel: pd.DataFrame, transform: str | None) -> pd.DataFrame:
    """Return changes from one period to the next. A change into or out of a gap is a gap."""
    if transform is None:
        return panel
    if len(panel) < 2:
        raise NDARError(f"Too few periods: a {transform} needs two, and the data has one.")
    if transform == "difference":
        return panel.diff().iloc[1:]
    if (bad := panel.to_numpy() <= 0).any():
        row, column = np.argwhere(bad)[0]
        raise NDARError(
            f"A {transform} needs prices above zero, but {panel.columns[column]} is "
            f"{panel.iloc[row, column]:g} in period {period_name(panel.index[row])} ({bad.sum():,} "
            "such values in all). If the data is returns already, leave out <transform>; if the "
            "value marks a gap, name it in <gaps>.",
            transform=...,
            gaps=...,
        )
    ratios = (panel / panel.shift()).iloc[1:]
    return np.log(ratios) if transform == "log-return" else ratios - 1.0


def mask_jumps(data: PanelLike, max_jump: float) -> pd.DataFrame:
    """Return the panel with gaps in place of its jumps, such as unadjusted splits.

    Parameters
    ----------
    data : DataFrame or array, periods x nodes
    max_jump : float
        The largest absolute value to keep, in the data's units: 0.35 suits daily log returns.
    """
    panel = as_panel(data)
    return panel.mask(panel.abs() > number_between(max_jump, "max_jump"))
