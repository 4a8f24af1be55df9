"""The kernel's log-likelihood as one tensor. Importing this imports PyTensor."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from ndar_bayes.bayes.backend.operator import LogLikelihood
from ndar_bayes.likelihood.likelihood import Likelihood


def as_shared(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Wrap arrays without copying. Unlike pm.Data, they stay out of the user's trace."""
    return {
        name: pytensor.shared(value, f"ndar_{name}", borrow=True) for name, value in arrays.items()
    }


def loglikelihood(likelihood: Likelihood, variables: Mapping[str, Any]) -> Any:
    """Return the scalar log-likelihood of tensors in the user's units."""
    constant = np.array(likelihood.nobs * likelihood.shift)
    data = as_shared(
        {**likelihood.cells._asdict(), "units": likelihood.units, "constant": constant}
    )
    values = [pt.flatten(variables[name]) for name in likelihood.layout.blocks]
    theta = pt.concatenate(values) / data["units"]
    value, _ = LogLikelihood()(theta, *(data[name] for name in likelihood.cells._fields))
    return value + data["constant"]
