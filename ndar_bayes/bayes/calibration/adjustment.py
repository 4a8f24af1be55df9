"""The calibrated posterior: the sandwich posterior of Mueller (2013).

If the likelihood is wrong, as when it takes correlated nodes for independent, the posterior is too
narrow. But the QMLE is still close to normal around the truth, with a robust covariance V. So that
normal law takes the likelihood's place:

    calibrated(theta) is proportional to prior(theta) * exp(-(z - d)' V^-1 (z - d) / 2).

z is theta minus the estimate, to first order. Beyond that it follows `bayes.coordinates`, in which the
law stays normal when omega or nu is near a limit. d is one Newton step from the estimate that ignores
the bounds: zero at an inner maximum, and pointing out of bounds on a boundary. V comes from
`calibration_covariance`.

Stretching the draws, as in Shaby (2014), would push variance terms below zero and would widen
the prior's share along with the data's. Here the prior keeps its weight and its limits.

A plain model is sampled by independence Metropolis, and one with pooling or shrinkage by NUTS. Where
only the nodes' own parameters are pooled, their prior's feedback on the others is cut; see `bayes.cut`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.bayes import independence
from ndar_bayes.bayes.calibration_covariance import calibration_covariance
from ndar_bayes.bayes.chains import Chains, Request
from ndar_bayes.bayes.coordinates import Coordinates
from ndar_bayes.bayes.cut import Cut
from ndar_bayes.bayes.hamiltonian.surrogate import Surrogate
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.proposal.approximation import Approximation
from ndar_bayes.bayes.proposal.marginals import Marginals
from ndar_bayes.equations.layout import Layout
from ndar_bayes.errors import NDARError
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle import search
from ndar_bayes.qmle.covariance import OVER_TIME, Covariances, invert

# A proposal costs no pass over the data here. So chains are thinned even under a perfect proposal,
# until their draws are all but independent.
_WANTED_CALIBRATION_EFFICIENCY = 1.2
# Below this, even the most thinning leaves less than one effective proposal for each kept draw.
_LEAST_CALIBRATION_EFFICIENCY = 1.0 / independence.MOST_THINNING
# The typical variance in omega's transform is at least this many of omega's standard errors. A smaller
# one would skew the law so much that its right tail no longer fell off.
_SMALLEST_TYPICAL_VARIANCE = 8.0
# In calibrated standard deviations. Calibration should widen a posterior, and not move it.
_MOST_DRIFT = 3.0


def calibrate(
    peaks: Sequence[Covariances],
    cov_type: str,
    priors: Priors,
    original: Chains,
    target_accept: float | None,
    generator: np.random.Generator,
) -> Chains:
    """Return as many draws from the calibrated posterior as the `original` has.

    `peaks` are the covariances at the QMLE, and then at any other peak that is nearly as high.
    """
    chains, draws, _ = original.thetas.shape
    request = Request(
        draws, tune=None, chains=chains, cores=None, progressbar=False, target_accept=target_accept
    )
    if priors.hyper:
        return _calibrate_hierarchical(peaks[0], cov_type, priors, original, request, generator)
    # Each peak has a normal law of its own, and keeps its share of the original draws.
    nearest = _nearest_peaks(peaks, original.thetas)
    thetas = np.empty_like(original.thetas)
    for position in np.unique(nearest):
        found = _calibrate_plain(peaks[position], cov_type, priors, request, generator)
        thetas[nearest == position] = found[nearest == position]
    return replace(original, thetas=thetas, statistics={})


def _normal_law(
    covariance: Array, step: Array, coordinates: Coordinates, layout: Layout
) -> Surrogate:
    """Return -(z - d)' V^-1 (z - d) / 2, with V and d carried over from theta to the coordinates."""
    precision = invert(covariance, layout.names)
    value = -0.5 * float(step @ precision @ step)
    return Surrogate(coordinates, value, *coordinates.carry_over(precision @ step, precision))


def _law_of_all(covariances: Covariances, cov_type: str, coordinates: Coordinates) -> Surrogate:
    covariance = calibration_covariance(covariances, cov_type)
    step = covariances.unconstrained - covariances.theta
    return _normal_law(covariance, step, coordinates, covariances.likelihood.layout)


def _separate_coordinates(covariances: Covariances, cov_type: str) -> Coordinates:
    layout = covariances.likelihood.layout
    smallest = _SMALLEST_TYPICAL_VARIANCE * covariances.errors(cov_type)[layout.baseline.slots]
    variances = np.maximum(covariances.typical_variances, smallest)
    return Coordinates.separate(layout, covariances.theta, variances)


class _LawSurface(search.Surface):
    """The normal law in the likelihood's place, for the Laplace approximation to climb."""

    def __init__(self, likelihood: Likelihood, logged: Array, law: Surrogate) -> None:
        super().__init__(likelihood, logged)
        self._law = law

    def objective(self, point: Array) -> tuple[float, Array]:
        law = self._law
        z = law.coordinates.transform(self.to_theta(point))
        gradient_in_z = law.gradient - law.precision @ z
        value = law.value + 0.5 * float(z @ (law.gradient + gradient_in_z))
        return value, gradient_in_z @ self._jacobian(point)

    def curvatures(self, point: Array, gradient: Array, far: bool) -> Iterator[Array]:
        # The Gauss-Newton matrix, which is always positive definite.
        jacobian = self._jacobian(point)
        yield jacobian.T @ self._law.precision @ jacobian

    def _jacobian(self, point: Array) -> Array:
        return self._law.coordinates.jacobian(self.to_theta(point)) * self.stretch(point)


def _calibrate_plain(
    covariances: Covariances,
    cov_type: str,
    priors: Priors,
    request: Request,
    generator: np.random.Generator,
) -> Array:
    """Return (chains, draws, parameters) around one peak."""
    likelihood = covariances.likelihood
    law = _law_of_all(covariances, cov_type, _separate_coordinates(covariances, cov_type))
    marginals = Marginals(priors, covariances.unconstrained, covariances.errors(cov_type))
    surface = _LawSurface(likelihood, marginals.logged, law)
    approximation = Approximation(surface, priors, marginals, covariances.theta)
    return _sample_by_metropolis(law, approximation, request, generator)


def _sample_by_metropolis(
    law: Surrogate, approximation: Approximation, request: Request, generator: np.random.Generator
) -> Array:
    """Return (chains, draws, parameters) from the prior times the law, or refuse."""

    def loglikelihood(thetas: Array, advance: Callable[[int], object]) -> Array:
        return law.values(thetas)[:, None]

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


def _calibrate_hierarchical(
    covariances: Covariances,
    cov_type: str,
    priors: Priors,
    original: Chains,
    request: Request,
    generator: np.random.Generator,
) -> Chains:
    """Run NUTS on the pooling or shrinkage prior times the normal law."""
    likelihood = covariances.likelihood
    layout = likelihood.layout
    # Pooling moves many parameters far from the QMLE, and a normal law fitted there would bias the
    # shared ones. So the posterior mean takes the estimate's place, except where that is held at zero.
    is_held = covariances.firmly_held & layout.shared
    anchor = np.where(is_held, covariances.theta, original.thetas.mean(axis=(0, 1)))
    bandwidth = covariances.bandwidth if cov_type == OVER_TIME else None
    covariances = Covariances(likelihood, anchor).with_bandwidth(cov_type, bandwidth)

    from ndar_bayes.bayes.hamiltonian import nuts

    def sampled(law: Surrogate) -> Chains:
        found = nuts.sample_hierarchical(
            covariances, cov_type, priors, law.value_and_gradient, request, generator
        )
        return replace(found, statistics={"diverging": found.statistics["diverging"]})

    if layout.groups is None and not layout.specification.shrinkage:
        cut = Cut(covariances, priors, is_held)
        covariance = cut.apart(calibration_covariance(covariances, cov_type))
        coordinates = _separate_coordinates(covariances, cov_type)
        return cut.joined(sampled(_normal_law(covariance, cut.step(), coordinates, layout)))
    # Many omegas fill less volume as their common size shrinks. In coordinates without that size,
    # their prior would pull it down.
    found = sampled(_law_of_all(covariances, cov_type, Coordinates.joint(likelihood, anchor)))
    if layout.local.size:
        _refuse_drift(original, found, layout, cov_type)
    return found


def _nearest_peaks(peaks: Sequence[Covariances], thetas: Array) -> Array:
    """Assign (..., parameters) draws to the peak whose second-order expansion is highest there."""
    if len(peaks) == 1:
        return np.zeros(thetas.shape[:-1], int)
    heights = []
    for peak in peaks:
        value, gradient = peak.likelihood.value_and_gradient(peak.theta)
        precision = invert(peak.matrix("classic"), peak.likelihood.layout.names)
        steps = thetas - peak.theta
        squared_distances = np.sum((steps @ precision) * steps, axis=-1)
        heights.append(value + steps @ gradient - 0.5 * squared_distances)
    return np.argmax(heights, axis=0)


def _refuse_drift(plain: Chains, calibrated: Chains, layout: Layout, cov_type: str) -> None:
    """Refuse a calibration in which the pooling prior moves a shared parameter, as the data weighs less."""
    moves = np.abs(calibrated.thetas.mean(axis=(0, 1)) - plain.thetas.mean(axis=(0, 1)))
    moves *= layout.shared / calibrated.thetas.std(axis=(0, 1))
    if moves.max() > _MOST_DRIFT:
        raise NDARError(
            f"The prior that pools the nodes outweighs the data under the {cov_type} covariance, and "
            f"would move {layout.names[moves.argmax()]} by {moves.max():.0f} standard deviations. Use the "
            "fit's intervals under that covariance, or calibrate a model without groups or shrinkage."
        )
