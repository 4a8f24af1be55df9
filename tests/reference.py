"""A plain, dense NDAR, written from the definitions and sharing no code with the package."""

import numpy as np
import pandas as pd
from scipy import stats

DGP1 = {"alpha[1]": 0.05, "beta[1]": -0.1, "omega": 0.05, "phi[1]": 0.05, "psi[1]": 0.1}
AWKWARD = ["<b>A&B</b>", "$x_1$", "50%_up", "=1+1", "贵州茅台"]
STRONG = {"alpha[1]": 0.2, "beta[1]": -0.2, "omega": 0.5, "phi[1]": 0.2, "psi[1]": 0.25}


def random_adjacency(nodes, generator, weighted=False):
    matrix = (generator.random((nodes, nodes)) < 2.0 / nodes).astype(float)
    matrix[np.arange(nodes), (np.arange(nodes) + 1) % nodes] = 1.0
    np.fill_diagonal(matrix, 0.0)
    return matrix * generator.uniform(0.5, 3.0, matrix.shape) if weighted else matrix


def lags_of(params, name):
    return {
        int(key[len(name) + 1 : -1]): value
        for key, value in params.items()
        if key.startswith(name + "[")
    }


def run(adjacency, params, innovations):
    weights = adjacency / np.maximum(adjacency.sum(axis=1, keepdims=True), 1e-300)
    y = np.zeros((len(innovations) + 10, len(adjacency)))
    alpha, beta, phi, psi = (lags_of(params, name) for name in ("alpha", "beta", "phi", "psi"))
    for t in range(10, len(y)):
        mean = sum(c * weights @ y[t - r] for r, c in alpha.items())
        mean = mean + sum(c * y[t - r] for r, c in beta.items())
        variance = params["omega"] + sum(c * weights @ y[t - r] ** 2 for r, c in phi.items())
        variance = variance + sum(c * y[t - r] ** 2 for r, c in psi.items())
        y[t] = mean + np.sqrt(variance) * innovations[t - 10]
    return y[10:]


def panel(nodes=12, periods=150, seed=0, params=STRONG, gaps=0.0, weighted=False, nu=None, rho=0.0):
    """Return simulated data and its labelled adjacency matrix."""
    generator = np.random.default_rng(seed)
    adjacency = random_adjacency(nodes, generator, weighted)
    shape = (periods + 50, nodes)
    noise = np.sqrt(1 - rho) * generator.normal(size=shape)
    noise += np.sqrt(rho) * generator.normal(size=(shape[0], 1))
    if nu:
        noise *= np.sqrt((nu - 2) / generator.chisquare(nu, (shape[0], 1) if rho else shape))
    y = run(adjacency, params, noise)[50:]
    y[generator.random(y.shape) < gaps] = np.nan
    names = [f"n{node:02}" for node in range(nodes)]
    index = pd.bdate_range("2020-01-01", periods=periods)
    return pd.DataFrame(y, index, names), pd.DataFrame(adjacency, names, names)


class Dense:
    """One row of regressors for each cell of the likelihood."""

    def __init__(self, data, adjacency, p, q, mean_order=None, hold_back=None):
        y, a = np.asarray(data, float), np.asarray(adjacency, float)
        mean_p, mean_q = mean_order or (p, q)

        def average(values):
            with np.errstate(invalid="ignore"):
                found = np.nan_to_num(values) @ a.T / (~np.isnan(values) @ a.T)
            return np.where(a.any(axis=1), found, 0.0)

        rows, network, network_squared = [], average(y), average(y**2)
        for t in range(hold_back or max(p, q), len(y)):
            for i in range(y.shape[1]):
                mean = [network[t - r, i] for r in range(1, mean_p + 1)]
                mean += [y[t - r, i] for r in range(1, mean_q + 1)]
                variance = [1.0] + [network_squared[t - r, i] for r in range(1, p + 1)]
                variance += [y[t - r, i] ** 2 for r in range(1, q + 1)]
                if not np.isnan([y[t, i], *variance]).any():
                    rows.append((t, i, y[t, i], mean, variance))
        self.period, self.node, self.y, self.mean, self.variance = map(
            np.array, zip(*rows, strict=True)
        )

    def moments(self, theta):
        split = self.mean.shape[1]
        variance = self.variance @ theta[split : split + self.variance.shape[1]]
        return self.y - self.mean @ theta[:split], variance

    def by_cell(self, theta, errors="normal"):
        residual, variance = self.moments(theta)
        if errors == "normal":
            return stats.norm.logpdf(residual, scale=np.sqrt(variance))
        nu = theta[-1]
        return stats.t.logpdf(residual, nu, scale=np.sqrt(variance * (nu - 2) / nu))

    def by_period(self, theta, errors="normal", common_shock=False):
        if not common_shock:
            return pd.Series(self.by_cell(theta, errors)).groupby(self.period).sum().to_numpy()
        residual, variance = self.moments(theta)
        densities = []
        for period in np.unique(self.period):
            cells = self.period == period
            correlation = theta[-1] + (1 - theta[-1]) * np.eye(cells.sum())
            covariance = correlation * np.sqrt(np.outer(variance[cells], variance[cells]))
            if errors == "normal":
                law = stats.multivariate_normal(cov=covariance)
            else:
                law = stats.multivariate_t(
                    shape=covariance * (theta[-2] - 2) / theta[-2], df=theta[-2]
                )
            densities.append(law.logpdf(residual[cells]))
        return np.array(densities)

    def covariances(self, theta):
        residual, h = self.moments(theta)
        z, split = residual / np.sqrt(h), self.mean.shape[1]
        gamma = np.zeros((len(h), len(theta), 2))
        gamma[:, :split, 0] = self.mean / np.sqrt(h)[:, None]
        gamma[:, split:, 1] = self.variance / (np.sqrt(2) * h)[:, None]
        third = np.mean(z**3) / np.sqrt(2)
        d = np.array([[1, third], [third, (np.mean(z**4) - 1) / 2]])
        bread = np.linalg.inv(np.einsum("cik,cjk->ij", gamma, gamma))
        scores = jacobian(self.by_cell, theta)
        clusters = pd.DataFrame(scores).groupby(self.period).sum().to_numpy()
        meats = {
            "sandwich": np.einsum("cik,kl,cjl->ij", gamma, d, gamma),
            "robust": scores.T @ scores,
            "clustered": clusters.T @ clusters,
        }
        return {"classic": bread} | {name: bread @ meat @ bread for name, meat in meats.items()}

    def pymc_model(self, priors):
        """Return the model that a PyMC user would write by hand; `priors` makes the variables."""
        import pymc as pm
        import pytensor.tensor as pt

        with pm.Model() as model:
            theta = pt.concatenate([pt.atleast_1d(variable) for variable in priors(pm)])
            split = self.mean.shape[1]
            sigma = pt.sqrt((self.variance * theta[split:]).sum(axis=1))
            pm.Normal("y", (self.mean * theta[:split]).sum(axis=1), sigma, observed=self.y)
        return model


def jacobian(function, theta, step=1e-6):
    moves = np.eye(len(theta)) * step
    return np.stack(
        [(function(theta + m) - function(theta - m)) / (2 * step) for m in moves], axis=-1
    )


def real_panel(folder):
    """Read one of the real panels, which is the only use of the package in this file."""
    import ndar_bayes as ndar

    if folder.name == "sp500":
        data = ndar.read_panel(folder / "prices.csv.gz", transform="log-return")
        return data, ndar.Network.from_groups(folder / "sectors.csv")
    data = ndar.read_panel(folder / ("speeds.csv" if folder.name == "wind" else "returns.csv"))
    return data - data.mean() if folder.name == "wind" else data, ndar.Network.from_edges(
        folder / "edges.csv"
    )
