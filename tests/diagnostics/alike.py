"""Simulated panels without any spillover, in which the nodes of a sector are alike."""

import numpy as np
import pandas as pd
from scipy import signal

import ndar_bayes as ndar

SECTOR_OF = np.repeat(range(5), 8)
SECTORS = ndar.Network.from_groups(pd.Series(SECTOR_OF).astype(str))
BURN_IN = 200


def by_sector(first, last):
    """Return each node's value, in equal steps from the first sector to the last."""
    return np.linspace(first, last, 5)[SECTOR_OF]


def shocks(generator, periods, correlation):
    """Draw standard normal shocks that are correlated within sectors."""
    shared = generator.normal(size=(periods, 5))[:, SECTOR_OF]
    own = generator.normal(size=shared.shape)
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own


def garch(innovations, reaction, decay):
    """Give each node its own GARCH(1, 1) with variance 1, and leave out the burn-in."""
    values, variance = np.empty(innovations.shape), 1.0
    for period, innovation in enumerate(innovations):
        values[period] = np.sqrt(variance) * innovation
        variance = 1 - reaction - decay + reaction * values[period] ** 2 + decay * variance
    return values[BURN_IN:]


def volatilities(generator, periods):
    return shocks(generator, periods, 0.0) * by_sector(0.7, 1.4)


def own_garch(generator, periods):
    return garch(shocks(generator, BURN_IN + periods, 0.5), 0.1, 0.85)


def persistences(generator, periods):
    innovations = shocks(generator, BURN_IN + periods, by_sector(0.1, 0.8))
    return garch(innovations, by_sector(0.0, 0.2), by_sector(0.0, 0.78))


def means(generator, periods):
    return shocks(generator, periods, 0.5) + by_sector(-0.3, 0.3)


def autocorrelations(generator, periods):
    columns = zip(
        shocks(generator, periods, by_sector(0.1, 0.8)).T, by_sector(-0.2, 0.6), strict=True
    )
    return np.column_stack([signal.lfilter([1.0], [1.0, -slope], each) for each, slope in columns])


def alike_panel(truth, seed, periods=500):
    """Draw a panel from one of the truths above."""
    return pd.DataFrame(truth(np.random.default_rng(seed), periods), columns=SECTORS.nodes)
