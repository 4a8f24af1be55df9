"""The default sampler on many models of each real panel: python -m benchmarks.samplers [panel ...].

The measure is the smallest effective sample size (ESS) of any parameter, divided by the time in seconds.
"times slower" compares it with that of the panel's easiest model.
"""

import sys
import time
import warnings

import pandas as pd

import ndar_bayes as ndar
from benchmarks.panels import EXTENDED, NAMES, OTHER_NAMES, other_panel, real_panel

_SHOCK = {"errors": "t", "common_shock": True}
MODELS = [
    {"p": 1, "q": 1},
    {"p": 1, "q": 3, "errors": "t"},
    {"p": 5, "q": 5},
    {"p": 5, "q": 5, "errors": "t"},
    {"p": 2, "q": 4, "isolated": "keep", **_SHOCK},
    {"p": 1, "q": 1, **EXTENDED},
    {"p": 2, "q": 4, "isolated": "keep", "market_mean": True, **EXTENDED},
    {"p": 1, "q": 2, "season": 5, "season_variance": 5, "errors": "t"},
]


def panel(name: str) -> tuple[pd.DataFrame, ndar.Network]:
    """Return a panel. Those of levels are centred, since most of these models have no intercept."""
    data, network = real_panel(name) if name in NAMES else other_panel(name)
    # From there on, the stocks' network terms are concentrated at zero.
    data = data.iloc[150:] if name == "ashares" else data
    return data if name in NAMES else data - data.mean(), network


def measured(model: ndar.NDAR) -> dict[str, object]:
    """Return a model's row."""
    start = time.perf_counter()
    posterior = model.sample(random_seed=0, progressbar=False)
    seconds, health = time.perf_counter() - start, posterior.estimate.chains.health
    return {
        "sampler": posterior.sampler,
        "seconds": round(seconds, 1),
        "ESS a second": round(min(health["ess_bulk"].min(), health["ess_tail"].min()) / seconds),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # This leaves imports and loading compiled code out of the times.
    for options in MODELS:
        ndar.NDAR(*real_panel("ecb"), **options).sample(100, sampler="nuts", progressbar=False)
    for name in sys.argv[1:] or (*NAMES, *OTHER_NAMES):
        models = [ndar.NDAR(*panel(name), **options) for options in MODELS]
        table = pd.DataFrame([measured(model) for model in models], [each.name for each in models])
        table["times slower"] = (table["ESS a second"].max() / table["ESS a second"]).round(1)
        print(table.rename_axis(name).to_string(), end="\n\n", flush=True)
