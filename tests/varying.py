"""Panels whose nodes have coefficients of their own, simulated without the package."""

import numpy as np
import pandas as pd

from tests.reference import random_adjacency

# Each coefficient's centre and spread. Omega's spread is that of its logarithm.
MEANS_VARY = {
    "alpha[1]": (0.2, 0.1),
    "beta[1]": (0.1, 0.15),
    "omega": (1.0, 0.0),
    "phi[1]": (0.15, 0.0),
    "psi[1]": (0.25, 0.0),
}
ALL_VARY = MEANS_VARY | {"omega": (1.0, 0.4), "phi[1]": (0.15, 0.04), "psi[1]": (0.25, 0.07)}
ALIKE = {name: (centre, 0.0) for name, (centre, _) in MEANS_VARY.items()}
# Each has mean 0 and variance 1.
SHAPES = {
    "normal": lambda generator, size: generator.standard_normal(size),
    "skewed": lambda generator, size: (generator.gamma(4.0, size=size) - 4.0) / 2.0,
    "two clusters": lambda generator, size: (
        0.9 * generator.choice([-1.0, 1.0], size) + np.sqrt(0.19) * generator.standard_normal(size)
    ),
}


def node_values(pooling, nodes, generator, shape="normal"):
    columns = {}
    for name, (centre, spread) in pooling.items():
        deviations = spread * SHAPES[shape](generator, nodes)
        columns[name] = centre * np.exp(deviations) if name == "omega" else centre + deviations
    values = pd.DataFrame(columns, [f"n{node:02}" for node in range(nodes)])
    return values.assign(**{name: values[name].clip(lower=0.0) for name in ("phi[1]", "psi[1]")})


def run(adjacency, values, innovations):
    weights = adjacency / adjacency.sum(axis=1, keepdims=True)
    alpha, beta, omega, phi, psi = values[list(MEANS_VARY)].to_numpy().T
    y = np.zeros((len(innovations) + 1, len(adjacency)))
    for t, last in enumerate(y[:-1]):
        variance = omega + phi * (weights @ last**2) + psi * last**2
        y[t + 1] = alpha * (weights @ last) + beta * last + np.sqrt(variance) * innovations[t]
    return y[1:]


def panel(pooling=MEANS_VARY, nodes=30, periods=200, seed=0, shape="normal", rho=0.0, nu=None):
    """Return the data, the adjacency matrix and the nodes' true coefficients."""
    generator = np.random.default_rng(seed)
    adjacency = random_adjacency(nodes, generator)
    values = node_values(pooling, nodes, generator, shape)
    size = periods + 50, nodes
    noise = np.sqrt(1 - rho) * generator.normal(size=size)
    noise += np.sqrt(rho) * generator.normal(size=(size[0], 1))
    if nu:
        noise *= np.sqrt((nu - 2) / generator.chisquare(nu, size))
    index, names = pd.bdate_range("2020-01-01", periods=periods), values.index
    data = pd.DataFrame(run(adjacency, values, noise)[50:], index, names)
    return data, pd.DataFrame(adjacency, names, names), values


def unlike_sectors(seed, sectors=4, size=6, periods=500):
    """Return independent nodes whose AR coefficient and weekend dip differ by sector, and the sectors."""
    generator = np.random.default_rng(seed)
    sector = np.repeat(np.arange(sectors), size)
    slopes, dips = np.linspace(0.1, 0.7, sectors)[sector], np.linspace(0.0, 3.0, sectors)[sector]
    index = pd.date_range("2021-01-01", periods=periods)
    y = generator.standard_normal((periods, len(sector))) - np.outer(index.day_of_week >= 5, dips)
    for t in range(1, periods):
        y[t] += slopes * y[t - 1]
    names = [f"n{node:02}" for node in range(len(sector))]
    links = (sector[:, None] == sector) & ~np.eye(len(sector), dtype=bool)
    return pd.DataFrame(y, index, names), pd.DataFrame(1.0 * links, names, names)
