"""One number that tells a likelihood from any other: its value at an arbitrary, fixed point.

A PyMC model carries it as data, so a trace shows which likelihood it was sampled under.
"""

import zlib

import numpy as np

from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.search import starting_values
from ndar_bayes.support.arrays import Array

NAME = "ndar_checksum"


def reference_point(likelihood: Likelihood) -> Array:
    """Return scaled parameters that differ by name, whatever the order of the nodes."""
    shares = np.array([zlib.crc32(name.encode()) for name in likelihood.layout.names]) / 2**32
    return (starting_values(likelihood) + 0.05) * (1.0 + shares)


def checksum(likelihood: Likelihood) -> float:
    """Return the log-likelihood at the reference point."""
    return likelihood.loglikelihood(reference_point(likelihood))
