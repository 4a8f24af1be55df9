"""Simulation-based calibration: ranks of true values among posterior draws must be uniform.

The tests run a small part. `python -m tests.calibration` runs the long version.
"""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy import stats

import ndar_bayes as ndar

PRIORS = {
    "alpha": ndar.Prior("Normal", sigma=0.15),
    "beta": ndar.Prior("Normal", sigma=0.15),
    "omega": ndar.Prior("LogNormal", sigma=0.5),
    "phi": ndar.Prior("HalfNormal", sigma=0.15),
    "psi": ndar.Prior("HalfNormal", sigma=0.2),
    "nu": ndar.Prior("Gamma", alpha=8, beta=1, lower=2),
    "rho": ndar.Prior("Beta", alpha=3, beta=7),
}
LAWS = {
    "normal": {},
    "t": {"errors": "t"},
    "common shock": {"common_shock": True},
    "t and common shock": {"errors": "t", "common_shock": True},
}


def ranks(law, runs, nodes=10, periods=80, sampler="auto"):
    """Return ranks from 0 to 49, runs x parameters, and how often each sampler ran."""
    options, network = LAWS[law], ndar.Network.random(nodes, 0)
    names = [
        *list(PRIORS)[:5],
        *["nu"] * ("errors" in options),
        *["rho"] * ("common_shock" in options),
    ]
    priors, rows, samplers = {name: PRIORS[name] for name in names}, [], Counter()
    for run in range(runs):
        generator = np.random.default_rng(run)
        truth = {name: float(prior.quantile(generator.random())) for name, prior in priors.items()}
        data = ndar.simulate(
            network,
            truth,
            periods,
            errors=options.get("errors", "normal"),
            burn=0,
            random_seed=generator,
        )
        # The first row is the zero that the simulation began from, so the likelihood is exact.
        data = np.vstack([np.zeros(nodes), data])
        with warnings.catch_warnings(action="ignore", category=ndar.NDARWarning):
            model = ndar.NDAR(data, network, priors=priors, **options)
            posterior = model.sample(
                490, chains=1, sampler=sampler, random_seed=run, progressbar=False
            )
        rows.append((posterior.draws.to_numpy()[::10] < list(truth.values())).sum(axis=0))
        samplers[posterior.sampler] += 1
    return pd.DataFrame(rows, columns=names), samplers


def p_values(table):
    """Test each parameter's ranks for uniformity, in ten bins."""
    return table.apply(
        lambda column: stats.chisquare(np.bincount(column // 5, minlength=10)).pvalue
    )


if __name__ == "__main__":
    for law in LAWS:
        table, samplers = ranks(law, 1000)
        print(law, dict(samplers), p_values(table).round(3).to_dict(), flush=True)
