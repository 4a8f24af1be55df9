import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import ndar_bayes as ndar
from ndar_bayes.bayes.chains import Request
from ndar_bayes.bayes.gibbs import (
    conditionals,
    node_likelihood,
    normal,
    offsets,
    omega,
    prior_tables,
)
from ndar_bayes.bayes.gibbs.hierarchy import TRUNCATED, TopPrior
from ndar_bayes.bayes.gibbs.start import start
from ndar_bayes.bayes.gibbs.target import new_point, state_at
from ndar_bayes.support.compilation import compiled
from tests.reference import jacobian

pytestmark = pytest.mark.usefixtures("quiet")

OPTIONS = {
    "all": {"varying": "all", "errors": "t"},
    "levels": {"levels": True, "varying": ["beta", "psi"], "groups": ["a", "b", "c"] * 4},
    "memory": {"q": 0, "omega": "node", "memory": {"own": [5]}, "season": 3, "varying": "mean"},
}


@pytest.fixture(params=OPTIONS)
def started(request, simulated):
    data, network = simulated
    model = ndar.NDAR(data + 5 * (request.param == "levels"), network, **OPTIONS[request.param])
    problem, size = model.problem, Request(10, None, 1, 1, False)
    generator = np.random.default_rng(0)
    return model, start(model._priors, problem.likelihood, problem.maximum.theta, size, generator)[
        0
    ]


def as_theta(arrangement, values):
    theta = np.empty(arrangement.priors.layout.size)
    theta[arrangement.slots] = values[: len(arrangement.slots)]
    return theta


def test_the_normal_quantile_is_scipys():
    values = np.linspace(-37, 37, 2001)
    found = [normal.quantile(special.ndtr(each), special.ndtr(-each)) for each in values]
    assert_allclose(found, values, rtol=0, atol=1e-10)


def test_the_nodes_likelihoods_add_up(started):
    model, sweeper = started
    state, slots = sweeper.chains[0].state, sweeper.arrangement.slots
    likelihood, theta = model.problem.likelihood, as_theta(sweeper.arrangement, state.values)
    value, gradient = likelihood.value_and_gradient(theta)
    assert state.loglikelihoods.sum() == pytest.approx(value)
    assert_allclose(np.bincount(slots.ravel(), state.slopes.ravel()), gradient, atol=1e-8)
    nodes, periods = np.nonzero(likelihood.mask)
    by_cell = likelihood.by_cell(theta[None])(nodes, periods)[:, 0] - likelihood.shift
    assert_allclose(state.loglikelihoods, np.bincount(nodes, by_cell))


def test_the_offsets_have_the_stated_prior_and_its_gradient(started):
    model, sweeper = started
    arrangement, target, top = sweeper.arrangement, sweeper.target, sweeper.chains[0].state.top
    hierarchy, guide = target.hierarchy, target.guide
    # Each member's offset is one free number, which `owners` repeats for a group's nodes.
    pooled_slots, owners = np.unique(arrangement.slots[hierarchy.pooled], return_inverse=True)
    owners = owners.reshape(hierarchy.shares.shape)

    def evaluated(free):
        top, at = free[: -len(pooled_slots)].copy(), free[-len(pooled_slots) :][owners].copy()
        point = new_point(state_at(target, top, at))
        offsets.place(hierarchy, guide, top, at, point.values, point.log_priors, point.derivatives)
        node_likelihood.exact(target.panel, point.values, point.loglikelihoods, point.slopes)
        offsets.pull_back(
            hierarchy, guide, top, point.derivatives, point.slopes, point.in_offsets, point.in_top
        )
        offsets.recover(hierarchy, guide, top, point.values, point.offsets)
        assert_allclose(point.offsets, at, atol=1e-7)
        return point

    def density(free):
        point = evaluated(free)
        return point.loglikelihoods.sum() + point.log_priors.sum()

    def members(at):
        theta = as_theta(arrangement, evaluated(np.append(top, at)).values)
        return (theta * model._priors.units)[pooled_slots]

    at = np.random.default_rng(1).normal(0, 1.5, len(pooled_slots))
    free = np.append(top, at)
    point = evaluated(free)
    gradient = np.append(point.in_top, np.bincount(owners.ravel(), point.in_offsets.ravel()))
    # The force on a wide omega's offset leaves out the slope of the interpolation's error.
    wide_slots = arrangement.slots[model.problem.layout.mean_terms, guide.wide]
    is_wide = np.append(np.zeros(len(top), bool), np.isin(pooled_slots, wide_slots))
    expected = jacobian(density, free)
    assert_allclose(gradient[~is_wide], expected[~is_wide], rtol=1e-3, atol=1e-2)
    assert_allclose(gradient[is_wide], expected[is_wide], atol=0.5)

    theta, hyper = as_theta(arrangement, point.values), arrangement.hyper(top)
    stated = model._priors.joint_log_density(theta[None], hyper[None])[0]
    stated += np.linalg.slogdet(jacobian(members, at))[1]
    of_top = sum(prior_tables.log_prior(target.tables, *each)[0] for each in enumerate(top))
    rooms = top[arrangement.centres] / top[arrangement.spreads]
    of_top -= hierarchy.members @ (special.log_ndtr(rooms) * (hierarchy.spaces == TRUNCATED))
    constant = len(at) * stats.norm.logpdf(0)
    assert point.log_priors.sum() + of_top + constant == pytest.approx(stated, abs=1e-3)


@compiled
def placed_and_recovered(given, wide):
    out, recovered = np.empty((2, *given.shape)), np.empty(given.shape[1])
    omega.place(given, wide, out)
    omegas = out[conditionals.COEFFICIENT, conditionals.VALUE]
    omega.recover(given, wide, omegas, recovered)
    return omegas, recovered


@pytest.mark.parametrize("spread", [1e-4, 0.3, 1.0, 3.0])
@pytest.mark.parametrize("errors_from_zero", [-2, 0, 2, 3, 4, 6, 30])
def test_an_offset_gives_the_same_quantile_of_omega(errors_from_zero, spread):
    # The data put omega at this many standard errors from zero, and the prior at one.
    at = np.linspace(-2.5, 2.5, 21)
    given = np.array(np.broadcast_arrays(errors_from_zero, 0.0, spread, at, 1.0))
    omegas, recovered = placed_and_recovered(given, omega.wide_nodes(given))
    assert_allclose(recovered, at, atol=1e-8)
    grid = np.linspace(-20 * spread, min(20 * spread, 5), 200_001)
    heights = stats.norm.logpdf(errors_from_zero, np.exp(grid)) + stats.norm.logpdf(grid, 0, spread)
    exact = special.ndtri(np.interp(np.log(omegas), grid, special.softmax(heights).cumsum()))
    assert_allclose(exact, at, atol=0.25)


@pytest.mark.parametrize(
    "prior",
    [
        ndar.Prior("LogNormal", mu=-3, sigma=1.5),
        ndar.Prior("Gamma", alpha=0.3, beta=3),
        ndar.Prior("Gamma", alpha=2, beta=0.1, lower=2),
        ndar.Prior("Beta", alpha=0.5, beta=0.7),
        ndar.Prior("Laplace", mu=0.1, b=0.01),
        ndar.Prior("StudentT", nu=2, mu=[0, 0.5], sigma=[1, 1e-4]),
        ndar.Prior("Uniform", lower=0.299, upper=0.301),
    ],
    ids=str,
)
def test_a_table_gives_its_prior_far_into_the_tails(prior):
    entry = TopPrior(prior, 1, 7.0)
    tables = prior_tables.tabulate([entry], np.array([0.05]), np.array([0.01]))
    values = prior.quantile(special.expit(np.linspace(-12, 12, 301))[:, None])[:, -1] / entry.unit
    found = [prior_tables.log_prior(tables, 0, each)[0] for each in values]
    assert_allclose(found, prior.log_density(entry.unit * values[:, None])[:, -1], atol=2e-4)
    assert prior_tables.largest_error(tables, [entry], values[:, None]) < 2e-4
    assert prior_tables.log_prior(tables, 0, prior.support[0] / entry.unit - 1e-9)[0] == -np.inf
