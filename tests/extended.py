"""A dense model with every option, which reads each coefficient by its name."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse import csgraph

import ndar_bayes as ndar
from tests.reference import panel

DATA, NETWORK = panel(6, 160, gaps=0.03, weighted=True, nu=7)
_generator = np.random.default_rng(1)
GROUPS = pd.Series(["b, c", "a", "a", "b, c", "a", "b, c"], DATA.columns)
BY_PERIOD = pd.Series(_generator.normal(3, 20, 170), pd.bdate_range(DATA.index[0], periods=170))
BY_NODE = pd.Series(_generator.uniform(1, 2, 6), DATA.columns)
BY_BOTH = pd.DataFrame(_generator.exponential(0.01, (170, 6)), BY_PERIOD.index, DATA.columns)
OPTIONS = {
    "intercept": {"intercept": True},
    "node intercepts": {"intercept": "node"},
    "node omega": {"omega": "node"},
    "groups": {"groups": GROUPS[::-1]},
    "covariates": {
        "exog": {"rate": BY_PERIOD[::-1], "size": BY_NODE[::-1]},
        "exog_variance": {"volume": BY_BOTH.iloc[:, ::-1]},
    },
    "chosen lags": {"p": [2], "q": [1, 5]},
    "all": {
        "q": [1, 3],
        "intercept": "node",
        "omega": "node",
        "groups": GROUPS,
        "exog": {"volume": BY_BOTH},
        "exog_variance": {"square": BY_PERIOD**2},
    },
}
# A directed ring, which has every stage up to 5.
RING = pd.DataFrame(np.roll(np.eye(6), 1, axis=1), DATA.columns, DATA.columns)
SEVERAL = {"weighted": NETWORK, "ring, 1": RING.iloc[::-1, ::-1]}
NETWORK_OPTIONS = {
    "stages": {"stages": 2},
    "stages by lag": {"network": RING, "p": 2, "stages": [3, 1], "groups": GROUPS},
    "networks": {"network": SEVERAL},
    "networks with all": OPTIONS["all"] | {"network": SEVERAL, "stages": 2, "memory": [4]},
}
VARIANCE_OPTIONS = {
    "leverage": {"leverage": True, "q": [1, 3]},
    "market": {"market": True, "p": 0},
    "leverage and market": {"leverage": True, "market": True},
    "memory": {"memory": [2.5, 30], "q": 0},
    "memory by source": {"memory": {"own": [9], "market": [2]}, "leverage": True, "market": True},
    "all with memory": OPTIONS["all"] | {"memory": [4], "leverage": True, "market": True},
}


def regressors(data, options):
    """Return each term's (variable, label, periods x nodes frame)."""

    given = options.get("network", NETWORK)
    networks = given if isinstance(given, dict) else {"": given}

    def average(frame, network, stage=1):
        links = networks[network].reindex(index=data.columns, columns=data.columns)
        if stage > 1:
            links[:] = 1.0 * (csgraph.dijkstra(links.to_numpy(), unweighted=True) == stage)
        found = frame.fillna(0) @ links.T / (frame.notna().astype(float) @ links.T)
        return found.fillna(0) if stage > 1 else found

    def others(frame):
        return pd.DataFrame({node: frame.drop(columns=node).mean(axis=1) for node in frame})

    def lags_of(order):
        lags = options.get(order, 1)
        return lags if isinstance(lags, list) else range(1, lags + 1)

    def spread(values):
        if isinstance(values, pd.DataFrame):
            return values.reindex_like(data)
        return (
            (ones * values)[data.columns]
            if values.index[0] in data.columns
            else ones.mul(values.reindex(data.index), axis=0)
        )

    ones = pd.DataFrame(1.0, data.index, data.columns)
    terms = [("omega", None, ones)] + [("intercept", None, ones)] * bool(options.get("intercept"))
    for lag in lags_of("q"):
        terms += [("beta", lag, data.shift(lag)), ("psi", lag, data.shift(lag) ** 2)]
    stages = np.broadcast_to(options.get("stages", 1), len(lags_of("p")))
    for network in networks:
        for lag, most in zip(lags_of("p"), stages, strict=True):
            for stage in range(1, most + 1):
                label = f"{network}, " * bool(network) + f"{lag}" + f", stage {stage}" * (stage > 1)
                for name, frame in (("alpha", data), ("phi", data**2)):
                    terms.append((name, label, average(frame, network, stage).shift(lag)))
    squares, losses, memory = data**2, data.clip(upper=0) ** 2, options.get("memory", {})
    sources = {"own": squares}
    if options.get("leverage"):
        sources["leverage"] = losses
    if options.get("market"):
        sources["market"] = others(squares)
    if options.get("market") and options.get("leverage"):
        sources["market_leverage"] = others(losses)
    is_warm = data.notna().cumsum().shift() >= 20
    sources = [(name, "", frame) for name, frame in sources.items()]
    if options.get("p", 1):
        sources += [
            ("network", f"{name}, " * bool(name), average(squares, name)) for name in networks
        ]
    for name, prefix, frame in sources:
        half_lives = memory.get(name, []) if isinstance(memory, dict) else memory
        for half_life in half_lives:
            remembered = frame.ewm(halflife=half_life, ignore_na=True).mean().shift()
            terms.append((f"{name}_memory", f"{prefix}{half_life}", remembered.where(is_warm)))
        if not half_lives and name not in ("own", "network"):
            lags = lags_of("q") if name == "leverage" else [1]
            terms += [(name, lag, frame.shift(lag)) for lag in lags]
    for argument, name in (("exog", "gamma"), ("exog_variance", "delta")):
        terms += [
            (name, label, spread(values)) for label, values in options.get(argument, {}).items()
        ]
    return terms


def moments(terms, params, options):
    """Return the means and the variances, periods x nodes."""
    totals = {True: 0, False: 0}
    for name, label, frame in terms:
        owners = [None] * 6
        if options.get(name) == "node":
            owners = DATA.columns
        elif "groups" in options:
            owners = GROUPS
        indices = [
            ", ".join(str(part) for part in (owner, label) if part is not None) for owner in owners
        ]
        coefficients = np.array(
            [params[f"{name}[{index}]" if index else name] for index in indices]
        )
        totals[name in ("intercept", "alpha", "beta", "gamma")] += frame.to_numpy() * coefficients
    return totals[True] + np.zeros(terms[0][2].shape), totals[False]


def densities(terms, params, options):
    """Return each cell's log-density, NaN where it does not enter."""
    mean, variance = moments(terms, params, options)
    if "nu" not in params:
        return stats.norm.logpdf(DATA, mean, np.sqrt(variance))
    return stats.t.logpdf(DATA, params["nu"], mean, np.sqrt(variance * (1 - 2 / params["nu"])))


def build(options, **more):
    return ndar.NDAR(DATA, **{"network": NETWORK} | options | more)
