"""Levels with seasons and a market mean, written out in NumPy."""

import numpy as np
import pandas as pd

OPTIONS = {
    "levels": True,
    "season": "weekday",
    "season_variance": "weekday",
    "market_mean": True,
    "leverage": True,
}
DAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday".split()
TRUTH = {
    "alpha[1]": 0.15,
    "beta[1]": 0.5,
    "market_mean[1]": 0.2,
    "omega": 0.4,
    "phi[1]": 0.1,
    "psi[1]": 0.1,
    "leverage[1]": 0.15,
}
TRUTH |= {
    f"season[{day}]": each for day, each in zip(DAYS[1:], [0.2, 0, 0, -0.3, -1.5, -2], strict=True)
}
# Thursday is the calmest.
TRUTH |= {
    f"season_variance[{day}]": each
    for day, each in zip(DAYS, [2.0, 0.5, 0.4, 0, 0.4, 0.6, 0.5], strict=True)
    if each
}


def ring(nodes):
    labels = [f"n{node}" for node in range(nodes)]
    links = np.roll(np.eye(nodes), 1, axis=1)
    return pd.DataFrame(links + links.T, labels, labels)


def paths(params, network, last_two, dates, noise):
    """Continue the (2, nodes) last values over the dates, with (dates, paths, nodes) innovations."""
    weights = (network.T / network.sum(axis=1)).to_numpy()
    intercepts = np.array([params[f"intercept[{node}]"] for node in network])
    before, now = (np.broadcast_to(each, noise.shape[1:]) for each in np.asarray(last_two))
    out = np.empty(noise.shape)
    for step, day in enumerate(dates.day_name()):
        change, others = now - before, (now.sum(axis=1, keepdims=True) - now) / (len(network) - 1)
        mean = intercepts + params.get(f"season[{day}]", 0) + params["beta[1]"] * now
        mean += params["alpha[1]"] * now @ weights + params["market_mean[1]"] * others
        variance = params["omega"] + params.get(f"season_variance[{day}]", 0)
        variance += params["psi[1]"] * change**2 + params["phi[1]"] * change**2 @ weights
        variance += params["leverage[1]"] * np.minimum(change, 0) ** 2
        out[step] = mean + np.sqrt(variance) * noise[step]
        before, now = now, out[step]
    return out


def truth(network):
    return TRUTH | {f"intercept[{node}]": 3 + 0.1 * at for at, node in enumerate(network)}


def panel(nodes=8, periods=700, seed=0):
    """Return daily levels near 19, and their network."""
    network, dates = ring(nodes), pd.date_range("2021-01-01", periods=periods + 100)
    noise = np.random.default_rng(seed).normal(size=(len(dates), 1, nodes))
    values = paths(truth(network), network, np.full((2, nodes), 19.0), dates, noise)[:, 0]
    return pd.DataFrame(values, dates, network.columns).iloc[100:], network
