"""Coverage where one term accounts for most persistence: python -m studies large_term [runs].

The panels are simulated with 40 nodes and 200 periods. The innovations are multivariate t5, correlated at
0.5, and the model has t errors but assumes that the nodes are independent.
"""

import sys
import warnings

import pandas as pd

import ndar_bayes as ndar

NETWORK = ndar.Network.random(40, random_seed=0)
PERIODS = 200
MEAN = {"alpha[1]": 0.2, "beta[1]": 0.15}
# For each case: the options, omega, and the variance's terms that are not zero, the large one first.
CASES = {
    "Lags": ({"q": 3}, 0.2, {"psi[1]": 0.7, "psi[2]": 0.03, "psi[3]": 0.02, "phi[1]": 0.05}),
    "Leverage": (
        {"leverage": True},
        0.2,
        {"leverage[1]": 1.2, "psi[1]": 0.1, "phi[1]": 0.1},
    ),
    "Memory": (
        {"memory": [2, 5, 12]},
        0.1,
        {"own_memory[2]": 0.75, "own_memory[5]": 0.05, "network_memory[2]": 0.05},
    ),
    "As house prices": (
        {"q": 4, "memory": [2, 5, 12], "leverage": True},
        0.1,
        {
            "leverage_memory[2]": 1.2,
            "phi[1]": 0.01,
            "psi[1]": 0.04,
            "own_memory[5]": 0.07,
            "network_memory[2]": 0.07,
        },
    ),
}


def covered(case: str, seed: int) -> dict[tuple[str, str], bool]:
    """Tell which of a panel's intervals cover the large term, its source's total and the persistence."""
    options, omega, terms = CASES[case]
    truth = MEAN | {"omega": omega} | terms
    data = ndar.simulate(NETWORK, truth, PERIODS, errors="t5", correlation=0.5, random_seed=seed)
    model = ndar.NDAR(data, NETWORK, errors="t", **options)
    plain = model.sample(1000, chains=1, cores=1, random_seed=seed, progressbar=False)
    large = next(iter(terms))
    found = {}
    for name, posterior in {"plain": plain, "calibrated": plain.calibrate()}.items():
        draws = posterior.draws
        for target, of_draws in targets(large).items():
            lower, upper = of_draws(draws).quantile([0.025, 0.975])
            found[name, target] = lower <= of_draws(pd.DataFrame([terms])).item() <= upper
    lower, upper = model.fit(cov_type="clustered").conf_int().loc[large]
    return found | {("clustered", "term"): lower <= terms[large] <= upper}


def targets(large: str) -> dict:
    """Return the functions from rows of parameters to the three quantities."""

    def losses(rows: pd.DataFrame) -> pd.Series:
        return rows.filter(regex="^leverage").sum(axis=1)

    def own(rows: pd.DataFrame) -> pd.Series:
        return rows.filter(regex="^(psi|own_memory)").sum(axis=1)

    def persistence(rows: pd.DataFrame) -> pd.Series:
        return own(rows) + rows.filter(regex="^(phi|network_memory)").sum(axis=1) + losses(rows) / 2

    source = losses if large.startswith("leverage") else own
    return {"term": lambda rows: rows[large], "source's total": source, "persistence": persistence}


def main(runs: int = 400) -> None:
    """Print the coverage in percent."""
    warnings.simplefilter("ignore", ndar.NDARWarning)
    for case in CASES:
        panels = pd.DataFrame([covered(case, seed) for seed in range(1000, 1000 + runs)])
        print(case, (100 * panels.mean()).round(1).to_dict(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
