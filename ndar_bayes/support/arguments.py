"""The types of the public arguments."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import Any, Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse


class ForeignFrame(Protocol):
    """A table of polars, Arrow or xarray."""

    def to_pandas(self) -> Any:
        """Convert the table to pandas."""


class Graph(Protocol):
    """A networkx graph."""

    def is_directed(self) -> bool:
        """Tell whether its links have a direction."""


class SpatialWeights(Protocol):
    """libpysal's W or Graph."""

    @property
    def neighbors(self) -> Any:
        """Each node's neighbours."""

    @property
    def weights(self) -> Any:
        """Each node's weights, in the order of its neighbours."""


class Tensor(Protocol):
    """A symbolic array of PyTensor, such as a PyMC variable."""

    def eval(self) -> Any:
        """Compute the array's value."""


class TraceLike(Protocol):
    """ArviZ's InferenceData or xarray's DataTree."""

    @property
    def groups(self) -> Any:
        """The groups of the trace, such as its posterior."""


TensorLike: TypeAlias = Tensor | ArrayLike
PanelLike: TypeAlias = pd.DataFrame | ForeignFrame | ArrayLike
TableLike: TypeAlias = PanelLike | pd.Series | Mapping[Any, Any] | str | PathLike[str]
CovariatesLike: TypeAlias = TableLike | Sequence[str | PathLike[str]] | None
AdjacencyLike: TypeAlias = (
    pd.DataFrame | ArrayLike | sparse.sparray | sparse.spmatrix | Graph | SpatialWeights
)
WeightsLike: TypeAlias = pd.Series | pd.DataFrame | Mapping[Hashable, float] | ArrayLike
ParamsLike: TypeAlias = pd.Series | Mapping[str, float | Sequence[float]]
Order: TypeAlias = int | Sequence[int]
MemoryLike: TypeAlias = bool | Sequence[float] | Mapping[str, Sequence[float]] | None
PeriodsLike: TypeAlias = Hashable | slice | Sequence[Hashable] | pd.Index
