"""The cost of a fit with varying coefficients, in shared fits: python -m benchmarks.varying_fit."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd

import ndar_bayes as ndar
from benchmarks.measuring import fastest

SIZES = [(68, 359), (100, 500), (1000, 500), (10_000, 500)]
# Each coefficient's centre and spread, and its lower limit.
POOLING = {
    "alpha[{}, 1]": (0.2, 0.1, -1.0),
    "beta[{}, 1]": (0.1, 0.1, -1.0),
    "omega[{}]": (1.0, 0.3, 0.1),
    "phi[{}, 1]": (0.1, 0.05, 0.0),
    "psi[{}, 1]": (0.2, 0.07, 0.0),
}


def simulated(nodes: int, periods: int) -> ndar.NDAR:
    """Return the shared model of a simulated panel in which every coefficient varies."""
    network, generator = ndar.Network.random(nodes, 0), np.random.default_rng(0)
    params = {
        name.format(node): max(generator.normal(centre, spread), lowest)
        for name, (centre, spread, lowest) in POOLING.items()
        for node in network.nodes
    }
    data = ndar.simulate(network, params, periods, errors="t8", random_seed=0)
    return ndar.NDAR(data, network)


def measured(model: ndar.NDAR, errors: str) -> dict[str, float]:
    """Time `replace(...).fit()`, which reuses the data's checks, and trace the largest fit's memory."""
    calls = [
        lambda varying=varying: model.replace(errors=errors, varying=varying).fit()
        for varying in (False, "mean", "all")
    ]
    shared, mean, everything = fastest(*calls)
    tracemalloc.start()
    calls[-1]()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "shared, ms": 1e3 * shared,
        "mean, ratio": mean / shared,
        "all, ratio": everything / shared,
        "all, ms": 1e3 * everything,
        "all, MB": peak / 1e6,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = {}
    for size in SIZES:
        shared_model = simulated(*size)
        rows |= {(*size, errors): measured(shared_model, errors) for errors in ("normal", "t")}
    print(pd.DataFrame(rows).T.rename_axis(["nodes", "periods", "errors"]).round(1).to_string())
