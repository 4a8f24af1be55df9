"""How often a network is called real: python -m scripts.placebo_study [replications]."""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal

import ndar_bayes as ndar
from benchmarks.panels import NAMES, real_panel

NETWORK = ndar.Network.random(40, 0)
SHUFFLES = 39
REAL_PANEL_SHUFFLES = 40


def with_common_volatility(generator: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Draw innovations whose common log variance is an AR(1) of 0.97, with deviation 0.6."""
    factor = signal.lfilter([0.146], [1.0, -0.97], generator.normal(size=shape[0]))
    return np.exp(0.5 * factor[:, None] - 0.09) * generator.normal(size=shape)


def rejections(data: pd.DataFrame, network: ndar.Network, seed: int, **options: object) -> dict:
    """Test the network in the variance in each way, at 5%."""
    with warnings.catch_warnings(action="ignore", category=ndar.NDARWarning):
        fit = ndar.NDAR(data, network, **options).fit(cov_type="clustered")
        table = fit.placebo_test(SHUFFLES, random_seed=seed, workers=1, progressbar=False).table
        return {
            "Wald, clustered": fit.wald_test("phi").pvalue < 0.05,
            "Wald, Driscoll-Kraay": table.loc["variance", "wald_p"] < 0.05,
            "placebo": table.loc["variance", "p_value"] <= 0.05,
            "placebo, both equations": table.loc["both", "p_value"] <= 0.05,
            "verdict": table.loc["variance", "verdict"] == "this network",
        }


def simulated(phi: float, seed: int) -> dict:
    """Test 40 nodes over 500 periods."""
    truth = {"omega": 1.0, "phi[1]": phi, "psi[1]": 0.1}
    data = ndar.simulate(NETWORK, truth, 500, errors=with_common_volatility, random_seed=seed)
    return rejections(data, NETWORK, seed)


def meaningless(data: pd.DataFrame, network: ndar.Network, seed: int) -> dict:
    """Test a real panel under a network whose labels were shuffled."""
    labels = np.random.default_rng([seed, 1]).permutation(network.nodes)
    return rejections(data, ndar.Network(network.adjacency, labels), seed, q=3, errors="t")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ndar.NDARWarning)
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
    cases = {f"phi = {phi}": [delayed(simulated)(phi, seed) for seed in seeds] for phi in (0, 0.05)}
    for name in NAMES:
        panel = real_panel(name)
        cases[name] = [delayed(meaningless)(*panel, seed) for seed in range(REAL_PANEL_SHUFFLES)]
    for name, tasks in cases.items():
        rates = pd.DataFrame(Parallel(-1)(tasks)).mean()
        print(name, (100 * rates).round(1).to_dict(), flush=True)
