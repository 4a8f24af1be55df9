"""The real panels: the bundled ECB rates, and those in ../shared/data when it is there."""

from pathlib import Path

import pandas as pd

import ndar_bayes as ndar
from ndar_bayes.data.checks import in_stale_runs

SHARED = Path(__file__).parents[2] / "shared" / "data"
# For each folder: the data's file, how to read it, and the network's file.
_FILES = {
    "ashares": ("returns.csv", {}, "edges.csv"),
    "sp500": ("prices.csv.gz", {"transform": "log-return", "max_jump": 0.35}, "sectors.csv"),
    "world": ("returns.csv", {}, "groups.csv"),
    "commodities": ("prices.csv", {"transform": "log-return"}, "groups.csv"),
}
NAMES = ("ecb", *_FILES) if SHARED.is_dir() else ("ecb",)
# The same for the panels that are not financial returns.
_OTHER_FILES = {
    "houses": ("prices.csv", {"transform": "log-return", "nonpositive": "gap"}, "edges.csv"),
    "air": ("pm10.csv", {"transform": "log", "nonpositive": "gap"}, "edges.csv"),
    "power": ("prices.csv", {}, "edges.csv"),
    "wind": ("speeds.csv", {}, "edges.csv"),
}
OTHER_NAMES = tuple(_OTHER_FILES) if SHARED.is_dir() else ()
_LAST_PERIODS = 1000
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


def other_panel(name: str) -> tuple[pd.DataFrame, ndar.Network]:
    """Return the last 1,000 periods and the network of one of the `OTHER_NAMES`."""
    file, options, network = _OTHER_FILES[name]
    data = ndar.read_panel(SHARED / name / file, **options).iloc[-_LAST_PERIODS:]
    # The search makes such gaps in its half, and the half that is forecast gets them too.
    data = data.mask(in_stale_runs(data.to_numpy().T).T)
    return data, ndar.read_network(SHARED / name / network)


def reading(name: str) -> str:
    """Return the command line's arguments that read a whole panel of the shared folder."""
    data, options, network = (_FILES | _OTHER_FILES)[name]
    flags = "".join(f" --{key.replace('_', '-')} {value}" for key, value in options.items())
    return f"{SHARED / name / data} -n {SHARED / name / network}{flags}"
