"""The coverage of a posterior's intervals of connectedness: python -m studies connectedness [panels]."""

import sys
import warnings

import numpy as np
import pandas as pd

import ndar_bayes as ndar
from tests.connectedness_reference import known_panel, total

# Each design has the options of the truth, and those of the model.
DESIGNS = {
    "10 nodes, 500 periods": ({}, {}),
    "4 nodes, weak links": ({"nodes": 4, "alpha": 0.1, "rho": 0.1}, {}),
    "no connection": ({"alpha": 0.0, "rho": 0.0, "phi": 0.0}, {}),
    "strong correlation": ({"rho": 0.8}, {}),
    "40 nodes, 200 periods": ({"nodes": 40, "periods": 200}, {}),
    "60 periods": ({"periods": 60}, {}),
    "varying": ({"spread": 0.15}, {"varying": "mean"}),
    "multivariate t8": ({"nu": 8, "rho": 0.5}, {"errors": "t"}),
    "GARCH": ({"garch": 0.85, "phi": 0.02, "psi": 0.07}, {"memory": True}),
}


def scored(design: str, seed: int) -> dict[tuple[str, str], float]:
    """Return whether one panel's calibrated intervals cover, with the error and the width of the total."""
    of_truth, options = DESIGNS[design]
    data, network, truths = known_panel(seed, **of_truth)
    model = ndar.NDAR(data, network, **options)
    posterior = model.sample(
        200, chains=2, cores=1, random_seed=seed, progressbar=False
    ).calibrate()
    row = {}
    for of, truth in truths.items():
        found = posterior.connectedness(of=of, draws=200, random_seed=seed)
        (lower, upper), net = found.total_interval, truth.sum(axis=0) - 100.0
        # The truth is simulated, so without any connection it is not exactly zero.
        covers_net = (found.nodes["net_lower"] < net + 0.01) & (
            net - 0.01 < found.nodes["net_upper"]
        )
        row |= {
            (of, "truth"): total(truth),
            (of, "estimate"): found.total,
            (of, "width"): upper - lower,
            (of, "total, %"): 100.0 * (lower <= total(truth) <= upper),
            (of, "net, %"): 100.0 * np.mean(covers_net),
        }
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    rows = {
        design: pd.DataFrame([scored(design, seed) for seed in range(count)]).mean()
        for design in DESIGNS
    }
    table = pd.DataFrame(rows).T
    print(table.set_axis(pd.MultiIndex.from_tuples(table.columns), axis=1).round(1).to_string())
