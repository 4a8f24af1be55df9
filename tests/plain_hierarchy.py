"""A pooled model written by hand in plain PyMC, as the reference for the Gibbs sampler.

It takes only the regressors and the top-level priors from the package.
"""

import numpy as np

from ndar_bayes.support.compatibility import as_datatree

MEAN = ("intercept", "alpha", "beta", "gamma", "season", "market_mean")


def _top_level(name, prior, shape):
    import pymc as pm

    settings = prior.to_dict()
    family = getattr(pm, settings.pop("distribution"))
    if family is not pm.Uniform and "lower" in settings:
        lower = settings.pop("lower")
        return pm.Truncated(name, family.dist(**settings), lower=lower, shape=shape)
    return family(name, **settings, shape=shape)


def _members(name, centre, spread, shape, is_centred):
    import pymc as pm
    import pytensor.tensor as pt

    if is_centred and name == "omega":
        return pm.LogNormal(name, pt.log(centre), spread, shape=shape)
    if is_centred and name in MEAN:
        return pm.Normal(name, centre, spread, shape=shape)
    if is_centred:
        return pm.TruncatedNormal(name, centre, spread, lower=0, shape=shape)
    z = pm.Normal(f"{name}_z", shape=shape)
    if name == "omega":
        return pm.Deterministic(name, centre * pt.exp(spread * z))
    if name not in MEAN:
        above = pm.math.invprobit(-z) * pm.math.invprobit(centre / spread)
        z = -pm.math.probit(above)
    return pm.Deterministic(name, centre + spread * z)


def plain_model(model, centred=()):
    """Return the hierarchy. The variables in `centred` get the centred form, and the rest the other."""
    import pymc as pm
    import pytensor.tensor as pt

    regressors, priors, layout = model.regressors, model.priors, model.problem.layout
    used = regressors["mask"].to_numpy()
    y = model.data.loc[model.problem.likelihood.periods].to_numpy()
    has_free_intercepts = any(term.by_node and term.name == "intercept" for term in layout.terms)
    with pm.Model() as plain:
        moments = {True: 0.0, False: 0.0}
        shift = 0.0
        for name in [name for name in regressors if name != "mask"]:
            columns, block = regressors[name].to_numpy(), layout.blocks[name]
            shape = columns.shape[2:]
            if block.varies_by:
                centre = _top_level(f"{name}_centre", priors[name], shape)
                spread = _top_level(f"{name}_spread", priors[f"{name}_spread"], shape)
                values = _members(name, centre, spread, block.shape, name in centred)
                values = values[layout.groups.codes] if block.varies_by == "group" else values
            else:
                values = _top_level(name, priors[name], shape)
            if not shape:
                moments[name in MEAN] += values
                continue
            if has_free_intercepts and block.varies_by == "node" and name in MEAN:
                shift += pt.sum(values * columns.sum(axis=0) / used.sum(axis=0)[:, None], axis=1)
            for term in range(shape[0]):
                moments[name in MEAN] += values[..., term] * np.ascontiguousarray(
                    columns[..., term]
                )
        if has_free_intercepts:
            # The variable `intercept` is then that for centred regressors.
            pm.Deterministic("plain_intercept", plain["intercept"] - shift)
        mean, variance = moments[True] - shift, moments[False]
        if not used.all():
            mean, variance = (pt.broadcast_to(each, used.shape)[used] for each in (mean, variance))
            y = y[used]
        if "nu" in priors:
            nu = _top_level("nu", priors["nu"], ())
            pm.StudentT("y", nu, mu=mean, sigma=pt.sqrt(variance * (1 - 2 / nu)), observed=y)
        else:
            pm.Normal("y", mean, pt.sqrt(variance), observed=y)
    return plain


def in_order(model, trace):
    """Return the parameters and the hyperparameters of a trace, (all of them, chains, draws)."""
    posterior, priors = as_datatree(trace)["posterior"], model._priors
    names = [f"plain_{name}" if f"plain_{name}" in posterior else name for name in priors.blocks]
    arrays = [posterior[name].to_numpy() for name in (*names, *priors.hyper)]
    return np.moveaxis(np.dstack([each.reshape(*each.shape[:2], -1) for each in arrays]), 2, 0)
