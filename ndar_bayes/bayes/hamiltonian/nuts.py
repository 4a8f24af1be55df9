"""NUTS on the PyMC model, run by nutpie. Importing this imports PyMC."""

import math
from dataclasses import replace

import numpy as np
from scipy import stats

from ndar_bayes.arrays import Array, available_cores
from ndar_bayes.bayes.backend.compiled_model import (
    Density,
    LogLikelihood,
    hierarchical_density,
    plain_density,
)
from ndar_bayes.bayes.backend.pooling import guide_inputs, rough_draws
from ndar_bayes.bayes.chains import Chains, Request
from ndar_bayes.bayes.hamiltonian.nutpie_runner import run_nutpie
from ndar_bayes.bayes.hamiltonian.whitening import Whitening, constrain, fit_whitening, pull_back
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.proposal.approximation import Approximation
from ndar_bayes.likelihood.gradient import value_and_gradient
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.covariance import Covariances

# The curvature already serves as mass matrix, so the warm-up has little but the step size to find.
_WARM_UP = 200
_HIERARCHICAL_WARM_UP = 400
# On smaller panels, threads lose more waiting for the interpreter than they gain.
_PARALLEL_CELLS = 60_000
# In standard deviations. Nearer to zero, a logarithm has a steep wall on the right, and NUTS diverges.
_CLEAR_OF_ZERO = 3.0


def sample(
    likelihood: Likelihood,
    approximation: Approximation,
    request: Request,
    generator: np.random.Generator,
) -> Chains:
    """Run NUTS on a plain model from near the mode, in coordinates whitened by the curvature."""
    priors, units = approximation.priors, likelihood.units
    rough = approximation.draw(max(2000, 20 * len(units)), generator)[0]
    rough = rough[(rough > priors.lower).all(axis=1)]
    limits = priors.lower * units, priors.upper * units
    logged = approximation.surface.logged.copy()
    for slot in np.flatnonzero(likelihood.layout.logged & ~logged):
        # Beside a long memory omega lies on a straight ridge, which its logarithm would bend.
        values = rough[:, slot] - priors.lower[slot]
        is_clear = values.mean() > _CLEAR_OF_ZERO * values.std()
        logged[slot] = is_clear and abs(stats.skew(np.log(values))) < abs(stats.skew(values))
    whitening = fit_whitening(rough * units, *limits, logged)
    request = _with_defaults(request, likelihood.nobs, _WARM_UP, 0.8)
    density = plain_density(in_one_thread(likelihood), priors)
    return _run(density, whitening, priors, request, generator)


def in_one_thread(likelihood: Likelihood) -> LogLikelihood:
    """Return the log-likelihood in the user's units. Each chain has a thread, so it starts none."""
    cells, constant = likelihood.cells, likelihood.nobs * likelihood.shift

    def loglikelihood(theta: Array) -> tuple[float, Array]:
        value, gradient = value_and_gradient(cells, theta)
        return value + constant, gradient

    return loglikelihood


def _with_defaults(request: Request, cells: int, tune: int, target_accept: float) -> Request:
    threads = (
        min(request.cores or available_cores(), request.chains) if cells > _PARALLEL_CELLS else 1
    )
    target_accept = request.target_accept or target_accept
    return replace(request, cores=threads, tune=request.tune or tune, target_accept=target_accept)


def sample_hierarchical(
    covariances: Covariances,
    cov_type: str,
    priors: Priors,
    stand_in: LogLikelihood | None,
    request: Request,
    generator: np.random.Generator,
) -> Chains:
    """Run NUTS on a model with pooling or shrinkage, or on its `stand_in` for the likelihood."""
    likelihood, errors = covariances.likelihood, covariances.errors(cov_type)
    guide = guide_inputs(priors, covariances.unconstrained, errors)
    # A stand-in reads a matrix where the likelihood reads the cells.
    cells = likelihood.layout.size**2 if stand_in else likelihood.nobs
    if likelihood.layout.groups is None and not likelihood.specification.shrinkage:
        # Given a few shared directions, nodes' own parameters are nearly independent. So a diagonal
        # mass matrix with a correction of low rank fits, and there is no funnel to slow down for.
        request = _with_defaults(replace(request, low_rank=True), cells, _WARM_UP, 0.8)
    else:
        request = _with_defaults(request, cells, _HIERARCHICAL_WARM_UP, 0.9)
    density = hierarchical_density(stand_in or in_one_thread(likelihood), priors, guide)
    supports = {priors.targets[name].name: prior.support for name, prior in priors.by_name.items()}
    columns, limits = [], []
    for name, shape in density.shapes.items():
        noise = generator.standard_normal((200, math.prod(shape)))
        if block := priors.blocks.get(name):
            values = covariances.theta[block.slots] + noise * errors[block.slots]
            values *= priors.units[block.slots]
        else:
            values = rough_draws(name, shape, priors, guide, noise)
        lower, upper = supports.get(name, (-np.inf, np.inf))
        # Guesses beyond a limit are folded back inside it.
        values = lower + np.abs(values - lower) if np.isfinite(lower) else values
        values = upper - np.abs(upper - values) % (upper - lower) if np.isfinite(upper) else values
        columns.append(values)
        limits += [(lower, upper)] * noise.shape[1]
    lowest, highest = np.transpose(limits)
    whitening = fit_whitening(
        np.hstack(columns), lowest, highest, np.zeros(len(limits), bool), diagonal=True
    )
    return _run(density, whitening, priors, request, generator)


def _run(
    density: Density,
    whitening: Whitening,
    priors: Priors,
    request: Request,
    generator: np.random.Generator,
) -> Chains:
    """Return the chains, as yet without their log-densities by period."""
    factor, settings = whitening.factor, tuple(whitening)
    evaluate, parameters = density.evaluate, len(priors.units)

    def log_density(z: Array) -> tuple[float, Array]:
        values, jacobian, slopes = constrain(z, *settings)
        value, gradient = evaluate(values)
        return value + jacobian, pull_back(gradient, slopes, factor)

    def record(z: Array) -> Array:
        values, jacobian, _ = constrain(z, *settings)
        return np.append(density.record(values), jacobian)

    seed = int(generator.integers(1, 2**31))
    values, statistics = run_nutpie(log_density, record, len(whitening.centre), request, seed)
    statistics["lp"] = statistics["lp"] - values[..., -1]
    thetas = values[..., :parameters].copy()
    hyper = values[..., parameters:-1] if priors.hyper else None
    return Chains(thetas, np.empty(0), statistics, "nuts", request.tune or 0, hyper)
