"""Panels whose network or coefficients change, simulated without the package."""

import numpy as np
import pandas as pd

from tests.reference import random_adjacency

TRUTH = {"alpha[1]": 0.3, "beta[1]": 0.1, "omega": 1.0, "phi[1]": 0.2, "psi[1]": 0.2}


def drifting_networks(nodes, count, generator, share=0.4):
    """Return adjacency matrices, each of which renews the links of a share of the nodes."""
    found = [random_adjacency(nodes, generator)]
    for _ in range(count - 1):
        renewed = generator.random((nodes, 1)) < share
        found.append(np.where(renewed, random_adjacency(nodes, generator), found[-1]))
    return found


def row_shares(adjacency):
    return adjacency / np.maximum(adjacency.sum(axis=1, keepdims=True), 1e-300)


def run(matrices, innovations, truth=TRUTH, later=None):
    """Simulate with a matrix for each period. `later` replaces some coefficients from halfway on."""
    y = innovations.copy()
    for t in range(1, len(y)):
        alpha, beta, omega, phi, psi = (
            truth | (later or {}) if 2 * t >= len(y) else truth
        ).values()
        weights, last = matrices[t - 1], y[t - 1]
        variance = omega + phi * (weights @ last**2) + psi * last**2
        y[t] = alpha * (weights @ last) + beta * last + np.sqrt(variance) * innovations[t]
    return y


def innovations(generator, periods, nodes, rho=0.0, nu=None):
    noise = np.sqrt(1 - rho) * generator.normal(size=(periods, nodes))
    noise += np.sqrt(rho) * generator.normal(size=(periods, 1))
    if nu:
        # With shared shocks the nodes also share their scale.
        noise *= np.sqrt((nu - 2) / generator.chisquare(nu, (periods, 1 if rho else nodes)))
    return noise


def panel(seed=0, nodes=10, periods=240, dates=4, rho=0.0):
    """Return daily data, and its labelled networks by date. The first is dated at the first period."""
    generator = np.random.default_rng(seed)
    networks, length = drifting_networks(nodes, dates, generator), periods // dates
    by_period = [row_shares(networks[min(t // length, dates - 1)]) for t in range(periods)]
    index, names = (
        pd.bdate_range("2020-01-01", periods=periods),
        [f"n{node:02}" for node in range(nodes)],
    )
    data = pd.DataFrame(run(by_period, innovations(generator, periods, nodes, rho)), index, names)
    return data, {
        index[k * length]: pd.DataFrame(each, names, names) for k, each in enumerate(networks)
    }


def breaking_panel(
    seed, later=None, truth=TRUTH, nodes=20, periods=400, rho=0.0, nu=None, ragged=False
):
    """Return data on a fixed network, and that network. Absent nodes of a ragged panel move no one."""
    generator = np.random.default_rng(seed)
    adjacency = random_adjacency(nodes, generator)
    noise, present = (
        innovations(generator, periods, nodes, rho, nu),
        np.ones((periods, nodes), bool),
    )
    if ragged:
        present[: periods // 2, : 2 * nodes // 5] = present[3 * periods // 4 :, -nodes // 5 :] = (
            False
        )
    y = run([row_shares(adjacency * each) for each in present], noise, truth, later)
    return pd.DataFrame(y).where(present), adjacency
