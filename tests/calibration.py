"""Simulation-based calibration: ranks of true values among posterior draws must be uniform.

The tests run a small part. `python -m studies ranks` runs the long version.
"""

import warnings
from collections import Counter
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.bayes import independence
from ndar_bayes.bayes.gibbs import sampler as gibbs
from ndar_bayes.bayes.hamiltonian import surrogate

PRIORS = {
    "alpha": ndar.Prior("Normal", sigma=0.15),
    "beta": ndar.Prior("Normal", sigma=0.15),
    "omega": ndar.Prior("LogNormal", sigma=0.5),
    "phi": ndar.Prior("HalfNormal", sigma=0.15),
    "psi": ndar.Prior("HalfNormal", sigma=0.2),
    "nu": ndar.Prior("Gamma", alpha=8, beta=1, lower=2),
    "rho": ndar.Prior("Beta", alpha=3, beta=7),
}
T, SHOCK = {"errors": "t"}, {"common_shock": True}
MEMORY = {"memory": {"own": [5], "market": [5]}, "market": True}
OF_MEMORY = {
    "own_memory": ndar.Prior("HalfNormal", sigma=0.3),
    "market_memory": ndar.Prior("HalfNormal", sigma=0.15),
}
OF_MEAN = ("alpha_spread", "beta_spread")
SPREADS = dict.fromkeys((*OF_MEAN, "phi_spread", "psi_spread"), ndar.Prior("HalfNormal", sigma=0.1))
SPREADS["omega_spread"] = ndar.Prior("HalfNormal", sigma=0.5)
# Each case has its options, and the priors that it changes or adds.
CASES = {
    "normal": ({}, {}),
    "t": (T, {}),
    "common shock": (SHOCK, {}),
    "t and common shock": (T | SHOCK, {}),
    "memory": (MEMORY | T, OF_MEMORY),
    "omega near zero": (MEMORY, OF_MEMORY | {"omega": ndar.Prior("LogNormal", mu=-3, sigma=1.5)}),
    "spike": ({}, {"phi": ndar.Prior("Gamma", alpha=0.3, beta=3)}),
    # Both terms lie within about a standard error of zero.
    "pressed": (T | SHOCK, dict.fromkeys(("phi", "psi"), ndar.Prior("HalfNormal", sigma=0.03))),
    "pooled": ({"omega": "node"}, {"omega_spread": ndar.Prior("HalfNormal", sigma=0.5)}),
    "varying": ({"varying": "all"} | T, SPREADS),
    "varying mean": ({"varying": "mean"}, {name: SPREADS[name] for name in OF_MEAN}),
}
# On panels this small the surrogate would never run. These cases are sampled once more with it.
WITH_SURROGATE = ("pressed", "pooled")


def with_memory(network, truth, periods, generator):
    """Simulate after 20 periods that do not depend on the truth, so that the likelihood is exact."""
    weights, nodes = network.weights.toarray(), len(network)
    y = generator.normal(size=(20 + periods, nodes))
    if nu := truth.get("nu"):
        y[20:] *= np.sqrt((nu - 2) / generator.chisquare(nu, (periods, nodes)))
    for t in range(20, len(y)):
        own = np.average(y[:t] ** 2, axis=0, weights=0.5 ** (np.arange(t)[::-1] / 5))
        variance = (
            truth["omega"] + truth["phi"] * weights @ y[t - 1] ** 2 + truth["psi"] * y[t - 1] ** 2
        )
        variance += truth["own_memory"] * own + truth["market_memory"] * (own.sum() - own) / (
            nodes - 1
        )
        y[t] = (
            truth["alpha"] * weights @ y[t - 1]
            + truth["beta"] * y[t - 1]
            + np.sqrt(variance) * y[t]
        )
    return y


def with_node_values(truth, nodes, generator):
    """Draw the nodes' values of what has a spread. In `truth` the first node's takes the centre's name."""
    params = {name: value for name, value in truth.items() if not name.endswith("_spread")}
    for name in [name for name in params if f"{name}_spread" in truth]:
        centre, spread = params.pop(name), truth[f"{name}_spread"]
        if name == "omega":
            values = centre * generator.lognormal(0.0, spread, nodes)
        else:
            lowest = -centre / spread if name in ("phi", "psi") else -np.inf
            values = stats.truncnorm.rvs(
                lowest, np.inf, centre, spread, size=nodes, random_state=generator
            )
        truth[name], truth[f"{name}_centre"] = values[0], centre
        lag = "" if name == "omega" else ", 1"
        params |= {f"{name}[{node}{lag}]": value for node, value in enumerate(values)}
    return params


@contextmanager
def through_the_surrogate():
    with (
        mock.patch.object(independence, "sample", return_value=None),
        mock.patch.object(gibbs, "sample", return_value=None),
        mock.patch.object(surrogate, "is_cheaper", return_value=True),
    ):
        yield


def ranks(case, runs, nodes=10, periods=80, sampler="auto"):
    """Return ranks from 0 to 49, runs x parameters, and how often each sampler ran."""
    (options, changes), network = CASES[case], ndar.Network.random(nodes, 0)
    unused = {"nu": "errors" not in options, "rho": "common_shock" not in options}
    priors = {name: prior for name, prior in (PRIORS | changes).items() if not unused.get(name)}
    rows, samplers = [], Counter()
    for run in range(runs):
        generator = np.random.default_rng(run)
        truth = {name: float(prior.quantile(generator.random())) for name, prior in priors.items()}
        with warnings.catch_warnings(action="ignore", category=ndar.NDARWarning):
            if "memory" in options:
                data = with_memory(network, truth, periods, generator)
            else:
                errors = options.get("errors", "normal")
                params = with_node_values(truth, nodes, generator)
                data = ndar.simulate(
                    network, params, periods, errors=errors, burn=0, random_seed=generator
                )
                # The first row is the zero that the simulation began from, so the likelihood is exact.
                data = np.vstack([np.zeros(nodes), data])
            model = ndar.NDAR(data, network, priors=priors, **options)
            posterior = model.sample(
                490, chains=1, sampler=sampler, random_seed=run, progressbar=False
            )
        draws, chains = posterior.draws, posterior.estimate.chains
        if chains.hyper is not None:
            draws = draws.join(pd.DataFrame(chains.hyper[0], columns=model._priors.hyper_names))
        draws = draws[::10].rename(columns=lambda name: name.partition("[")[0])
        draws = draws.loc[:, ~draws.columns.duplicated()]
        rows.append((draws < pd.Series(truth)[draws.columns]).sum())
        is_corrected = "log_weight" in chains.statistics
        samplers["surrogate" if is_corrected else posterior.sampler] += 1
    return pd.DataFrame(rows), samplers


def p_values(table):
    """Test each parameter's ranks for uniformity, in ten bins."""
    return table.apply(
        lambda column: stats.chisquare(np.bincount(column // 5, minlength=10)).pvalue
    )
