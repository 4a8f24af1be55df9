"""What a careful user would write without this package. Nothing here imports it."""

from typing import Any

import numpy as np
from scipy import optimize

# Just enough for estimates within 0.001 standard errors of the optimum; the package gets closer.
TOLERANCES = {"ftol": 1e-11, "gtol": 1e-6}


def regressors(
    y: np.ndarray, weights: Any, p: int, q: int, hold_back: int
) -> tuple[np.ndarray, ...]:
    """Return the response and the regressors of mean and variance, one row a cell."""

    def lagged(series: np.ndarray, count: int) -> list[np.ndarray]:
        return [series[hold_back - lag : -lag].ravel() for lag in range(1, count + 1)]

    response = y[hold_back:].ravel()
    mean = lagged((weights @ y.T).T, p) + lagged(y, q)
    variance = [np.ones(len(response)), *lagged((weights @ y.T**2).T, p), *lagged(y**2, q)]
    # Column by column in memory, which is the faster layout for both products.
    return response, np.reshape(mean, (p + q, len(response))).T, np.array(variance).T


def pymc_model(y: np.ndarray, weights: Any, p: int, q: int) -> Any:
    """Return the model with pm.Normal on precomputed regressors, under the same priors."""
    import pymc as pm
    import pytensor.tensor as pt

    response, mean, variance = regressors(y, weights, p, q, max(p, q))
    widths = 0.4 / np.r_[1 : p + 1, 1 : q + 1]
    with pm.Model() as model:
        slopes = pm.Normal("mean", 0, widths)
        omega = pm.LogNormal("omega", np.log(np.mean(y**2) / 2), 2)
        loadings = pm.HalfNormal("variance", widths)
        sigma = pt.sqrt(omega + pt.dot(variance[:, 1:], loadings))
        pm.Normal("y", pt.dot(mean, slopes), sigma, observed=response)
    return model


def sample(y: np.ndarray, weights: Any, sampler: str) -> Any:
    """Sample 4 chains of 1,000 draws on two cores."""
    import pymc as pm

    with pymc_model(y, weights, 1, 3):
        return pm.sample(chains=4, cores=2, nuts_sampler=sampler, random_seed=1, progressbar=False)


def fit(
    y: np.ndarray, weights: Any, p: int, q: int, hold_back: int, errors: bool
) -> tuple[float, Any]:
    """Maximise by L-BFGS-B with the analytic gradient; return the log-likelihood and standard errors."""
    scale = np.sqrt(np.mean(y**2))
    response, mean, variance = regressors(y / scale, weights, p, q, hold_back)

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
        residual, h = response - mean @ theta[: p + q], variance @ theta[p + q :]
        pull = residual / h
        squares = residual * pull
        slope = np.concatenate([-pull @ mean, 0.5 * ((1 - squares) / h) @ variance])
        return 0.5 * np.mean(np.log(h) + squares), slope / len(h)

    start = np.r_[np.zeros(p + q), 0.7, np.full(p + q, 0.3 / max(p + q, 1))]
    bounds = [(None, None)] * (p + q) + [(1e-10, None)] + [(0, None)] * (p + q)
    found = optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=TOLERANCES
    )
    loglikelihood = -len(response) * (found.fun + 0.5 * np.log(2 * np.pi * scale**2))
    if not errors:
        return loglikelihood, None
    h = variance @ found.x[p + q :]
    z = (response - mean @ found.x[: p + q]) / np.sqrt(h)
    gamma = np.hstack([mean / np.sqrt(h)[:, None], variance / (np.sqrt(2) * h)[:, None]])
    products, side = gamma.T @ gamma, (np.arange(len(start)) >= p + q).astype(int)
    third = np.mean(z * z * z) / np.sqrt(2)
    moments = np.array([[1, third], [third, (np.mean(np.square(z * z)) - 1) / 2]])
    bread = np.linalg.inv(products * (side[:, None] == side))
    return loglikelihood, np.sqrt(np.diag(bread @ (products * moments[side][:, side]) @ bread))
