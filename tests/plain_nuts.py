"""NUTS on the plain pm.Normal model, as the reference for the fast samplers.

`python -m tests.plain_nuts FOLDER` checks them on real panels, which takes several minutes.
"""

import sys
import warnings
from pathlib import Path

import ndar_bayes as ndar
from ndar_bayes.compatibility import as_datatree
from tests.agreement import flatten, largest_gap
from tests.reference import Dense, real_panel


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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in ("ashares", "wind", "sp500"):
        model = ndar.NDAR(*real_panel(Path(sys.argv[1]) / name), 1, 3)
        expected = plain_posterior(model, 600)
        for sampler in ("auto", "nuts"):
            posterior = model.sample(sampler=sampler, random_seed=1, progressbar=False)
            gap = largest_gap(flatten(posterior.idata), expected)
            print(
                f"{name}, {posterior.sampler}: largest gap {gap:.1f} Monte Carlo errors", flush=True
            )
