"""The variables that a prior can be chosen for, and whether a choice fits its variable."""

from dataclasses import replace

import numpy as np

from ndar_bayes.equations.layout import Block, Layout
from ndar_bayes.equations.prior import is_flat
from ndar_bayes.equations.ranges import Range
from ndar_bayes.errors import NDARError, listing

_ROLES = ("centre", "spread", "scale", "offset", "centre_offset")


def variable_and_role(name: str) -> tuple[str, str]:
    """Split 'own_memory_spread' into the variable and 'spread'; a variable's own role is ''."""
    role = max((role for role in _ROLES if name.endswith(f"_{role}")), key=len, default="")
    return name.removesuffix(f"_{role}"), role


def prior_targets(layout: Layout) -> dict[str, Block]:
    """Return, for each name that `priors=` may hold, the variable that it is the prior of."""
    targets = {}
    for name, block in layout.blocks.items():
        axes = block.common_axes
        targets[name] = (
            replace(block, name=f"{name}_centre", axes=axes) if block.varies_by else block
        )
        if block.varies_by:
            targets[f"{name}_spread"] = Block(f"{name}_spread", "variance", 0, axes, Range(0.0))
        if layout.specification.shrinkage and block.term and block.term.lag:
            targets[f"{name}_scale"] = Block(f"{name}_scale", "variance", 0, axes, Range(0.0))
    return targets


def refuse_unused_priors(layout: Layout) -> None:
    """Refuse a prior for no variable. One inherited from another model may go unused."""
    for name in layout.specification.priors:
        if name not in (targets := prior_targets(layout)):
            raise NDARError(
                f"priors names {name!r}, which this model lacks. Its variables are "
                f"{listing(targets, 20)}; for one prior a lag, give a list, as in sigma=[0.5, 0.1]."
            )


def check_priors(layout: Layout) -> None:
    """Refuse a prior of the wrong length, or beyond its variable's range."""
    chosen = layout.specification.priors
    targets = prior_targets(layout) if chosen else {}
    for name, prior in chosen.items():
        if name not in targets:
            continue
        if name.endswith("_scale") and name.removesuffix("_scale") in chosen:
            raise NDARError(
                f"A prior for {name.removesuffix('_scale')} replaces its shrinkage, so leave out {name}."
            )
        block, (lower, upper) = targets[name], prior.support
        if lower < block.range.lower or upper > block.range.upper:
            limits = block.range
            side = f"lower={limits.lower:g}" if lower < limits.lower else f"upper={limits.upper:g}"
            raise NDARError(
                f"The prior {prior} allows values that {name} cannot take. Choose a distribution "
                f"within its range, or cut this one off with Prior(..., {side})."
            )
        if is_flat(prior):
            if block.name not in layout.blocks:
                raise NDARError(
                    f"A flat prior for {block.name} can leave the posterior improper. Choose a wide, "
                    "proper one."
                )
        elif (shape := prior.quantile(np.array(0.5)).shape) not in ((), block.shape):
            raise NDARError(
                f"The prior {prior} has shape {shape}, but {name} has shape {block.shape}. "
                "Give one number, or one for each lag."
            )
