"""How often `select_model` selects the true model: python -m studies selection [replications]."""

import sys
import warnings

import pandas as pd
from joblib import Parallel, delayed

import ndar_bayes as ndar

NETWORK, TRUTH = ndar.Network.random(100, 0), ndar.read_model("dgp2")
INNOVATIONS = {"normal": ("normal", None), "t5": ("t5", None), "t5, correlated at 0.3": ("t5", 0.3)}
TERMS = ("memory", "leverage", "market", "market_mean", "intercept", "levels", "varying")


def outcome(errors: str, correlation: float | None, seed: int) -> dict[str, bool]:
    """Select on one simulated panel of the paper's DGP 2, with 100 nodes and 400 periods."""
    data = ndar.simulate(
        NETWORK, TRUTH.params, 400, errors=errors, correlation=correlation, random_seed=seed
    )
    with warnings.catch_warnings(action="ignore", category=ndar.NDARWarning):
        chosen = ndar.select_model(data, NETWORK).candidates.iloc[0]
    law = (chosen["errors"], chosen["common_shock"]) == (errors.rstrip("5"), bool(correlation))
    law = law and not chosen["copula"]
    order = (chosen["p"], chosen["q"]) == (TRUTH.options["p"], TRUTH.options["q"])
    return {
        "true distribution and order selected": law and order,
        "an unnecessary option added": (
            any(chosen[name] for name in TERMS) or chosen["omega"] == "node"
        ),
    }


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
    for name, innovations in INNOVATIONS.items():
        found = Parallel(-1)(delayed(outcome)(*innovations, seed) for seed in seeds)
        print(name, pd.DataFrame(found).mean().round(2).to_dict(), flush=True)
