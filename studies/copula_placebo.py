"""How often a network is found in the correlations: python -m studies copula_placebo [replications].

It ends with the verdicts on the real panels.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import ndar_bayes as ndar
from benchmarks.panels import EXTENDED, NAMES, SHARED
from ndar_bayes.diagnostics.placebo import placebo_test
from studies.placebo import OTHER_FILES, any_real_panel
from tests.copula import truths
from tests.diagnostics import alike

SHUFFLES = 99
PERIODS = 300


def tested(data: pd.DataFrame, network: ndar.Network, seed: int, **options: object) -> pd.Series:
    """Return the row `correlation` of the placebo test."""
    with warnings.catch_warnings(action="ignore", category=ndar.NDARWarning):
        problem = ndar.NDAR(data, network, copula=True, **options).problem
        test = placebo_test(problem, SHUFFLES, seed, wanted=["correlation"], progressbar=False)
    return test.table.loc["correlation"]


def simulated(truth: Callable, seed: int) -> pd.Series:
    """Test five sectors of eight nodes."""
    return tested(alike.alike_panel(truth, seed, PERIODS), alike.SECTORS, seed, errors="t")


def meaningless(data: pd.DataFrame, network: ndar.Network, seed: int) -> pd.Series:
    """Test a real panel under a network whose labels were shuffled."""
    labels = np.random.default_rng([seed, 1]).permutation(network.nodes)
    return tested(data, ndar.Network(network.adjacency, labels), seed, errors="t", isolated="keep")


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    warnings.simplefilter("ignore", ndar.NDARWarning)
    cases = {
        truth.__name__: [delayed(simulated)(truth, seed) for seed in seeds]
        for truth in (truths.correlated_sectors, *truths.WITHOUT_NETWORK)
    }
    for name in ("ecb", "houses") if SHARED.is_dir() else ("ecb",):
        panel = any_real_panel(name)
        cases[name] = [delayed(meaningless)(*panel, seed) for seed in seeds]
    for name, tasks in cases.items():
        rows = pd.DataFrame(Parallel(-1)(tasks))
        shares = {
            "score_p": np.mean(rows["score_p"] < 0.05),
            "p_value": np.mean(rows["p_value"] <= 0.05),
            "verdict": np.mean(rows["verdict"] == "this network"),
        }
        print(name, (100 * pd.Series(shares)).round(1).to_dict(), flush=True)
    for name in (*NAMES, *(OTHER_FILES if SHARED.is_dir() else ())):
        row = tested(*any_real_panel(name), 0, **EXTENDED)
        print(name, row[["gain", "p_value", "score_p", "verdict"]].to_dict(), flush=True)
