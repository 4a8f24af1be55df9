"""The compiled likelihood as a PyTensor operator. Importing this imports PyTensor."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from ndar_bayes.likelihood.gradient import for_any_law, value_and_gradient
from ndar_bayes.likelihood.rows import Cells
from ndar_bayes.support.compatibility import with_gradient
from ndar_bayes.support.compilation import kernels_digest


@with_gradient
class LogLikelihood(Op):
    """From (theta, *cells) to the scaled log-likelihood and its gradient.

    The data are inputs, so the operator has no state and compiles once for every data set.
    """

    __props__ = ()

    def make_node(self, theta: Any, *cells: Any) -> Any:
        """Declare the outputs."""
        return Apply(self, [pt.cast(theta, "float64"), *cells], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        """Run the kernel."""
        value, slope = value_and_gradient(Cells(*inputs[1:]), np.array(inputs[0]))
        outputs[0][0], outputs[1][0] = np.asarray(value), slope

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        """Say that only theta can be differentiated."""
        return [[True, True]] + [[False, False]] * (len(node.inputs) - 1)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Reuse the gradient that was computed with the value."""
        data = [DisconnectedType()() for _ in inputs[1:]]
        if not isinstance(cotangents[1].type, DisconnectedType):
            advice = "For second derivatives use model.pymc_model() without fused=True."
            return [grad_not_implemented(self, 0, inputs[0], advice), *data]
        return [cotangents[0] * outputs[1], *data]


@register_funcify_default_op_cache_key(LogLikelihood)
def _for_numba(operator: Any, **options: Any) -> tuple[Any, int]:
    @numba.njit
    def evaluate(
        theta: Any, values: Any, mask: Any, counts: Any, offsets: Any, slots: Any, settings: Any
    ) -> Any:
        cells = Cells(
            np.ascontiguousarray(values),
            np.ascontiguousarray(mask),
            np.ascontiguousarray(counts),
            np.ascontiguousarray(offsets),
            np.ascontiguousarray(slots),
            np.ascontiguousarray(settings),
        )
        value, slope = for_any_law(cells, theta.copy())
        return np.asarray(value), slope

    # PyTensor's disk cache holds a copy of the kernel, which must not outlive its source.
    digest = hashlib.sha256(kernels_digest().encode() + Path(__file__).read_bytes())
    return evaluate, int(digest.hexdigest()[:15], 16)
