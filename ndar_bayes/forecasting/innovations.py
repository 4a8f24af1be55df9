"""The choices of `innovations`: which dependence a forecast draws from."""

from collections.abc import Callable

from ndar_bayes.equations.dependence import Dependence
from ndar_bayes.forecasting.resampling import resampled_periods
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array

# Each makes its dependence from a likelihood, the estimate and a seed. None stands for the model's own.
INNOVATIONS: dict[str, Callable[[Likelihood, Array, int], Dependence | None]] = {
    "model": lambda likelihood, theta, seed: None,
    "bootstrap": resampled_periods,
}
