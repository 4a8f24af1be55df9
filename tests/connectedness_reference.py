"""Connectedness in plain dense NumPy, and panels for which it is known."""

import numpy as np
import pandas as pd

from tests.reference import random_adjacency


def moving_average(lags, count):
    """Return Phi[0] to Phi[count - 1] of a VAR, as corners of the powers of its companion matrix."""
    nodes, size = len(lags[0]), len(lags) * len(lags[0])
    companion = np.vstack([np.hstack(lags), np.eye(size - nodes, size)])
    return [np.linalg.matrix_power(companion, step)[:nodes, :nodes] for step in range(count)]


def of_squared_errors(mean_lags, variance_lags, count, levels=False):
    """Return the responses of E e^2, by the recursion of the second moments of the stacked values."""
    nodes = len(mean_lags[0])
    size = (len(mean_lags) + 1) * nodes
    first_rows = np.hstack([*mean_lags, np.zeros((nodes, nodes))])
    companion = np.vstack([first_rows, np.eye(size - nodes, size)])
    read = np.eye(nodes, size) - levels * np.eye(nodes, size, nodes)
    out = np.zeros((count, nodes, nodes))
    for source in range(nodes):
        moments, squares, extra = np.zeros((size, size)), [], np.eye(nodes)[source]
        for step in range(count):
            out[step, :, source] = extra
            moments = companion @ moments @ companion.T
            moments[:nodes, :nodes] += np.diag(extra)
            squares.append(np.diag(read @ moments @ read.T))
            extra = sum(
                each @ square for each, square in zip(variance_lags, squares[::-1], strict=False)
            )
    return list(out)


def table(responses, covariance):
    """Return equation 1 of Diebold and Yilmaz (2012), with each row scaled to 100."""
    nodes = len(covariance)
    out = np.empty((nodes, nodes))
    for i, j in np.ndindex(nodes, nodes):
        explained = sum((phi[i] @ covariance[:, j]) ** 2 for phi in responses) / covariance[j, j]
        out[i, j] = explained / sum(phi[i] @ covariance @ phi[i] for phi in responses)
    return 100 * out / out.sum(axis=1, keepdims=True)


def total(shares):
    return (shares.sum() - shares.trace()) / len(shares)


def known_panel(
    seed,
    nodes=10,
    periods=500,
    alpha=0.3,
    spread=0.0,
    rho=0.3,
    phi=0.1,
    psi=0.15,
    nu=None,
    garch=0.0,
):
    """Return data, its network, and the true tables of the mean and the variance at horizon 10.

    Correlations fall with the distance between nodes, which no model here has. The true covariances are
    those of 60 further paths of 3,000 periods.
    """
    generator = np.random.default_rng(seed)
    adjacency = random_adjacency(nodes, generator)
    weights, identity = adjacency / adjacency.sum(axis=1, keepdims=True), np.eye(nodes)
    slopes = alpha + spread * generator.standard_normal((nodes, 1))
    mean, variance = slopes * weights + 0.1 * identity, phi * weights + psi * identity
    root = np.linalg.cholesky(rho ** np.abs(np.subtract.outer(range(nodes), range(nodes))))
    y, h, kept = np.zeros((nodes, 61)), np.ones((nodes, 61)), []
    for _ in range(3200):
        noise = root @ generator.standard_normal(y.shape)
        noise *= np.sqrt((nu - 2) / generator.chisquare(nu, 61)) if nu else 1.0
        h = 1.0 - garch + variance @ y**2 + garch * h
        error = np.sqrt(h) * noise
        y = mean @ y + error
        kept.append((y[:, 0], error[:, 1:], error[:, 1:] ** 2 - h[:, 1:]))
    values, errors, squares = zip(*kept[200:], strict=True)
    by_lag = [variance * garch**lag for lag in range(10)]
    truths = {
        "mean": table(moving_average([mean], 10), np.cov(np.hstack(errors))),
        "variance": table(of_squared_errors([mean], by_lag, 10), np.cov(np.hstack(squares))),
    }
    return pd.DataFrame(np.array(values[:periods])), adjacency, truths
