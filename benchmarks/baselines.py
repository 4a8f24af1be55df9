"""What a careful user would write without this package. Nothing here imports it."""

from typing import Any

import numpy as np
from scipy import optimize

# Just enough for estimates within 0.001 standard errors of the optimum; the package gets closer.
TOLERANCES = {"ftol": 1e-11, "gtol": 1e-6}


def regressors(
    y: np.ndarray, weights: Any, p: int, q: int, hold_back: int
) -> tuple[np.ndarray, ...]:
    """Return the response and the regressors of mean and variance, one row an observation."""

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


def _prior(name: str, settings: dict[str, Any], shape: tuple[int, ...]) -> Any:
    import pymc as pm

    settings = dict(settings)
    family = getattr(pm, settings.pop("distribution"))
    if family is not pm.Uniform and "lower" in settings:
        lower = settings.pop("lower")
        return pm.Truncated(name, family.dist(**settings), lower=lower, shape=shape)
    return family(name, **settings, shape=shape)


def general_model(y: np.ndarray, regressors: Any, priors: dict[str, dict[str, Any]]) -> Any:
    """Return any model in plain PyMC, from (T, nodes) values, its regressors and its priors."""
    import pymc as pm
    import pytensor.tensor as pt

    used = regressors["mask"].to_numpy()
    periods, nodes = np.nonzero(used)
    with pm.Model() as model:
        omega, moments = _prior("omega", priors["omega"], ()), []
        if "omega_spread" in priors:
            # The centred form suits nodes that have hundreds of periods each.
            spread = _prior("omega_spread", priors["omega_spread"], ())
            omega = pm.LogNormal("omegas", pt.log(omega), spread, shape=used.shape[1])[nodes]
        lagged = [name for name in regressors if regressors[name].ndim == 3]
        of_mean = [name for name in lagged if name in ("alpha", "beta")]
        for names in (of_mean, [name for name in lagged if name not in of_mean]):
            columns = np.asfortranarray(
                np.hstack([regressors[name].to_numpy()[used] for name in names])
            )
            slopes = [_prior(name, priors[name], regressors[name].shape[2:]) for name in names]
            moments.append(pt.dot(columns, pt.concatenate(slopes)))
        mean, variance = moments[0], omega + moments[1]
        nu = _prior("nu", priors["nu"], ()) if "nu" in priors else None
        if "rho" in priors:
            pm.Potential(
                "y",
                _common_shock(
                    y[used] - mean, variance, periods, nu, _prior("rho", priors["rho"], ())
                ),
            )
        elif nu is None:
            pm.Normal("y", mean, pt.sqrt(variance), observed=y[used])
        else:
            pm.StudentT("y", nu, mu=mean, sigma=pt.sqrt(variance * (1 - 2 / nu)), observed=y[used])
    return model


def _common_shock(residual: Any, variance: Any, periods: np.ndarray, nu: Any, rho: Any) -> Any:
    """Return the log-density of the equicorrelated multivariate t, in its closed form."""
    import pytensor.tensor as pt

    z, size = residual / pt.sqrt(variance), np.bincount(periods).astype(float)
    total, squares = (pt.zeros(len(size))[periods].inc(each) for each in (z, z**2))
    largest = 1 + (size - 1) * rho
    distance = (squares - rho / largest * total**2) / (1 - rho)
    constant = (
        pt.gammaln((nu + size) / 2) - pt.gammaln(nu / 2) - size / 2 * pt.log(np.pi * (nu - 2))
    )
    rest = (
        (size - 1) * pt.log(1 - rho) + pt.log(largest) + (nu + size) * pt.log1p(distance / (nu - 2))
    )
    return pt.sum(constant - rest / 2) - pt.sum(pt.log(variance)) / 2
