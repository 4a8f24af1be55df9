"""The real panels: the bundled ECB rates, and those in ../shared/data when it is there."""

from pathlib import Path

import pandas as pd

import ndar_bayes as ndar

SHARED = Path(__file__).parents[2] / "shared" / "data"
# For each folder: the data's file, how to read it, and the network's file.
_FILES = {
    "ashares": ("returns.csv", {}, "edges.csv"),
    "sp500": ("prices.csv.gz", {"transform": "log-return", "max_jump": 0.35}, "sectors.csv"),
    "world": ("returns.csv", {}, "groups.csv"),
    "commodities": ("prices.csv", {"transform": "log-return"}, "groups.csv"),
}
NAMES = ("ecb", *_FILES) if SHARED.is_dir() else ("ecb",)
TITLES = {
    "ecb": "ECB rates, 26 x 768",
    "ashares": "Shenzhen stocks, 64 x 612",
    "sp500": "US stocks, 452 x 1,257",
    "world": "Stock indices, 33 x 2,500",
    "commodities": "Commodities, 23 x 2,500",
}
EXTENDED = {"errors": "t", "memory": True, "leverage": True, "market": True}


def real_panel(name: str) -> tuple[pd.DataFrame, ndar.Network]:
    """Return the daily returns and the network of one of the `NAMES`."""
    if name == "ecb":
        rates = ndar.datasets.ecb()
        return rates.data, rates.network
    data, options, network = _FILES[name]
    folder = SHARED / name
    return ndar.read_panel(folder / data, **options), ndar.read_network(folder / network)
