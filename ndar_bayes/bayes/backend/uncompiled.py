"""Evaluating a PyTensor graph with NumPy, which for a few hundred calls beats compiling it."""

from functools import reduce
from typing import Any

import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor.elemwise import Elemwise

# Rewrites run in order of position, and this one must follow those that merge sums and products.
_LAST = 1000


@node_rewriter([Elemwise])
def _as_ufuncs(_: Any, node: Any) -> list[Any] | None:
    """Replace what PyTensor 2 would evaluate element by element in Python, hundreds of times slower."""
    operation, output = node.op.scalar_op, node.outputs[0]
    if isinstance(operation, ps.Add | ps.Mul) and len(node.inputs) > 2:
        return [reduce(node.op, node.inputs).astype(output.dtype)]
    if isinstance(operation, ps.Second) and output.ndim:
        # This broadcasts `value` to the shape of `like`.
        like, value = node.inputs
        return [pt.where(pt.eq(like, 0), value, value)]
    return None


UNCOMPILED = Mode(linker="py", optimizer="fast_compile").register((in2out(_as_ufuncs), _LAST))
