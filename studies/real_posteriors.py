"""The fast samplers against plain PyMC, on real panels: python -m studies real_posteriors."""

import warnings

import ndar_bayes as ndar
from benchmarks import baselines
from benchmarks.panels import EXTENDED, real_panel
from ndar_bayes.support.compatibility import as_datatree
from tests.agreement import flatten, largest_gap


def general_posterior(model: ndar.NDAR, draws: int) -> object:
    """Return the draws of nutpie on the plain model, (parameters, chains, draws)."""
    import nutpie

    priors = {name: prior.to_dict() for name, prior in model.priors.items()}
    values = model.data.loc[model.cells.any(axis=1)].to_numpy()
    compiled = nutpie.compile_pymc_model(baselines.general_model(values, model.regressors, priors))
    options = {"tune": 300, "chains": 2, "seed": 1, "target_accept": 0.9, "progress_bar": False}
    return flatten(as_datatree(nutpie.sample(compiled, draws=draws, **options)))


SHOCK = {"errors": "t", "common_shock": True}
CASES = {
    "ashares (3, 5)": ("ashares", {"p": 3, "q": 5}),
    "ashares (1, 3), t and common shock": ("ashares", {"q": 3, **SHOCK}),
    "ashares (3, 5), t and common shock": ("ashares", {"p": 3, "q": 5, **SHOCK}),
    "ECB with memory, omega at zero": ("ecb", EXTENDED),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for case, (name, options) in CASES.items():
        model = ndar.NDAR(*real_panel(name), **options)
        expected = general_posterior(model, 700)
        for sampler in ("auto", "nuts"):
            posterior = model.sample(sampler=sampler, random_seed=1, progressbar=False)
            gap = largest_gap(flatten(posterior.idata), expected)
            print(
                f"{case}, {posterior.sampler}: differs by at most {gap:.1f} Monte Carlo standard errors",
                flush=True,
            )
    # Pooled models: the corrected surrogate against NUTS on the likelihood itself.
    for name in ("ecb", "world", "commodities"):
        model = ndar.NDAR(*real_panel(name), omega="node", common_shock=True, **EXTENDED)
        both = [
            model.sample(
                sampler=sampler, random_seed=seed, progressbar=False
            ).estimate.chains.values
            for seed, sampler in enumerate(("auto", "nuts"))
        ]
        print(
            f"{name}, node omega: differs by at most {largest_gap(*both):.1f} "
            "Monte Carlo standard errors",
            flush=True,
        )
