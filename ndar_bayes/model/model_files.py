"""Model specifications in TOML."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ndar_bayes.data.networks.network import Network
from ndar_bayes.data.networks.network_reading import read_network
from ndar_bayes.data.networks.several import NetworksLike
from ndar_bayes.equations.options import names
from ndar_bayes.equations.prior_reading import read_priors
from ndar_bayes.equations.specification import Specification
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.decoding import decode
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.writing import PathLike
from ndar_bayes.model.model import NDAR
from ndar_bayes.simulation.parameters import flat_parameters
from ndar_bayes.support.arguments import PanelLike

_PACKAGE = Path(__file__).parents[1]
_FILES = ("groups", "exog", "exog_variance")
_OTHER_KEYS = ("networks", "hold_back", "isolated", "priors", "params")


@dataclass(frozen=True)
class ModelFile:
    """A model's specification without data, as `read_model` returns it. Each parameter is an attribute.

    Parameters
    ----------
    description : str
        The file's description of the model; empty if it has none.
    options : dict
        Arguments for `NDAR`, such as `p`, `q` and `priors`.
    params : dict of float
        Parameter values by name, for `simulate`; empty if the file has none.
    networks : dict of Network, optional
        The networks that the file names; by default none.
    """

    description: str
    options: dict[str, Any]
    params: dict[str, float]
    networks: dict[str, Network] = field(default_factory=dict)

    def build(self, data: PanelLike, network: NetworksLike | None, **changes: Any) -> NDAR:
        """Build this model on a panel.

        Parameters
        ----------
        data : DataFrame, periods x nodes
            The panel, in any form that `NDAR` takes.
        network : Network, dict of Network or None
            The links between the nodes. With None, the model takes any networks that the file names.
        **changes
            Arguments of `NDAR`, which override those in the file.

        Returns
        -------
        NDAR
            The model, ready to fit or sample.
        """
        if network is None and self.networks:
            network = self.networks
        return NDAR(data, network, **self.options | changes)


def bundled_models() -> dict[str, Path]:
    """Find the package's own files: inside a wheel, or beside the package in a checkout."""
    folder = _PACKAGE / "bundled_models"
    folder = folder if folder.is_dir() else _PACKAGE.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_model(source: PathLike) -> ModelFile:
    """Read a model's specification from a TOML file.

    Parameters
    ----------
    source : path or str
        A TOML file, or the name of a bundled one: "dgp1", "dgp2", "manufacturing",
        "wholesale_retail", "information_technology" or "demo". File names within the file are relative to
        its folder.

    Returns
    -------
    ModelFile
        Its `build` method makes an `NDAR` on your data, and its `params` can be passed to `simulate`.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> dgp = ndar.read_model("dgp1")
    >>> dgp.params
    {'alpha[1]': 0.05, 'beta[1]': -0.1, 'omega': 0.05, 'phi[1]': 0.05, 'psi[1]': 0.1}
    >>> network = ndar.Network.random(20, random_seed=0)
    >>> data = ndar.simulate(network, dgp.params, 200, random_seed=0)
    >>> dgp.build(data, network).name
    'NDAR(1, 1)'
    """
    path, bundled = Path(source).expanduser(), bundled_models()
    if not path.is_file():
        if str(source) not in bundled:
            raise NDARError(
                f"There is no model file {source}. Give a path, or one of {listing(bundled, 9)}."
            )
        path = bundled[str(source)]
    try:
        content = tomllib.loads(
            decode(path.read_bytes(), str(source), Reading()).replace("\r\n", "\n")
        )
        keys = ["description", *names(), *_FILES, *_OTHER_KEYS]
        if unknown := [key for key in content if key not in keys]:
            raise NDARError(
                f"Unknown keys: {listing(unknown)}. The keys are {listing(keys, len(keys))}."
            )
        description, params = str(content.pop("description", "")), content.pop("params", {})
        networks = _networks(content.pop("networks", {}), path.parent)
        Specification.from_options(content)
        content |= {
            key: _beside(content[key], path.parent, key != "groups")
            for key in _FILES
            if key in content
        }
        if "priors" in content:
            content["priors"] = read_priors(content["priors"])
        return ModelFile(description, content, flat_parameters(params), networks)
    except NDARError as error:
        raise NDARError(f"In {source}: {error}") from error
    except (OSError, ValueError) as error:
        raise NDARError(
            f"Cannot read {source} as TOML: {error}. Correct it, and save it as text."
        ) from error


def _networks(table: Any, folder: Path) -> dict[str, Network]:
    """Read each network from its file, or from a table of `path` and the options of `read_network`."""
    found = {}
    for name, entry in table.items() if isinstance(table, dict) else [("", None)]:
        options = dict(entry) if isinstance(entry, dict) else {"path": entry}
        if not isinstance(path := options.pop("path", None), str):
            raise NDARError(
                'Under [networks], write sector = "sectors.csv", or holders = { path = "holders.csv", '
                "min_common = 3 }."
            )
        found[name] = read_network(folder / path, **options)
    return found


def _beside(value: Any, folder: Path, several: bool) -> Any:
    """Read file names as relative to the model file. A list or table of groups holds labels."""
    if several and isinstance(value, dict):
        return {name: _beside(item, folder, False) for name, item in value.items()}
    if several and isinstance(value, list):
        return [_beside(item, folder, False) for item in value]
    return folder / value if isinstance(value, str) else value
