"""Whether calibration has moved a posterior's centre, where it should only have changed its spread."""

import numpy as np
import pandas as pd

from ndar_bayes.bayes.run import Run
from ndar_bayes.display.places import places_to_show
from ndar_bayes.errors import listing
from ndar_bayes.results import variance_sources
from ndar_bayes.support.doubts import Doubt

SHIFT = "calibration shift"
# In calibrated standard deviations. Beyond this, the two posteriors give different answers.
_LARGEST_SHIFT = 1.0
# A variance term or total is not checked if its plain mean is within this many calibrated standard
# deviations of zero, because widening a distribution that is truncated at zero must move its mean.
_CLEAR_OF_ZERO = 2.0


def shifts(run: Run) -> pd.DataFrame:
    """Tabulate the shared parameters, centres and totals that have moved, the furthest first.

    The columns are the `plain` and `calibrated` means and the calibrated `deviation`, in the data's units.
    """
    layout = run.problem.layout
    names = layout.common_names + variance_sources.names(layout)
    units, weights = layout.common_of(run.likelihood.units), variance_sources.weights(layout)
    plain, calibrated = (
        np.hstack([layout.common_of(draws.T).T * units, draws @ weights])
        for draws in (run.chains.thetas.reshape(-1, layout.size), run.draws)
    )
    columns = {
        "plain": plain.mean(axis=0),
        "calibrated": calibrated.mean(axis=0),
        "deviation": calibrated.std(axis=0),
    }
    table = pd.DataFrame(columns, names)
    is_signed = np.zeros(len(names), bool)
    is_signed[: len(units)] = layout.common_of(layout.kinds != "variance")
    is_judged = is_signed | (table["plain"] > _CLEAR_OF_ZERO * table["deviation"])
    # Draws without any spread come from chains that never moved, which the sampler's own checks report.
    is_judged &= table["deviation"] > 0
    sizes = (table["calibrated"] - table["plain"]).abs() / table["deviation"]
    return table.loc[sizes[is_judged & (sizes > _LARGEST_SHIFT)].sort_values(ascending=False).index]


def shift_doubts(run: Run) -> list[Doubt]:
    """Warn of any such shift, and name its likely cause."""
    if not run.calibrated or (moved := shifts(run)).empty:
        return []
    plain, calibrated, deviation = moved.iloc[0]
    places = places_to_show(deviation, 2)
    message = (
        f"Calibration moves the mean of {moved.index[0]} from {plain:.{places}f} to "
        f"{calibrated:.{places}f}, which is {abs(calibrated - plain) / deviation:.1f} of its calibrated "
        "standard deviations."
    )
    if len(moved) > 1:
        message += f" It also moves {listing(moved.index[1:], 3)}."
    if run.problem.specification.priors:
        message += (
            " Calibration gives the data less weight and your priors more, so check that they "
            "express what you believe."
        )
    else:
        message += " If the posterior was saved by an earlier release, calibrate it again."
        message += " Otherwise use the fit's intervals."
    return [Doubt(SHIFT, message, subject=["the calibration"])]
