"""Coverage when NDAR(1, 3) is fitted to a GARCH process: python -m studies serial [runs].

The model is then misspecified, so coverage refers to the pseudo-true values, to which the estimates
converge in a long sample.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import ndar_bayes as ndar

NETWORK = ndar.Network.random(30, 0)
# GARCH(1, 1) with coefficients 0.06 and 0.92 is a memory with a half-life of 8.3 periods.
GARCH = {"omega": 0.25, "own_memory[8.3]": 0.75}
TRUTHS = {
    "NDAR(1, 3)": {"omega": 0.5, "phi[1]": 0.1, "psi": [0.1, 0.1, 0.1]},
    "GARCH": GARCH,
}


def fitted(truth: dict, periods: int, seed: int) -> ndar.Fit:
    """Fit NDAR(1, 3) to a panel whose innovations are correlated at 0.5."""
    data = ndar.simulate(NETWORK, truth, periods, correlation=0.5, random_seed=seed)
    return ndar.NDAR(data, NETWORK, 1, 3).fit(cov_type="clustered")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ndar.NDARWarning)
    runs, rows = int(sys.argv[1]) if len(sys.argv) > 1 else 500, {}
    for name, truth in TRUTHS.items():
        long_run = fitted(truth, 1_000_000, runs).params
        for periods in (500, 2500):
            fits = [fitted(truth, periods, seed) for seed in range(runs)]
            for cov_type in ("clustered", "driscoll-kraay"):
                others = [fit.with_covariance(cov_type) for fit in fits]
                ends = [fit.conf_int() for fit in others]
                covered = [long_run.between(each["lower"], each["upper"]) for each in ends]
                row = (100 * pd.DataFrame(covered).mean())[
                    ["alpha[1]", "omega", "phi[1]", "psi[1]"]
                ]
                row["median bandwidth"] = np.median([fit.bandwidth or 0 for fit in others])
                row["warned"] = 100 * np.mean([bool(fit.notices) for fit in others])
                rows[name, periods, cov_type] = row
    print(pd.DataFrame(rows).T.round(1).to_string())
