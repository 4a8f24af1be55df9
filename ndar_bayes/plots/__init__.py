"""Figures. Each function draws on the `ax` that it is given, or on new axes, and returns it."""

from ndar_bayes.plots.networks import in_degrees, network
from ndar_bayes.plots.studies import replication
from ndar_bayes.plots.uncertainty import intervals, posterior_density

__all__ = ["in_degrees", "intervals", "network", "posterior_density", "replication"]
