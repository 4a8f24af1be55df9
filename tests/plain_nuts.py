"""NUTS on the plain pm.Normal model, as the reference for the fast samplers."""

from ndar_bayes.support.compatibility import as_datatree
from tests.agreement import flatten
from tests.reference import Dense


def plain_posterior(model, draws):
    import nutpie

    def variables(pm):
        made = []
        for name, prior in model.priors.items():
            settings, shape = prior.to_dict(), model.problem.likelihood.layout.blocks[name].shape
            made.append(getattr(pm, settings.pop("distribution"))(name, **settings, shape=shape))
        return made

    plain = Dense(model.data, model.network.adjacency.toarray(), *model.order).pymc_model(variables)
    compiled = nutpie.compile_pymc_model(plain)
    trace = nutpie.sample(
        compiled, draws=draws, tune=400, chains=4, seed=1, target_accept=0.9, progress_bar=False
    )
    return flatten(as_datatree(trace))
