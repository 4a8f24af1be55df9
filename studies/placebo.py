"""How often the placebo test finds that a network matters: python -m studies placebo [replications].

It ends with the verdicts on the real panels.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal

import ndar_bayes as ndar
from benchmarks.panels import EXTENDED, NAMES, SHARED, real_panel
from ndar_bayes.diagnostics.placebo import placebo_test, standard_tests
from tests.diagnostics import alike

NETWORK = ndar.Network.random(40, 0)
SHUFFLES = 39
MEANINGLESS_NETWORKS = 40
# Each truth without spillover, the equation that is tested, and the options of the fitted model.
ALIKE = [
    (alike.volatilities, "variance", {"memory": True}),
    (alike.own_garch, "variance", {}),
    (alike.persistences, "variance", {}),
    (alike.means, "mean", {}),
    (alike.autocorrelations, "mean", {}),
]
# The real panels that are not daily returns.
OTHER_FILES = {
    "houses": "prices.csv",
    "wind": "speeds.csv",
    "air": "pm10.csv",
    "power": "prices.csv",
}


def with_common_volatility(generator: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Draw innovations whose common log variance is an AR(1) of 0.97, with deviation 0.6."""
    factor = signal.lfilter([0.146], [1.0, -0.97], generator.normal(size=shape[0]))
    return np.exp(0.5 * factor[:, None] - 0.09) * generator.normal(size=shape)


def rejections(
    data: pd.DataFrame, network: ndar.Network, part: str, seed: int, **options: object
) -> dict:
    """Test the network in one equation in each way, at 5%."""
    with warnings.catch_warnings(action="ignore", category=ndar.NDARWarning):
        problem = ndar.NDAR(data, network, **options).problem
    row = placebo_test(problem, SHUFFLES, seed, wanted=[part], progressbar=False).table.loc[part]
    return {
        "Wald": row["wald_p"] < 0.05,
        "placebo": row["p_value"] <= 0.05,
        "both": row["wald_p"] < 0.05 and row["p_value"] <= 0.05,
        "verdict": row["verdict"] == "this network",
    }


def under_common_volatility(phi: float, seed: int) -> dict:
    """Test 40 nodes over 500 periods."""
    truth = {"omega": 1.0, "phi[1]": phi, "psi[1]": 0.1}
    data = ndar.simulate(NETWORK, truth, 500, errors=with_common_volatility, random_seed=seed)
    return rejections(data, NETWORK, "variance", seed)


def with_spillover_of_means(seed: int) -> dict:
    """Test a small effect in the mean."""
    truth = {"omega": 1.0, "alpha[1]": 0.04, "psi[1]": 0.1}
    return rejections(ndar.simulate(NETWORK, truth, 500, random_seed=seed), NETWORK, "mean", seed)


def merely_alike(truth: Callable, part: str, options: dict, seed: int) -> dict:
    """Test five sectors of eight nodes over 500 periods."""
    return rejections(alike.alike_panel(truth, seed), alike.SECTORS, part, seed, **options)


def meaningless(data: pd.DataFrame, network: ndar.Network, seed: int) -> dict:
    """Test a real panel under a network whose labels were shuffled."""
    labels = np.random.default_rng([seed, 1]).permutation(network.nodes)
    shuffled = ndar.Network(network.adjacency, labels)
    return rejections(data, shuffled, "variance", seed, q=3, errors="t")


def any_real_panel(name: str) -> tuple[pd.DataFrame, ndar.Network]:
    """Return a panel of returns, or else of each node's distance from its mean."""
    if name in NAMES:
        return real_panel(name)
    path = SHARED / name / OTHER_FILES[name]
    network = ndar.Network.from_edges(SHARED / name / "edges.csv")
    if name == "houses":
        return ndar.read_panel(path, transform="log-return"), network
    data = ndar.read_panel(path)
    data = np.log(data.where(data > 0)) if name == "air" else data
    return data - data.mean(), network


if __name__ == "__main__":
    warnings.simplefilter("ignore", ndar.NDARWarning)
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    cases = {
        f"phi = {phi}": [delayed(under_common_volatility)(phi, seed) for seed in seeds]
        for phi in (0, 0.05)
    }
    cases["alpha = 0.04"] = [delayed(with_spillover_of_means)(seed) for seed in seeds]
    for case in ALIKE:
        cases[case[0].__name__] = [delayed(merely_alike)(*case, seed) for seed in seeds]
    rates = real_panel("ecb")
    cases["ecb"] = [delayed(meaningless)(*rates, seed) for seed in range(MEANINGLESS_NETWORKS)]
    for name, tasks in cases.items():
        shares = pd.DataFrame(Parallel(-1)(tasks)).mean()
        print(name, (100 * shares).round(1).to_dict(), flush=True)
    for name in (*NAMES, *(OTHER_FILES if SHARED.is_dir() else ())):
        for options in ({}, EXTENDED):
            model = ndar.NDAR(*any_real_panel(name), **options)
            (test,) = standard_tests(model.problem)
            print(name, model.name, test.table["verdict"].to_dict(), sep=": ")
            print(*test.conclusions.values(), flush=True)
