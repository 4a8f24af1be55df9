"""Whether the copula's weights are recovered: python -m studies copula_recovery [replications].

The panels are simulated by the tests' dense implementation of the copula.
"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import ndar_bayes as ndar
from tests.copula.dense import copula_panel

WEIGHTS = np.array([0.1, 0.1, 0.0, 0.25, 0.0, 0.0, 0.2, 0.0, 0.35])
NU = 8.0
NODES, PERIODS = 20, 1200


def estimated(seed: int) -> tuple[pd.DataFrame, float]:
    """Return one panel's weights with their standard errors, and its nu."""
    data, network = copula_panel(WEIGHTS, NU, NODES, PERIODS, seed)
    copula = ndar.NDAR(data, network, p=0, q=0, copula=True).fit().copula
    return copula.weights, copula.nu


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
    tables, nus = zip(*Parallel(-1)(delayed(estimated)(seed) for seed in seeds), strict=True)
    weights = pd.DataFrame([each["weight"] for each in tables])
    errors = pd.DataFrame([each["std_err"] for each in tables])
    columns = {
        "true weight": WEIGHTS,
        "mean estimate": weights.mean(),
        "standard deviation": weights.std(),
        "mean standard error": errors.mean(),
        "coverage": ((weights - WEIGHTS).abs() <= 1.96 * errors.to_numpy()).mean(),
    }
    print(pd.DataFrame(columns).round(3).to_string())
    print(f"nu: true {NU}, mean {np.mean(nus):.2f}, standard deviation {np.std(nus):.2f}")
