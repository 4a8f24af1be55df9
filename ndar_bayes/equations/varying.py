"""The option `varying`: which variables take their own value at each node, drawn from one distribution."""

from dataclasses import replace
from typing import Any, TypeAlias

from ndar_bayes.equations.terms import (
    COVARIATES,
    DEGREES,
    INTERCEPT,
    LAGGED,
    OMEGA,
    OPTIONAL_LAGS,
    VARIANCE_SOURCES,
    Term,
)
from ndar_bayes.errors import NDARError, listing

# One of `SHORTHANDS`, a tuple of names, or False.
Varying: TypeAlias = str | tuple[str, ...] | bool
SHORTHANDS = (*DEGREES, "all")
# Two nodes leave a single difference, which cannot tell a spread from noise.
FEWEST_NODES = 3
_VARIABLES = (
    INTERCEPT.name,
    OMEGA.name,
    *LAGGED,
    *OPTIONAL_LAGS,
    *(f"{source}_memory" for source in VARIANCE_SOURCES),
    *COVARIATES,
)


def read_varying(given: Any) -> Varying:
    """Check a user's `varying`."""
    if given is None or given is False:
        return False
    names = list(given) if isinstance(given, list | tuple) else [given]
    for name in names:
        if not isinstance(name, str) or name not in (*SHORTHANDS, *_VARIABLES):
            raise NDARError(
                f'varying cannot take {name!r}. Give "mean", "variance", "all", or a list of whole '
                f"variables from {listing(_VARIABLES, len(_VARIABLES))}. The parameters of the error "
                "distribution are always shared."
            )
    unique = tuple(dict.fromkeys(names))
    return unique[0] if len(unique) == 1 and unique[0] in SHORTHANDS else unique or False


def names_in(varying: Varying) -> tuple[str, ...]:
    """Return the shorthands and variables that a value of the option holds."""
    if isinstance(varying, bool):
        return ()
    return (varying,) if isinstance(varying, str) else varying


def with_pooling(term: Term, varying: Varying) -> Term:
    """Return a term as `varying` makes it. A constant that is free at each node is pooled only by name."""
    names = names_in(varying)
    by_shorthand = not term.by_node and (term.equation in names or "all" in names)
    if by_shorthand or term.name in names:
        return replace(term, by_node=False, pooled=True)
    return term


def label(varying: Varying) -> str:
    """Return what a model's name calls it."""
    if isinstance(varying, tuple):
        return f"varying ({', '.join(varying)})"
    return "varying mean and variance" if varying == "all" else f"varying {varying}"
