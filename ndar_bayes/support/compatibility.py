"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import inspect
from functools import cache
from importlib import metadata
from typing import Any


def elpd_data(kind: str, **fields: Any) -> Any:
    """Build ArviZ's `ELPDData`, whose kind is a field in one version and a subclass in the next."""
    from arviz_stats import utils

    if not hasattr(utils, "ELPDDataLOO"):
        return utils.ELPDData(kind=kind, **fields)
    return (utils.ELPDDataLOO if kind == "loo" else _waic_class())(**fields)


@cache
def _waic_class() -> type:
    from arviz_stats.utils import ELPDData

    def reduce(self: Any) -> Any:
        return _rebuild_waic, (vars(self),)

    return type("ELPDDataWAIC", (ELPDData,), {"_kind": "waic", "__reduce__": reduce})


def _rebuild_waic(fields: dict[str, Any]) -> Any:
    return elpd_data("waic", **fields)


def as_datatree(trace: Any) -> Any:
    """Return a sampler's result as a DataTree; ArviZ 0.23 has a class of its own."""
    return trace.to_datatree() if hasattr(trace, "to_datatree") else trace


def as_installed_arviz(groups: dict[str, Any]) -> Any:
    """Return Datasets by name in the container that the installed ArviZ's functions take."""
    import xarray

    tree = xarray.DataTree.from_dict(groups)
    if not metadata.version("arviz").startswith("0."):
        return tree
    import arviz

    return arviz.from_datatree(tree)


def with_gradient(operator: Any) -> Any:
    """Give an Op's `pullback` the name `L_op` where PyTensor still asks for that."""
    from pytensor.graph.op import Op

    if not hasattr(Op, "pullback"):
        operator.L_op = operator.pullback
    return operator


class _VariablesOnce(list[Any]):
    def __iadd__(self, variables: Any) -> Any:  # type: ignore[misc]
        return [*self, *(each for each in variables if each not in self)]


def list_observed_once(model: Any) -> None:
    """Stop PyMC 5's `sample_posterior_predictive` from adding the observed variables to a model again."""
    import pymc as pm

    if pm.__version__.startswith("5.") and model.parent is None:
        model.observed_RVs = _VariablesOnce(model.observed_RVs)


def low_rank_adaptation() -> dict[str, Any]:
    """Return nutpie's option for a mass matrix with a correction of low rank."""
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}
