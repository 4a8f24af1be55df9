"""The rivals, which forecast each series by itself."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.backtesting.refit import FEWEST_VALUES, Outcome, Refit

# Those that the arch package estimates, each with its number of asymmetric terms.
FROM_ARCH = {"garch": 0, "gjr": 1}
# RiskMetrics' weight for daily data.
_DECAY = 0.94


class _Recursion(NamedTuple):
    """h = constant + (reaction + leverage [e < 0]) e^2 + memory h, which covers every rival."""

    constant: float
    reaction: float = 0.0
    leverage: float = 0.0
    memory: float = 0.0
    law_values: tuple[float, ...] = ()

    def variances(self, errors: Array, variance: float) -> Array:
        """Return each period's variance given those before it. A gap leaves it as it is."""
        found = []
        for error in errors.tolist():
            found.append(variance)
            if not math.isnan(error):
                slope = self.reaction + self.leverage * (error < 0)
                variance = self.constant + slope * error**2 + self.memory * variance
        return np.array(found)

    def summed(self, first: Array, horizon: int) -> Array:
        """Return the variance of a sum over `horizon` periods, from that of its first."""
        persistence = self.reaction + 0.5 * self.leverage + self.memory
        total = expected = first
        for _ in range(horizon - 1):
            expected = self.constant + persistence * expected
            total = total + expected
        return total


def rival_forecasts(task: Refit, origins: Array) -> Outcome:
    """Estimate a rival on each series' window, and forecast from these positions."""
    series = task.series
    out = np.full((2 + len(task.law.values), len(series), len(origins)), np.nan)
    failures = 0
    for column, (values, allowed) in enumerate(zip(series, task.estimable, strict=True)):
        past = values[: task.known][allowed]
        past = past[~np.isnan(past)]
        if len(past) < FEWEST_VALUES or np.ptp(past) == 0:
            continue
        mean = past.mean() if task.centred else 0.0
        variance = float(np.mean((past - mean) ** 2))
        if (recursion := _estimate(task, past - mean, variance)) is None:
            failures += 1
            continue
        first = recursion.variances(values - mean, variance)[origins]
        out[0, column] = task.horizon * mean
        out[1, column] = recursion.summed(first, task.horizon)
        out[2:, column] = np.reshape(recursion.law_values, (-1, 1))
    return Outcome(task.key, out, failures)


def _estimate(task: Refit, errors: Array, variance: float) -> _Recursion | None:
    if task.method == "constant":
        return _Recursion(variance)
    if task.method == "ewma":
        return _Recursion(0.0, 1.0 - _DECAY, memory=_DECAY)
    from arch import arch_model

    with warnings.catch_warnings(action="ignore"):
        # arch names the laws and their parameters as we do.
        law: Any = task.law.name
        asymmetry = FROM_ARCH[str(task.method)]
        model = arch_model(
            errors / np.sqrt(variance), mean="Zero", o=asymmetry, dist=law, rescale=False
        )
        fit = model.fit(disp="off", show_warning=False)
    if fit.convergence_flag:
        return None
    found = fit.params.to_dict()
    slopes = found["alpha[1]"], found.get("gamma[1]", 0.0), found["beta[1]"]
    return _Recursion(
        found["omega"] * variance, *slopes, tuple(found[name] for name in task.law.values)
    )
