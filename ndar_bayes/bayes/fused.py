"""The kernel's log-likelihood as one tensor. Importing this imports PyTensor."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from ndar_bayes.bayes.operator import LogLikelihood
from ndar_bayes.likelihood.likelihood import Likelihood


def inputs(likelihood: Likelihood) -> dict[str, Any]:
    """Return all that the log-likelihood's graph knows of the data, by name."""
    constant = np.array(likelihood.nobs * likelihood.shift)
    return {**likelihood.cells._asdict(), "units": likelihood.units, "constant": constant}


def as_shared(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Wrap arrays without copying. Unlike pm.Data, they stay out of the user's trace."""
    return {
        name: pytensor.shared(value, f"ndar_{name}", borrow=True) for name, value in arrays.items()
    }


def loglikelihood(
    likelihood: Likelihood, variables: Mapping[str, Any], data: Mapping[str, Any]
) -> Any:
    """Return the scalar log-likelihood of tensors in the user's units."""
    values = [pt.flatten(variables[name]) for name in likelihood.layout.blocks]
    theta = pt.concatenate(values) / data["units"]
    if "normal_estimate" in data:
        # A calibrated posterior has the estimator's normal law in the likelihood's place.
        bases, powers = data["normal_bases"], data["normal_powers"]
        ratios = 1.0 + (theta - data["normal_estimate"]) / bases
        gaps = bases * (ratios**powers - 1.0) / powers - data["normal_step"]
        return -0.5 * pt.sum(gaps * pt.dot(data["normal_precision"], gaps))
    value, _ = LogLikelihood()(theta, *(data[name] for name in likelihood.cells._fields))
    return value + data["constant"]
