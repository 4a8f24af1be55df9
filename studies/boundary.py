"""Coverage where an estimate is held at zero: python -m studies boundary [runs].

The simulated processes have small variance terms, which are often estimated at zero. If the process is not
an NDAR model, coverage refers to the pseudo-true values, to which the estimates converge in a long sample.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import ndar_bayes as ndar

NODES, PERIODS = 20, 400
NETWORK = ndar.Network.random(NODES, 0)
LAGS = {"omega": 0.6, "phi": [0.03, 0.01], "psi": [0.2, 0.02, 0.01]}
MEMORY = {
    "omega": 0.3,
    "phi[1]": 0.01,
    "psi[1]": 0.02,
    "own_memory[2]": 0.05,
    "own_memory[8]": 0.5,
    "network_memory[2]": 0.03,
}
WITH_LAGS = {"p": 2, "q": 3}
WITH_MEMORY = {"memory": {"own": [2, 8], "network": 2}}
T, SHOCK = {"errors": "t"}, {"common_shock": True}
# The true parameters, the innovations and their correlation, and the options of the fitted model.
# Parameters of None stand for stochastic volatility.
CASES = {
    "Normal, common shock": (LAGS, "normal", 0.4, WITH_LAGS | SHOCK),
    "Normal, fitted as t": (LAGS, "normal", None, WITH_LAGS | T),
    "t5": (LAGS, "t5", None, WITH_LAGS | T),
    "t5, common shock": (LAGS, "t5", 0.4, WITH_LAGS | T | SHOCK),
    "Memory, normal, common shock": (MEMORY, "normal", 0.4, WITH_MEMORY | SHOCK),
    "Memory, t5": (MEMORY, "t5", None, WITH_MEMORY | T),
    "Memory, t5, common shock": (MEMORY, "t5", 0.4, WITH_MEMORY | T | SHOCK),
    "Memory, t5, shock left out": (MEMORY, "t5", 0.4, WITH_MEMORY | T),
    "Stochastic volatility, t": (None, "", 0.4, WITH_MEMORY | T),
    "Stochastic volatility, t, common shock": (None, "", 0.4, WITH_MEMORY | T | SHOCK),
}


def stochastic_volatility(periods: int, correlation: float, seed: int) -> pd.DataFrame:
    """Simulate nodes whose log variances are independent AR(1) processes."""
    generator, burn = np.random.default_rng(seed), 200
    log_variances = 0.25 * generator.standard_normal((burn + periods, NODES))
    for period in range(1, burn + periods):
        log_variances[period] += 0.95 * log_variances[period - 1]
    shocks = np.sqrt(1 - correlation) * generator.standard_normal((periods, NODES))
    shocks += np.sqrt(correlation) * generator.standard_normal((periods, 1))
    return pd.DataFrame(np.exp(log_variances[burn:] / 2) * shocks, columns=NETWORK.nodes)


def fitted(case: str, periods: int, seed: int) -> ndar.Fit:
    """Fit a case's model to one simulated panel."""
    truth, errors, correlation, options = CASES[case]
    if truth is None:
        data = stochastic_volatility(periods, correlation, seed)
    else:
        data = ndar.simulate(
            NETWORK, truth, periods, errors=errors, correlation=correlation, random_seed=seed
        )
    return ndar.NDAR(data, NETWORK, **options).fit()


def measure(case: str, runs: int) -> dict[tuple[str, str], dict[str, float]]:
    """Return the coverage, in percent, among the fits that hold a variance term at zero."""
    long_run = fitted(case, 100_000, runs).params
    target = long_run.filter(regex="omega|phi|psi|memory")
    fits = [fitted(case, PERIODS, seed) for seed in range(runs)]
    fits = [fit for fit in fits if fit.on_boundary[target.index].any()]
    held = np.array([fit.on_boundary[target.index] for fit in fits])
    rows = {}
    for cov_type in ("classic", "sandwich", "clustered", "driscoll-kraay"):
        ends = np.array(
            [fit.with_covariance(cov_type).conf_int().loc[target.index] for fit in fits]
        )
        lower, upper = ends[..., 0], ends[..., 1]
        covered = (lower <= target.to_numpy()) & (target.to_numpy() <= upper)
        rows[case, cov_type] = {
            "fits": len(fits),
            "held terms": 100 * covered[held].mean(),
            "free terms": 100 * covered[~held].mean(),
            "held width": np.median((upper - lower)[held]),
            "free width": np.median((upper - lower)[~held]),
        }
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", ndar.NDARWarning)
    runs, rows = int(sys.argv[1]) if len(sys.argv) > 1 else 400, {}
    for case in CASES:
        rows |= measure(case, runs)
    print(pd.DataFrame(rows).T.round(3).to_string())
