"""Where the Gibbs sampler starts: chains scattered around the fit, and a first guess at the geometry."""

import numpy as np

from ndar_bayes.bayes.chains import Request
from ndar_bayes.bayes.gibbs import prior_tables
from ndar_bayes.bayes.gibbs.elimination import eliminate
from ndar_bayes.bayes.gibbs.expansion import expand
from ndar_bayes.bayes.gibbs.geometry import first_geometry, inverse_root
from ndar_bayes.bayes.gibbs.hierarchy import LOGGED, Arrangement, TopPrior
from ndar_bayes.bayes.gibbs.node_likelihood import Panel, Quadratics
from ndar_bayes.bayes.gibbs.sweeps import Chain, Sweeper
from ndar_bayes.bayes.gibbs.target import Target, state_at
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.equations.prior import is_flat
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array

# A step that is safe if the first guess at the geometry is right within a factor of about three.
_FIRST_STEP = 0.4
# A fit may put nu at its upper limit, where the likelihood is flat and gives no scale.
_HIGHEST_NU = 30.0
# No chain starts further out in a prior's tail, since a narrow prior can be very far from the fit.
_PRIOR_TAIL = 1e-9


def start(
    priors: Priors,
    likelihood: Likelihood,
    estimate: Array,
    request: Request,
    generator: np.random.Generator,
) -> tuple[Sweeper, Array]:
    """Return the chains before their warm-up, and the (top,) precisions of the priors."""
    arrangement = Arrangement(priors)
    counts = likelihood.mask.sum(axis=1).astype(float)
    panel = Panel(likelihood.cells, counts)
    theta = _away_from_limits(arrangement, panel, estimate)
    surrogate, expected, _ = expand(arrangement, panel, theta[None])
    arrangement = Arrangement(priors, _rough_top(arrangement, expected)[1])

    entries = arrangement.top_priors
    prior_scales = np.array([prior_tables.median_and_scale(each)[1] for each in entries])
    top, _ = _rough_top(arrangement, expected)
    top = np.array([_within_prior(*each) for each in zip(entries, top, strict=True)])
    # A fit can lie on a limit, and the margin that suits it is not yet known.
    top = _inside(arrangement, top, 1e-3 * np.minimum(prior_scales, 1.0))
    guide, information = eliminate(arrangement, expected, top)
    information += np.diag(prior_scales**-2.0)
    root = inverse_root(information)
    conditional_errors = np.abs(information.diagonal()) ** -0.5
    top = _inside(arrangement, top, conditional_errors)

    tables = prior_tables.tabulate(entries, top, np.linalg.norm(root, axis=1))
    target = Target(panel, arrangement.hierarchy, tables, surrogate, guide)
    sources = generator.spawn(request.chains)
    chains = [_chain(arrangement, target, top, conditional_errors, each) for each in sources]
    geometry = first_geometry(arrangement, top, root)
    return Sweeper(arrangement, target, geometry, chains, request.cores), prior_scales**-2.0


def _away_from_limits(arrangement: Arrangement, panel: Panel, estimate: Array) -> Array:
    """Raise each omega to at least its standard error, so that its logarithm is a typical one."""
    layout = arrangement.priors.layout
    theta = np.where(layout.tails, np.minimum(estimate, _HIGHEST_NU), estimate)
    column = layout.mean_terms
    slots = arrangement.slots[column]
    information = expand(arrangement, panel, theta[None]).expected.information[column, column]
    totals = np.bincount(slots, information)[slots]
    theta[slots] = np.maximum(theta[slots], np.where(totals > 0, totals, np.inf) ** -0.5)
    return theta


def _rough_top(arrangement: Arrangement, quadratics: Quadratics) -> tuple[Array, Array]:
    """Return a top level, and the `strengths` of `Arrangement` there.

    Each centre is the members' mean, and each spread is their scatter, but not zero.
    """
    hierarchy, anchor = arrangement.hierarchy, quadratics.anchor
    weights = hierarchy.shares / hierarchy.members[:, None]
    values = anchor[hierarchy.pooled]
    precisions = quadratics.information[hierarchy.pooled, hierarchy.pooled]
    is_logged = hierarchy.spaces == LOGGED
    precisions[is_logged] *= values[is_logged] ** 2
    values[is_logged] = np.log(values[is_logged])
    if hierarchy.centred >= 0:
        values[hierarchy.centred] += np.sum(hierarchy.regressor_means * values, axis=0)
    centres = np.sum(weights * values, axis=1)
    deviations = values - centres[:, None]
    precisions = precisions.sum(axis=1) / hierarchy.members
    # The data cannot tell a variance of this size from zero.
    least = 1.0 / (precisions * np.sqrt(hierarchy.members))
    spreads = np.sqrt(np.sum(weights * deviations**2, axis=1) + least)
    centres[is_logged] = np.exp(centres[is_logged])
    strengths = np.zeros(len(anchor))
    strengths[hierarchy.pooled] = precisions * spreads**2
    return np.concatenate([anchor[hierarchy.shared, 0], centres, spreads]), strengths


def _within_prior(entry: TopPrior, value: float) -> float:
    if is_flat(entry.prior):
        return value
    lowest, highest = prior_tables.quantiles(entry, [_PRIOR_TAIL, 1.0 - _PRIOR_TAIL])
    return min(max(value, lowest), highest)


def _inside(arrangement: Arrangement, top: Array, margins: Array) -> Array:
    lower, upper = arrangement.limits
    margins = np.minimum(margins, 0.25 * (upper - lower))
    return np.clip(top, lower + margins, upper - margins)


def _chain(
    arrangement: Arrangement,
    target: Target,
    top: Array,
    errors: Array,
    generator: np.random.Generator,
) -> Chain:
    """Start a chain at a random top level around this one, with random offsets."""
    top = _inside(arrangement, top + errors * generator.standard_normal(len(top)), 0.5 * errors)
    offsets = np.empty(arrangement.hierarchy.shares.shape)
    for first, last, owners, members in arrangement.levels:
        offsets[first:last] = generator.standard_normal((last - first, members))[:, owners]
    steps = tuple(np.full(level.size, _FIRST_STEP) for level in arrangement.levels)
    return Chain(state_at(target, top, offsets), generator, steps, np.array([_FIRST_STEP, 0.0]))
