"""Pooled posteriors against the same hierarchy in plain PyMC: python -m benchmarks.pooling [case ...].

The measure is the smallest bulk or tail effective sample size (ESS) of any parameter, centre or spread,
divided by the seconds on one core. Both sides draw 4 chains of 1,000. The package's time is all of
`sample()`, with its fit, log-likelihoods and diagnostics. PyMC's is that of nutpie's sampling alone,
without compiling. PyMC runs the centred and the non-centred form, and the ratio is to the better one.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import ndar_bayes as ndar
from benchmarks.measuring import timed
from ndar_bayes.bayes.chains import Chains
from ndar_bayes.support.compatibility import as_datatree
from tests.plain_hierarchy import in_order, plain_model

CASES = {
    "ecb-mean": ("ecb", {"varying": "mean"}),
    "ecb-all": ("ecb", {"varying": "all", "errors": "t"}),
    "ecb-omega": ("ecb", {"q": 0, "omega": "node", "memory": True, "errors": "t"}),
    "simulated-mean": ("simulated", {"varying": "mean"}),
    "simulated-all": ("simulated", {"varying": "all"}),
}


def panel(name: str) -> tuple[pd.DataFrame, ndar.Network]:
    """Return the ECB rates, or 100 nodes x 700 periods in which alpha and phi have no spread."""
    if name == "ecb":
        rates = ndar.datasets.ecb()
        return rates.data, rates.network
    network, generator = ndar.Network.random(100, 0), np.random.default_rng(0)
    weights = network.weights.toarray()
    beta, omega = generator.normal(0.2, 0.1, 100), generator.lognormal(0.0, 0.25, 100)
    psi = np.abs(generator.normal(0.2, 0.08, 100))
    y = generator.standard_normal((750, 100))
    for t in range(1, len(y)):
        variance = omega + 0.1 * weights @ y[t - 1] ** 2 + psi * y[t - 1] ** 2
        y[t] = 0.1 * weights @ y[t - 1] + beta * y[t - 1] + np.sqrt(variance) * y[t]
    return pd.DataFrame(y[50:]), network


def row(chains: Chains, seconds: float, divergences: int) -> dict[str, float]:
    """Return the figures of one run."""
    health = chains.health
    smallest = min(health["ess_bulk"].min(), health["ess_tail"].min())
    return {
        "seconds": round(seconds, 1),
        "ESS": round(smallest),
        "R-hat": round(health["r_hat"].max(), 3),
        "divergences": divergences,
        "ESS a second": round(smallest / seconds, 2),
    }


def plain_row(model: ndar.NDAR, is_centred: bool) -> dict[str, float]:
    """Sample one form of the hierarchy with nutpie's defaults."""
    import nutpie

    compiled = nutpie.compile_pymc_model(plain_model(model, model.priors if is_centred else ()))
    trace, seconds = timed(
        lambda: nutpie.sample(compiled, draws=1000, chains=4, cores=1, seed=0, progress_bar=False)
    )
    chains = Chains(np.moveaxis(in_order(model, trace), 0, 2), np.empty(0), {}, "trace", 0)
    return row(chains, seconds, int(as_datatree(trace)["sample_stats"]["diverging"].sum()))


def compared(case: str) -> pd.DataFrame:
    """Return a case's table."""
    name, options = CASES[case]
    # This leaves imports and loading compiled code out of the time.
    ndar.NDAR(*panel(name), **options).sample(20, tune=40, progressbar=False)
    model = ndar.NDAR(*panel(name), **options)
    posterior, seconds = timed(lambda: model.sample(cores=1, random_seed=0, progressbar=False))
    rows = {
        f"ndar_bayes, {posterior.sampler}": row(posterior.estimate.chains, seconds, 0),
        "PyMC, centred": plain_row(model, is_centred=True),
        "PyMC, non-centred": plain_row(model, is_centred=False),
    }
    table = pd.DataFrame.from_dict(rows, "index")
    table["ratio"] = (table["ESS a second"] / table["ESS a second"].iloc[1:].max()).round(1)
    return table.rename_axis(case)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for case in sys.argv[1:] or CASES:
        print(compared(case).to_string(), end="\n\n", flush=True)
