"""Whether two sets of draws could come from one posterior."""

import numpy as np
from arviz_stats.base import array_stats

NAMES = ("alpha", "beta", "omega", "phi", "psi", "nu", "rho")
NAMES += tuple(
    f"{source}_memory" for source in ("own", "network", "leverage", "market", "market_leverage")
)


def flatten(tree):
    """Return (parameters, chains, draws)."""
    arrays = [tree["posterior"][name].to_numpy() for name in NAMES if name in tree["posterior"]]
    return np.moveaxis(np.concatenate([a.reshape(*a.shape[:2], -1) for a in arrays], axis=2), 2, 0)


def largest_gap(first, second):
    """Return the largest gap in means, spreads and outer quantiles, in Monte Carlo errors."""
    pooled = np.concatenate([draws.reshape(len(draws), -1) for draws in (first, second)], axis=1)
    centre = pooled.mean(axis=1)[:, None, None]
    lower, upper = np.quantile(pooled, [0.025, 0.975], axis=1)[:, :, None, None]
    gaps = []
    # A quantile is compared by the share of draws beyond it, whose error is that of a mean.
    for statistic in (
        lambda x: x,
        lambda x: (x - centre) ** 2,
        lambda x: x < lower,
        lambda x: x > upper,
    ):
        values = [statistic(draws).astype(float) for draws in (first, second)]
        variance = statistic(pooled[:, None]).var(axis=(1, 2))
        error = np.sqrt(sum(variance / array_stats.ess(each, method="mean") for each in values))
        gaps.append(np.abs(values[0].mean(axis=(1, 2)) - values[1].mean(axis=(1, 2))) / error)
    return np.max(gaps)


def assert_same_posterior(first, second):
    # Up to 50 comparisons: 4.5 standard errors are passed by chance once in 3,000 runs.
    assert largest_gap(first, second) < 4.5
