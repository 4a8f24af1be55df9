"""Simulated panels whose correlations are not the copula's. The network is `alike.SECTORS`."""

import numpy as np
from scipy import signal

import ndar_bayes as ndar
from tests.diagnostics.alike import BURN_IN, SECTOR_OF, SECTORS, by_sector, garch, shocks

NODES = len(SECTOR_OF)


def one_factor(generator, periods):
    """One factor with random loadings and a stochastic volatility, and each node's own GARCH."""
    length = BURN_IN + periods
    log_variance = signal.lfilter([0.2], [1.0, -0.97], generator.normal(size=length))
    factor = np.exp(0.5 * log_variance - 0.17) * generator.normal(size=length)
    loadings = generator.uniform(0.2, 0.8, NODES)
    own = np.sqrt(1 - loadings**2) * generator.normal(size=(length, NODES))
    return garch(np.outer(factor, loadings) + own, 0.08, 0.9)


def other_clusters(generator, periods):
    """A DCC around five clusters that have nothing to do with the sectors."""
    clusters = generator.permutation(SECTOR_OF)
    target = 0.2 + 0.3 * (clusters[:, None] == clusters) + 0.5 * np.eye(NODES)
    state, values = target, np.empty((periods, NODES))
    for row in values:
        row[:] = (
            np.linalg.cholesky(state) @ generator.normal(size=NODES) / np.sqrt(state.diagonal())
        )
        state = 0.02 * target + 0.01 * np.outer(row, row) + 0.97 * state
    return values


def alike_in_risk(generator, periods):
    """One correlation for all pairs, and sectors that differ in volatility and tails."""
    normal = 0.6 * generator.normal(size=(periods, 1)) + 0.8 * generator.normal(
        size=(periods, NODES)
    )
    return np.sign(normal) * np.abs(normal) ** by_sector(0.8, 1.5) * by_sector(0.5, 2.0)


def sector_volatilities(generator, periods):
    """Uncorrelated nodes, whose sectors each share a persistent volatility."""
    log_variances = signal.lfilter([0.15], [1.0, -0.97], generator.normal(size=(5, periods)))
    return np.exp(0.5 * log_variances.T[:, SECTOR_OF]) * shocks(generator, periods, 0.0)


def ragged(generator, periods):
    """`one_factor` with 5% gaps, and a sector that is listed halfway."""
    values = one_factor(generator, periods)
    values[generator.random(values.shape) < 0.05] = np.nan
    values[: periods // 2, SECTOR_OF == 0] = np.nan
    return values


def variance_spillovers(generator, periods):
    """One correlation for all pairs, and a variance that does follow the sector."""
    params = {"omega": 0.4, "phi[1]": 0.4, "psi[1]": 0.1}
    return ndar.simulate(
        SECTORS, params, periods, correlation=0.3, random_seed=generator
    ).to_numpy()


def correlated_sectors(generator, periods):
    """The one truth in which the network matters: a correlation of 0.05 within sectors, beside a market."""
    return 0.5 * generator.normal(size=(periods, 1)) + np.sqrt(0.75) * shocks(
        generator, periods, 0.05 / 0.75
    )


WITHOUT_NETWORK = (
    one_factor,
    other_clusters,
    alike_in_risk,
    sector_volatilities,
    ragged,
    variance_spillovers,
)
