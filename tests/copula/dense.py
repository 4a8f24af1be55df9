"""A plain copula and simulated panels for it, which share no code with the package."""

import numpy as np
import pandas as pd
from scipy import stats

HALF_LIVES = (10, 60, 250, np.inf)


def history(scores, half_life):
    """Return C(h) after these (periods, nodes) scores."""
    periods, nodes = scores.shape
    total = 10 * 0.5 ** (periods / 10) * np.eye(nodes)
    for age, row in enumerate(scores[::-1]):
        total += 0.5 ** (age / half_life) * np.outer(row, row)
    return total / np.sqrt(np.outer(total.diagonal(), total.diagonal()))


def kernel(adjacency):
    sets = [{node, *np.flatnonzero(row)} for node, row in enumerate(np.asarray(adjacency))]
    return np.array([[len(a & b) / np.sqrt(len(a) * len(b)) for b in sets] for a in sets])


def components(histories, kernels):
    identity = np.eye(len(histories[0]))
    market = max(histories[0][identity == 0].mean(), 0.0)
    plain = [identity, np.ones_like(identity), market + (1 - market) * identity, *histories]
    return np.array(
        [*plain, histories[0] * histories[1], *(each * histories[2] for each in kernels)]
    )


def components_after(scores, *adjacencies):
    histories = [history(scores, half_life) for half_life in HALF_LIVES]
    return components(histories, [kernel(each) for each in adjacencies])


def log_density(probabilities, correlation, nu):
    """Return the t copula's log-density of one period. NaN marks a gap."""
    seen = ~np.isnan(probabilities)
    x = stats.t.ppf(probabilities[seen], nu)
    joint = stats.multivariate_t(shape=correlation[np.ix_(seen, seen)], df=nu)
    return joint.logpdf(x) - stats.t.logpdf(x, nu).sum()


def labelled(values, sectors):
    names = [f"n{node:02}" for node in range(len(sectors))]
    adjacency = (sectors[:, None] == sectors) & ~np.eye(len(sectors), dtype=bool)
    index = pd.bdate_range("2010-01-01", periods=len(values))
    return pd.DataFrame(values, index, names), pd.DataFrame(1.0 * adjacency, names, names)


def factor_correlation(sectors, market, within):
    same = sectors[:, None] == sectors
    return market + within * same + (1 - market - within) * np.eye(len(sectors))


def factor_panel(nodes=12, periods=300, seed=0, market=0.2, within=0.4, nu=8, size=4):
    """Return multivariate t data with a market and sectors, its network, and the true covariance."""
    generator, sectors = np.random.default_rng(seed), np.arange(nodes) // size
    truth = factor_correlation(sectors, market, within)
    values = generator.normal(size=(periods, nodes)) @ np.linalg.cholesky(truth).T
    values *= np.sqrt((nu - 2) / generator.chisquare(nu, (periods, 1)))
    return *labelled(values, sectors), truth


def copula_panel(weights, nu, nodes, periods, seed):
    """Return normal data whose copula is the model's own. Its first periods give it sectors to learn."""
    generator, sectors = np.random.default_rng(seed), np.arange(nodes) // 4
    kernels = [1.0 * (sectors[:, None] == sectors)]
    decays = 0.5 ** (1 / np.array(HALF_LIVES))[:, None, None]
    sums, values = np.zeros((4, nodes, nodes)), np.empty((periods, nodes))
    for period in range(periods):
        matrix = factor_correlation(sectors, 0.1, 0.7)
        if period >= periods // 4:
            histories = [each / np.sqrt(np.outer(*[each.diagonal()] * 2)) for each in sums]
            matrix = np.tensordot(weights, components(histories, kernels), 1)
        x = np.linalg.cholesky(matrix) @ generator.normal(size=nodes)
        x *= np.sqrt(nu / generator.chisquare(nu))
        values[period] = stats.norm.ppf(stats.t.cdf(x, nu))
        sums = decays * sums + np.outer(values[period], values[period])
    return labelled(values, sectors)
