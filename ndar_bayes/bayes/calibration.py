"""The sandwich posterior of Mueller (2013): the prior times the estimator's own normal law.

Stretching the draws, as in Shaby (2014), would push variance terms below zero and would widen
the prior's share along with the data's. Here the prior keeps its weight and its limits.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from ndar_bayes.arrays import Array
from ndar_bayes.bayes import independence
from ndar_bayes.bayes.chains import Chains, Request
from ndar_bayes.bayes.hamiltonian import surrogate
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.proposal.approximation import Approximation
from ndar_bayes.bayes.proposal.marginals import Marginals
from ndar_bayes.equations.layout import Layout
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle import search
from ndar_bayes.qmle.covariance import OVER_TIME, Covariances, invert

# A proposal costs no pass over the data here. So chains are thinned even under a perfect proposal,
# until their draws are all but independent.
_WANTED_CALIBRATION_EFFICIENCY = 1.25
# Below this, even the most thinning leaves less than one effective proposal for each kept draw.
_LEAST_CALIBRATION_EFFICIENCY = 1.0 / independence.MOST_THINNING
# omega's base is at least this many standard errors, which bounds its skewness.
_SMALLEST_BASE = 8.0
# In calibrated standard deviations. Calibration should widen a posterior, and not move it.
_MOST_DRIFT = 3.0


@dataclass(frozen=True, eq=False)
class NormalLaw:
    """The estimator's law, as a stand-in for the likelihood.

    Each parameter is normal on a Box-Cox scale, (1 + (theta - estimate) / base) ** power, stretched
    to slope 1 at the estimate. `step` leads on that scale to the centre, which may be out of bounds.
    """

    estimate: Array
    bases: Array
    powers: Array
    step: Array
    precision: Array

    def gaps(self, thetas: Array) -> tuple[Array, Array]:
        """Return the distances from the centre, and their slopes in theta, both shaped as `thetas`."""
        ratios = 1.0 + (thetas - self.estimate) / self.bases
        gaps = self.bases * (ratios**self.powers - 1.0) / self.powers - self.step
        return gaps, ratios ** (self.powers - 1.0)


def normal_law(covariances: Covariances, cov_type: str) -> NormalLaw:
    """Choose each parameter's scale, and invert the covariance."""
    likelihood, theta = covariances.likelihood, covariances.theta
    layout, errors = likelihood.layout, covariances.errors(cov_type)
    widening = covariances.widening(cov_type)
    if np.isnan(widening).any():
        raise NDARError(
            f"There is no {cov_type} covariance to calibrate to: too few periods inform "
            f"{listing(np.array(layout.names)[np.isnan(widening)])}. Look for an extreme value, or use "
            "the plain posterior of a model with <common_shock>.",
            common_shock=True,
        )
    matrix, periods = covariances.matrix(cov_type), len(likelihood.active)
    if covariances.by_period(cov_type):
        if periods <= (size := len(layout.terms) + np.sum(layout.kinds == "shape")):
            raise NDARError(
                f"The {cov_type} covariance is singular: {periods:,} periods are too few for "
                f'{size:,} parameters. Use more periods, or calibrate to "sandwich".'
            )
        effective = covariances.effective_periods(periods, cov_type)
        matrix = _estimable(matrix, covariances.matrix("classic"), effective, layout)
    matrix = matrix * np.outer(widening, widening)
    if covariances.firmly_held.any():
        matrix = _apart(matrix, covariances.matrix("classic"), covariances.firmly_held)
    precision = invert(matrix, layout.names)
    # A variance's likelihood is most nearly normal in its power -1/3 (Sprott 1973). The variance
    # here is the typical h, of which omega may be any part down to none.
    omega, nu = layout.among(layout.baseline.name), layout.tails
    bases = np.where(nu, theta, 1.0)
    bases[omega] = np.maximum(covariances.typical_variances, _SMALLEST_BASE * errors[omega])
    powers = np.select([omega, nu], [-1.0 / 3.0, -1.0], 1.0)
    return NormalLaw(theta, bases, powers, covariances.unconstrained - theta, precision)


def _residual_maps(classic: Array, given: Array) -> tuple[Array, Array]:
    """Return the map that leaves the other parameters' residuals on the `given` ones, and its inverse."""
    slopes, inner = np.zeros_like(classic), classic[np.ix_(given, given)]
    slopes[np.ix_(~given, given)] = np.linalg.solve(inner, classic[np.ix_(given, ~given)]).T
    identity = np.eye(len(classic))
    return identity - slopes, identity + slopes


def _apart(matrix: Array, classic: Array, held: Array) -> Array:
    """Make the `held` parameters' estimator independent of the others' estimator with those fixed.

    The data wants such a term far below zero. Cutting it off would otherwise drag the rest along the
    robust covariance's correlations, and away from the QMLE, by many of their standard errors.
    """
    forward, backward = _residual_maps(classic, held)
    separated = (forward @ matrix @ forward.T) * (held[:, None] == held)
    return backward @ separated @ backward.T


def _estimable(robust: Array, classic: Array, periods: float, layout: Layout) -> Array:
    """Keep of a covariance from few periods only what they can tell.

    A prior that pins some parameters down, as pooling does, would otherwise move and narrow all the
    rest through chance correlations. Given the shared parameters, the nodes' own keep their variances,
    and are correlated only through each variable's average over the nodes.
    """
    shared, own = np.ix_(layout.shared, layout.shared), np.ix_(~layout.shared, ~layout.shared)
    kept = np.zeros_like(robust)
    kept[shared] = _denoised(robust[shared], classic[shared], periods)
    if layout.shared.all():
        return kept
    forward, backward = _residual_maps(classic, layout.shared)
    given_shared = forward @ robust @ forward.T
    averages = np.zeros((layout.size, layout.local.shape[1]))
    for column, slots in enumerate(layout.local.T):
        averages[slots, column] = classic.diagonal()[slots] ** -0.5
    loadings = given_shared @ averages
    common = loadings @ np.linalg.solve(averages.T @ loadings, loadings.T)
    np.fill_diagonal(common, given_shared.diagonal())
    kept[own] = common[own]
    return backward @ kept @ backward.T


def _denoised(clustered: Array, classic: Array, periods: float) -> Array:
    """Take chance out of a covariance's correlations, and keep its variances.

    Relative to the classic covariance, the eigenvalues that chance can explain (up to the edge of
    Marchenko and Pastur's law) are set to their mean.
    """
    root = np.linalg.cholesky(classic)
    half = linalg.solve_triangular(root, clustered, lower=True)
    values, vectors = np.linalg.eigh(linalg.solve_triangular(root, half.T, lower=True))
    counts = np.arange(1, len(values) + 1)
    means = np.cumsum(values) / counts
    by_chance = values <= means * (1.0 + np.sqrt(counts / periods)) ** 2
    last = np.flatnonzero(by_chance).max(initial=0)
    values[: last + 1] = means[last]
    loadings = root @ vectors
    cleaned = (loadings * values) @ loadings.T
    stretch = np.sqrt(clustered.diagonal() / cleaned.diagonal())
    return cleaned * np.outer(stretch, stretch)


class _StandIn(search.Surface):
    """The normal law in a surface's coordinates."""

    def __init__(self, likelihood: Likelihood, logged: Array, law: NormalLaw) -> None:
        super().__init__(likelihood, logged)
        self._law = law

    def objective(self, point: Array) -> tuple[float, Array]:
        gaps, slopes = self._law.gaps(self.to_theta(point))
        weighted = self._law.precision @ gaps
        return -0.5 * float(gaps @ weighted), -weighted * slopes * self.stretch(point)

    def curvatures(self, point: Array, gradient: Array, far: bool) -> Iterator[Any]:
        slopes = self._law.gaps(self.to_theta(point))[1] * self.stretch(point)
        yield self._law.precision * np.outer(slopes, slopes)


def calibrate(
    peaks: Sequence[Covariances],
    cov_type: str,
    priors: Priors,
    original: Chains,
    target_accept: float | None,
    generator: np.random.Generator,
) -> Chains:
    """Return as many draws as the original has: by NUTS for a hierarchical model, else directly.

    `peaks` are the covariances at the QMLE, and then at any other peak that is nearly as high.
    """
    if priors.hyper:
        return _hierarchical(peaks[0], cov_type, priors, original, target_accept, generator)
    chains, draws, _ = original.thetas.shape
    request = Request(draws, None, chains, None, False)
    # Each peak has a normal law of its own, and keeps its share of the original draws.
    nearest = _nearest_peaks(peaks, original.thetas)
    thetas = np.empty_like(original.thetas)
    for position in np.unique(nearest):
        covariances = peaks[position]
        law = normal_law(covariances, cov_type)
        marginals = Marginals(priors, covariances.unconstrained, covariances.errors(cov_type))
        surface = _StandIn(covariances.likelihood, marginals.logged, law)
        approximation = Approximation(surface, priors, marginals, covariances.theta)
        found = _sample_by_metropolis(law, approximation, request, generator)
        thetas[nearest == position] = found[nearest == position]
    return replace(original, thetas=thetas, statistics={})


def _hierarchical(
    covariances: Covariances,
    cov_type: str,
    priors: Priors,
    original: Chains,
    target_accept: float | None,
    generator: np.random.Generator,
) -> Chains:
    # Pooling moves many parameters far from the QMLE, and a normal law fitted there would bias
    # the shared ones. So the law is that of one Newton step from the posterior mean.
    bandwidth = covariances.bandwidth if cov_type == OVER_TIME else None
    stays = covariances.firmly_held & covariances.likelihood.layout.shared
    mean = np.where(stays, covariances.theta, original.thetas.mean(axis=(0, 1)))
    covariances = Covariances(covariances.likelihood, mean).with_bandwidth(cov_type, bandwidth)
    law = normal_law(covariances, cov_type)
    chains, draws, _ = original.thetas.shape
    from ndar_bayes.bayes.hamiltonian import nuts

    # Many omegas fill less room as their common size shrinks. A law that ignored this would let
    # their prior pull that size down.
    recast = surrogate.of_normal_law(covariances.likelihood, law.estimate, law.step, law.precision)
    stand_in = recast.value_and_gradient
    request = Request(draws, None, chains, None, False, target_accept)
    found = nuts.sample_hierarchical(covariances, cov_type, priors, stand_in, request, generator)
    if (layout := covariances.likelihood.layout).local.size:
        _refuse_drift(original, found, layout, cov_type)
    return replace(found, statistics={"diverging": found.statistics["diverging"]})


def _nearest_peaks(peaks: Sequence[Covariances], thetas: Array) -> Array:
    """Assign (..., parameters) draws to the peak whose second-order expansion is highest there."""
    if len(peaks) == 1:
        return np.zeros(thetas.shape[:-1], int)
    heights = []
    for peak in peaks:
        value, gradient = peak.likelihood.value_and_gradient(peak.theta)
        precision = invert(peak.matrix("classic"), peak.likelihood.layout.names)
        steps = thetas - peak.theta
        heights.append(value + steps @ gradient - 0.5 * np.sum(steps @ precision * steps, axis=-1))
    return np.argmax(heights, axis=0)


def _refuse_drift(plain: Chains, calibrated: Chains, layout: Layout, cov_type: str) -> None:
    """Refuse draws that the pooling prior has carried off, now that the data weighs less."""
    moves = np.abs(calibrated.thetas.mean(axis=(0, 1)) - plain.thetas.mean(axis=(0, 1)))
    moves *= layout.shared / calibrated.thetas.std(axis=(0, 1))
    if moves.max() > _MOST_DRIFT:
        raise NDARError(
            f"The prior that pools the nodes outweighs the data under the {cov_type} covariance, and "
            f"would move {layout.names[moves.argmax()]} by {moves.max():.0f} standard deviations. Use the "
            "fit's intervals under that covariance, or calibrate a model without nodes' own parameters."
        )


def _sample_by_metropolis(
    law: NormalLaw, approximation: Approximation, request: Request, generator: np.random.Generator
) -> Array:
    """Return (chains, draws, parameters) from the prior times the law, or refuse."""

    def loglikelihood(thetas: Array, advance: Callable[[int], object]) -> Array:
        gaps = law.gaps(thetas)[0]
        return -0.5 * np.sum(gaps @ law.precision * gaps, axis=1, keepdims=True)

    # A pilot run can miss rare heavy weights, so a second attempt takes the most thinning.
    for wanted_efficiency in (_WANTED_CALIBRATION_EFFICIENCY, np.inf):
        chains = independence.thinned_metropolis(
            loglikelihood,
            approximation,
            request,
            generator,
            wanted_efficiency=wanted_efficiency,
            least_efficiency=_LEAST_CALIBRATION_EFFICIENCY,
        )
        if chains is not None:
            return chains.thetas
    raise NDARError(
        "The calibrated posterior is too far from normal to be sampled reliably. Use the fit's "
        "intervals under that covariance, or try wider priors or a model with fewer terms."
    )
