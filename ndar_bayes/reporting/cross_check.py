"""The report's check of Newton's estimate against the mode of the PyMC model."""

import warnings

import pandas as pd

from ndar_bayes.errors import NDARWarning
from ndar_bayes.model.model import NDAR

_CHECKED_VALUES, _FEWEST_CHECKED_PERIODS = 300_000, 60


def cross_checked(model: NDAR) -> tuple[pd.DataFrame, str]:
    """Return the check's table with a column `is_shared`, and what to say of any change to the model."""
    problem, part = model.problem, ""
    periods = max(_CHECKED_VALUES // problem.layout.slots.size, _FEWEST_CHECKED_PERIODS)
    with warnings.catch_warnings():
        if problem.layout.pooled.size:
            warnings.simplefilter("ignore", NDARWarning)
            model = model.replace(varying=False, copula=False)
            part = " Varying coefficients have no such mode, so in this check all nodes share them."
        if periods < len(problem.likelihood.active):
            # The check is of the arithmetic, for which a part of a large panel serves as well.
            warnings.simplefilter("ignore", NDARWarning)
            held_back = len(problem.observations.periods) - periods
            intercept = bool(problem.specification.intercept) and not problem.specification.levels
            model = model.replace(
                hold_back=held_back, omega="common", intercept=intercept, copula=False
            )
            part += f" To save time, this check fits {model.name} to the last {periods} periods."
        check = pd.DataFrame(model.cross_check())
    return check.assign(is_shared=model.problem.layout.shared), part
