"""The No-U-Turn sampler (Hoffman and Gelman 2014), run by nutpie. Importing this imports PyMC.

NUTS moves in the unbounded coordinates z of a `Whitening`, where its target is

    log-likelihood(theta(z)) + log prior(theta(z)) + log |det dtheta/dz|.

The whitening is fitted to rough draws from the posterior, so the chains start near the mode and at
the right scales. It affects the speed alone, and not the distribution that is sampled.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import stats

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
from ndar_bayes.likelihood.matrices import selection_matrix
from ndar_bayes.qmle.covariance import Covariances
from ndar_bayes.support.arrays import PARALLEL_CELLS, Array, available_cores

# The curvature already serves as mass matrix, so the warm-up has little but the step size to find.
_WARM_UP = 200
_FUNNEL_WARM_UP = 400
# Stan's default, and smaller steps for groups, varying coefficients and shrinkage, which can form a funnel.
_TARGET_ACCEPT = 0.8
_FUNNEL_TARGET_ACCEPT = 0.9
# omega is sampled by its logarithm only if it is this many standard deviations above its limit.
# Nearer, the logarithm's density has a steep wall on the right, and NUTS diverges.
_LEAST_DISTANCE_FOR_LOG = 3.0
# Rough draws for the whitening. A full covariance needs many for each parameter, a diagonal one few.
_ROUGH_DRAWS = 2000
_ROUGH_DRAWS_PER_PARAMETER = 20
_ROUGH_DRAWS_FOR_DIAGONAL = 200


def rough_draws_from(approximation: Approximation, generator: np.random.Generator) -> Array:
    """Return enough scaled (draws, parameters) inside the limits to fit a whitening to."""
    lower = approximation.priors.lower
    rough, _ = approximation.draw(
        max(_ROUGH_DRAWS, _ROUGH_DRAWS_PER_PARAMETER * len(lower)), generator
    )
    return rough[(rough > lower).all(axis=1)]


def sample(
    approximation: Approximation,
    rough: Array,
    surrogate: LogLikelihood | None,
    request: Request,
    generator: np.random.Generator,
) -> Chains:
    """Run NUTS on a plain model or its `surrogate`, in coordinates that whiten the `rough` draws."""
    priors, likelihood = approximation.priors, approximation.surface.likelihood
    units = likelihood.units
    logged = approximation.surface.logged.copy()
    for slot in np.flatnonzero(likelihood.layout.logged & ~logged):
        # With a long memory, omega trades off linearly against other terms, but log omega does not.
        values = rough[:, slot] - priors.lower[slot]
        is_far = values.mean() > _LEAST_DISTANCE_FOR_LOG * values.std()
        logged[slot] = is_far and abs(stats.skew(np.log(values))) < abs(stats.skew(values))
    whitening = fit_whitening(
        rough * units, priors.lower * units, priors.upper * units, logged, len(units)
    )
    cells = len(units) ** 2 if surrogate else likelihood.nobs
    # Where the approximation is poor, the whitening leaves a few correlated directions to be learnt.
    request = _with_defaults(replace(request, low_rank=True), cells, _WARM_UP, _TARGET_ACCEPT)
    density = plain_density(surrogate or in_one_thread(likelihood), priors)
    return _run(density, whitening, priors, request, generator)


def in_one_thread(likelihood: Likelihood) -> LogLikelihood:
    """Return the log-likelihood in the user's units. Each chain has a thread, so it starts none."""
    cells = likelihood.cells
    constant = likelihood.nobs * likelihood.shift

    def loglikelihood(theta: Array) -> tuple[float, Array]:
        value, gradient = value_and_gradient(cells, theta)
        return value + constant, gradient

    return loglikelihood


def _with_defaults(request: Request, cells: int, tune: int, target_accept: float) -> Request:
    threads = 1
    if cells > PARALLEL_CELLS:
        threads = min(request.cores or available_cores(), request.chains)
    target_accept = request.target_accept or target_accept
    return replace(request, cores=threads, tune=request.tune or tune, target_accept=target_accept)


def sample_hierarchical(
    covariances: Covariances,
    priors: Priors,
    surrogate: LogLikelihood | None,
    request: Request,
    generator: np.random.Generator,
) -> Chains:
    """Run NUTS on a model with pooling or shrinkage, or on a `surrogate` for its likelihood."""
    likelihood = covariances.likelihood
    errors = covariances.errors("classic")
    guide = guide_inputs(priors, covariances)
    # One evaluation costs parameters^2 for a surrogate, and the observations for the likelihood.
    cells = likelihood.layout.size**2 if surrogate else likelihood.nobs
    layout = likelihood.layout
    if layout.groups is None and not (layout.pooled.size or likelihood.specification.shrinkage):
        # Given a few shared directions, nodes' own parameters are nearly independent. So a diagonal
        # mass matrix with a correction of low rank fits, and there is no funnel to slow down for.
        request = _with_defaults(replace(request, low_rank=True), cells, _WARM_UP, _TARGET_ACCEPT)
    else:
        request = _with_defaults(request, cells, _FUNNEL_WARM_UP, _FUNNEL_TARGET_ACCEPT)
    density = hierarchical_density(surrogate or in_one_thread(likelihood), priors, guide)
    whitening = _hierarchical_whitening(density, priors, covariances, errors, guide, generator)
    return _run(density, whitening, priors, request, generator)


def _hierarchical_whitening(
    density: Density,
    priors: Priors,
    covariances: Covariances,
    errors: Array,
    guide: Mapping[str, Array],
    generator: np.random.Generator,
) -> Whitening:
    """Fit a whitening to guesses at the free variables. Only the plain ones, the first, are correlated."""
    is_plain = priors.layout.among(*(name for name in density.shapes if name in priors.blocks))
    count = max(_ROUGH_DRAWS_FOR_DIAGONAL, _ROUGH_DRAWS_PER_PARAMETER * int(is_plain.sum()))
    guesses = _correlated_guesses(covariances, errors, is_plain, count, generator)
    supports = {priors.targets[name].name: prior.support for name, prior in priors.by_name.items()}
    columns = []
    limits = []
    for name, shape in density.shapes.items():
        if block := priors.blocks.get(name):
            values = guesses[:, block.slots] * priors.units[block.slots]
        else:
            noise = generator.standard_normal((count, math.prod(shape)))
            values = rough_draws(name, shape, priors, guide, noise)
        lower, upper = supports.get(name, (-np.inf, np.inf))
        # Guesses beyond a limit are folded back inside it.
        if np.isfinite(lower):
            values = lower + np.abs(values - lower)
        if np.isfinite(upper):
            values = upper - np.abs(upper - values) % (upper - lower)
        columns.append(values)
        limits += [(lower, upper)] * values.shape[1]
    lowest, highest = np.transpose(limits)
    none_logged = np.zeros(len(limits), bool)
    return fit_whitening(np.hstack(columns), lowest, highest, none_logged, int(is_plain.sum()))


def _correlated_guesses(
    covariances: Covariances,
    errors: Array,
    marked: Array,
    count: int,
    generator: np.random.Generator,
) -> Array:
    """Return (count, parameters) estimates, of which the `marked` vary with their classic correlations."""
    guesses = np.tile(covariances.theta, (count, 1))
    if marked.any():
        classic = covariances.matrix("classic", selection_matrix(marked))
        scales = errors[marked] / np.sqrt(classic.diagonal())
        guesses[:, marked] += scales * generator.multivariate_normal(
            np.zeros(len(classic)), classic, count, check_valid="ignore"
        )
    return guesses


def _run(
    density: Density,
    whitening: Whitening,
    priors: Priors,
    request: Request,
    generator: np.random.Generator,
) -> Chains:
    """Return the chains, as yet without their log-densities by period."""
    parameters = len(priors.units)

    def log_density(z: Array) -> tuple[float, Array]:
        values, log_jacobian, slopes = constrain(z, *whitening)
        value, gradient = density.evaluate(values)
        return value + log_jacobian, pull_back(
            gradient, slopes, whitening.diagonal, whitening.factor
        )

    def record(z: Array) -> Array:
        values, log_jacobian, _ = constrain(z, *whitening)
        return np.append(density.record(values), log_jacobian)

    seed = int(generator.integers(1, 2**31))
    values, statistics = run_nutpie(log_density, record, len(whitening.centre), request, seed)
    # The last column is the log Jacobian, which is no part of the model's density.
    statistics["lp"] = statistics["lp"] - values[..., -1]
    thetas = values[..., :parameters].copy()
    hyper = values[..., parameters:-1] if priors.hyper else None
    return Chains(thetas, np.empty(0), statistics, "nuts", request.tune or 0, hyper)
