"""Figures. Each function draws on the `ax` that it is given, or on new axes, and returns it."""

from ndar_bayes.plots.comparisons import bic_grid, comparison
from ndar_bayes.plots.forecasts import fan, spillovers, value_at_risk
from ndar_bayes.plots.networks import in_degrees, network
from ndar_bayes.plots.paper_study import replication
from ndar_bayes.plots.residuals import autocorrelation, pit, residual_qq
from ndar_bayes.plots.series import average_return, volatility
from ndar_bayes.plots.spreads import intervals, posterior_density
from ndar_bayes.plots.traces import ranks, trace

__all__ = [
    "autocorrelation",
    "average_return",
    "bic_grid",
    "comparison",
    "fan",
    "in_degrees",
    "intervals",
    "network",
    "pit",
    "posterior_density",
    "ranks",
    "replication",
    "residual_qq",
    "spillovers",
    "trace",
    "value_at_risk",
    "volatility",
]
