"""Run the package beside its peers, and print the tables of docs/speed.md.

python -m benchmarks [benchmark ...]
"""

import logging
import os
import platform
import sys
import tempfile
import warnings
from importlib.metadata import version
from itertools import product
from typing import Any

import numpy as np

import ndar_bayes as ndar
from benchmarks import baselines, real_work, tables
from benchmarks.measuring import fastest, in_process, panel, timed
from benchmarks.panels import EXTENDED, SHARED, TITLES
from benchmarks.tables import show_rate, show_step, show_time
from ndar_bayes.likelihood.gradient import value_and_gradient

SP500 = SHARED / "sp500"


def gradient() -> None:
    """Time the log-density and its gradient, each side through its compiled PyMC model."""
    from ndar_bayes.bayes.backend.compiled_model import plain_density
    from ndar_bayes.bayes.hamiltonian.nuts import in_one_thread
    from ndar_bayes.bayes.joint_prior import Priors

    y, network = panel()
    model, plain = ndar.NDAR(y, network, 1, 3), baselines.pymc_model(y, network.weights, 1, 3)
    point, params = (
        np.hstack(list(plain.initial_point().values())),
        model.fit().params.to_numpy(copy=True),
    )
    functions = [
        plain.logp_dlogp_function(ravel_inputs=True, mode=mode) for mode in ("CVM", "NUMBA")
    ]
    for function in functions:
        function.set_extra_values({})
    likelihood = model.problem.likelihood
    ours = plain_density(in_one_thread(likelihood), Priors(likelihood)).evaluate
    *theirs, own = fastest(*(lambda f=f: f(point) for f in functions), lambda: ours(params))
    show_step(
        "Log-density and gradient, for each observation",
        "Plain PyMC",
        min(theirs) / model.nobs,
        own / model.nobs,
    )


def bandwidth() -> None:
    """Compare the gradient's reading speed on 10 million observations with one core's bandwidth."""
    model = ndar.NDAR(*panel(), 1, 3)
    params = model.fit().params.to_numpy(copy=True)
    stream = np.ones(2**26)
    large = ndar.NDAR(
        np.random.default_rng(0).normal(size=(2500, 4000)), ndar.Network.random(4000, 0), 1, 3
    )
    likelihood = large.problem.likelihood
    kernel, reading = fastest(
        lambda: value_and_gradient(likelihood.cells, params / model.problem.likelihood.units),
        stream.max,
    )
    used, most = (
        (likelihood.cells.values.nbytes + likelihood.cells.mask.nbytes) / kernel,
        stream.nbytes / reading,
    )
    job = f"Gradient on one core, at {used / most:.0%} of its memory bandwidth"
    show_time(job, "4,000 x 2,500", kernel)


def graphs() -> None:
    """Time the log-density and gradient of `pymc_model()`, with and without `fused=True`."""
    model = ndar.NDAR(*panel(), 1, 3)
    both = [model.pymc_model(fused=fused) for fused in (False, True)]
    point = np.hstack(list(both[0].initial_point().values()))
    functions = [graph.logp_dlogp_function(ravel_inputs=True) for graph in both]
    for function in functions:
        function.set_extra_values({})
    plain, fused = fastest(*(lambda f=f: f(point) for f in functions))
    show_time("Log-density and gradient of `pymc_model()`", "68 x 359", plain)
    show_time("The same with `fused=True`", "68 x 359", fused)


def fit() -> None:
    """Time a fit and the order grid, each from the bare array."""
    y, network = panel()
    weights = network.weights
    theirs, errors = baselines.fit(y, weights, 1, 3, 3, True)
    ours = ndar.NDAR(y, network, 1, 3).fit()
    assert abs(theirs - ours.loglikelihood) < 0.01
    assert np.allclose(errors[:4], ours.std_err[:4], rtol=1e-3)
    built = [ndar.NDAR(y, network, 1, 3) for _ in range(2000)]
    times = fastest(
        lambda: baselines.fit(y, weights, 1, 3, 3, True),
        lambda: (built.pop() if built else ndar.NDAR(y, network, 1, 3)).fit().std_err,
        lambda: ndar.NDAR(y, network, 1, 3).fit().std_err,
    )
    show_step("`fit()` with standard errors", "SciPy", times[0], times[1])
    show_step("`NDAR(...)` and `fit()` together", "SciPy", times[0], times[2])
    times = fastest(
        lambda: [baselines.fit(y, weights, p, q, 5, False) for p, q in product(range(6), repeat=2)],
        lambda: ndar.select_order(y, network, 5),
    )
    show_step("BIC grid of 36 orders", "SciPy", *times)


def _rate(call: Any) -> float:
    """Return the lowest bulk ESS a second of the second call."""
    import arviz_stats

    from ndar_bayes.support.compatibility import as_datatree

    call()
    trace, seconds = timed(call)
    sizes = arviz_stats.ess(as_datatree(trace)["posterior"].to_dataset())
    return (
        min(float(size.min()) for name, size in sizes.data_vars.items() if "__" not in name)
        / seconds
    )


def sample() -> None:
    """Time whole calls, from the array to the trace."""
    y, network = panel()
    best = max(
        _rate(lambda name=name: baselines.sample(y, network.weights, name))
        for name in ("pymc", "nutpie")
    )
    for sampler, call in (("auto", "sample()"), ("nuts", 'sample(sampler="nuts")')):
        options = {"sampler": sampler, "random_seed": 1, "progressbar": False}
        rate = _rate(lambda options=options: ndar.NDAR(y, network, 1, 3).sample(**options).idata)
        show_rate(f"`{call}`, second call", "Plain PyMC", best, rate)


def fresh() -> None:
    """Time new processes from import to posterior, with warm disk caches."""
    y, network = panel()
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/panel.npz", y=y, weights=network.weights.toarray())
        start = f"import numpy as np; y, weights = np.load('{folder}/panel.npz').values()\n"
        ours = start + "import ndar_bayes as ndar; model = ndar.NDAR(y, weights, 1, 3)\n"
        programs = [
            f"{start}from benchmarks.baselines import sample; sample(y, weights, '{name}')"
            for name in ("pymc", "nutpie")
        ]
        programs += [f"{ours}model.sample(sampler='{name}').idata" for name in ("auto", "nuts")]
        *theirs, auto, nuts = (
            min(in_process(program)["process"] for _ in range(2)) for program in programs
        )
        step = "New process, from import to posterior, with warm caches"
        show_step(step, "Plain PyMC", min(theirs), auto)
        show_step('The same with `sampler="nuts"`', "Plain PyMC", min(theirs), nuts)


def loo() -> None:
    """Time LOO by observation. ArviZ gets 2,000 precomputed log densities; its time is scaled up."""
    import arviz_stats
    import xarray
    from scipy import stats

    y, network = panel()
    posterior = ndar.NDAR(y, network, 1, 3).sample(random_seed=1, progressbar=False)
    response, mean, variance = (
        part[:2000] for part in baselines.regressors(y, network.weights, 1, 3, 3)
    )
    draws = posterior.draws.to_numpy().reshape(4, 1000, -1)
    densities = stats.norm.logpdf(
        response, draws[..., :4] @ mean.T, np.sqrt(draws[..., 4:] @ variance.T)
    )
    groups = {"log_likelihood": xarray.Dataset({"y": (("chain", "draw", "cell"), densities)})}
    tree = xarray.DataTree.from_dict(
        groups | {"posterior": posterior.idata["posterior"].to_dataset()}
    )
    ndar.NDAR(y[:50], network).sample(progressbar=False).loo("observation")
    theirs, slow = timed(lambda: arviz_stats.loo(tree, pointwise=True))
    ours, fast = timed(lambda: posterior.loo("observation"))
    gap = max(
        np.abs(ours[name].values[:2000] - theirs[name].values).max()
        for name in ("elpd_i", "pareto_k")
    )
    step = f"LOO by observation (equal within {gap:.0e})"
    show_step(step, "ArviZ", slow * posterior.nobs / 2000, fast)


def scale() -> None:
    """Measure time and peak memory on large panels."""
    program = """
import time, ndar_bayes as ndar
params = ndar.read_model("information_technology").params
def run(nodes, **options):
    network = ndar.Network.random(nodes, 0)
    data, start = ndar.simulate(network, params, 2500, random_seed=0), time.perf_counter()
    str(ndar.NDAR(data, network, 1, 3, **options).fit())
    return time.perf_counter() - start
run(20)
found = {"seconds": min(run(PANEL) for _ in range(3))}
"""
    for nodes in (1000, 10_000):
        found = in_process(program.replace("PANEL", str(nodes)))
        size = f"{nodes:,} x 2,500"
        show_time("Model, fit and summary", size, found["seconds"], found["gigabytes"])
    found = in_process(program.replace("PANEL", f"10000, **{EXTENDED}"))
    job = "The same with `memory`, `leverage`, `market` and t errors"
    show_time(job, "10,000 x 2,500", found["seconds"], found["gigabytes"])
    if SP500.is_dir():
        found = in_process(f"""
import ndar_bayes as ndar
data = ndar.read_panel("{SP500}/prices.csv.gz", transform="log-return")
network = ndar.read_network("{SP500}/sectors.csv")
posterior = ndar.NDAR(data, network, 1, 3).sample(random_seed=1)
scores = [score(unit) for score in (posterior.loo, posterior.waic) for unit in ("period", "observation")]
""")
        job = "Posterior, with LOO and WAIC by period and by observation"
        show_time(job, TITLES["sp500"], found["process"], found["gigabytes"])


def options() -> None:
    """Time omega by node with sector groups against the plain fit, and its growth with the nodes."""
    if SP500.is_dir():
        data = ndar.read_panel(SP500 / "prices.csv.gz", transform="log-return", max_jump=0.35)
        plain = ndar.NDAR(data, ndar.read_network(SP500 / "sectors.csv"), 1, 3)
        rich = plain.replace(omega="node", groups=SP500 / "sectors.csv")
        fast, slow = fastest(lambda: plain.replace().fit(), lambda: rich.replace().fit())
        show_time("Fit", TITLES["sp500"], fast)
        show_time('Fit with `omega="node"` and 10 groups', TITLES["sp500"], slow)
    params, models = ndar.read_model("dgp1").params, []
    for network in (ndar.Network.random(nodes, 0) for nodes in (1000, 10_000)):
        models.append(
            ndar.NDAR(ndar.simulate(network, params, 500, random_seed=0), network, omega="node")
        )
    small, large = fastest(*(lambda model=model: model.replace().fit() for model in models))
    show_time('Fit with `omega="node"`', "1,000 x 500", small)
    show_time('Fit with `omega="node"`', "10,000 x 500", large)


# Each table's heading, and the benchmarks that print its rows.
BENCHMARKS = {
    tables.POSTERIORS: (real_work.real,),
    tables.STEPS: (gradient, fit, sample, fresh, loo),
    tables.TIMES: (
        graphs,
        bandwidth,
        scale,
        options,
        real_work.copula,
        real_work.report,
        real_work.searched,
        real_work.cold,
    ),
}

if __name__ == "__main__":
    known = [each.__name__ for benchmarks in BENCHMARKS.values() for each in benchmarks]
    names = sys.argv[1:] or known
    if not set(names) <= set(known):
        sys.exit(f"The benchmarks are: {' '.join(known)}")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, PyMC {version('pymc')}"
    )
    for heading, benchmarks in BENCHMARKS.items():
        chosen = [each for each in benchmarks if each.__name__ in names]
        if chosen:
            print(f"\n{heading}")
        for benchmark in chosen:
            benchmark()
