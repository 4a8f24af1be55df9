"""Run the baselines and the package in one go, and print the ratios."""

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
from benchmarks import baselines, real_work
from benchmarks.measuring import fastest, in_process, panel, show, timed
from benchmarks.panels import EXTENDED, SHARED
from ndar_bayes.likelihood.gradient import value_and_gradient

SP500 = SHARED / "sp500"


def gradient() -> None:
    """Time value and gradient, each side through its compiled PyMC model."""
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
    stream = np.ones(2**26)
    *theirs, own = fastest(*(lambda f=f: f(point) for f in functions), lambda: ours(params))
    show(
        "Value and gradient, a cell",
        1e9 * min(theirs) / model.nobs,
        1e9 * own / model.nobs,
        "ns",
        5,
    )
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
    print(
        f"| One core on 10 million cells | reads {most / 1e9:.0f} GB/s | {used / 1e9:.0f} GB/s | "
        f"{used / most:.0%} of bandwidth | |"
    )


def graphs() -> None:
    """Time value and gradient of the PyMC model that users get, plain against fused."""
    model = ndar.NDAR(*panel(), 1, 3)
    both = [model.pymc_model(fused=fused) for fused in (False, True)]
    point = np.hstack(list(both[0].initial_point().values()))
    functions = [graph.logp_dlogp_function(ravel_inputs=True) for graph in both]
    for function in functions:
        function.set_extra_values({})
    plain, fused = fastest(*(lambda f=f: f(point) for f in functions))
    print(
        f"| `pymc_model()`, value and gradient: plain, fused | {1e6 * plain:.0f} us | "
        f"{1e6 * fused:.0f} us | {plain / fused:.1f} | |"
    )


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
    show("`fit()` with standard errors", 1e3 * times[0], 1e3 * times[1], "ms", 4)
    print(
        f"| The same, with `NDAR(...)` and its checks | | {1e3 * times[2]:.3g} ms | "
        f"{times[0] / times[2]:.1f} | |"
    )
    times = fastest(
        lambda: [baselines.fit(y, weights, p, q, 5, False) for p, q in product(range(6), repeat=2)],
        lambda: ndar.select_order(y, network, 5),
    )
    show("BIC grid of 36 orders", 1e3 * times[0], 1e3 * times[1], "ms", 4)


def _rate(call: Any) -> float:
    """Return the lowest bulk ESS a second of the second call."""
    import arviz_stats

    from ndar_bayes.compatibility import as_datatree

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
    for sampler, target in (("auto", 20), ("nuts", 5)):
        options = {"sampler": sampler, "random_seed": 1, "progressbar": False}
        rate = _rate(lambda options=options: ndar.NDAR(y, network, 1, 3).sample(**options).idata)
        show(
            f'`sample(sampler="{sampler}")`, lowest bulk ESS', best, rate, "/s", target, higher=True
        )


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
        show("Fresh process, import to posterior", min(theirs), auto, "s", 4)
        print(f"| The same with NUTS | | {nuts:.3g} s | {min(theirs) / nuts:.1f} | |")


def loo() -> None:
    """Time LOO by observation. ArviZ gets 2,000 cells ready-made, and its time is scaled up."""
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
    show(f"LOO by observation (largest gap {gap:.0e})", slow * posterior.nobs / 2000, fast, "s", 15)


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
    small, large = (in_process(program.replace("PANEL", nodes)) for nodes in ("1000", "10000"))
    for name, unit in (("seconds", "s"), ("gigabytes", "GB")):
        growth, limit = large[name] / small[name], ", and 2.5 GB" * (unit == "GB")
        print(
            f"| 1,000 and 10,000 nodes x 2,500 periods, with the summary | | {small[name]:.2f} and "
            f"{large[name]:.2f} {unit} | {growth:.1f} times | at most 12{limit} |"
        )
    found = in_process(program.replace("PANEL", f"10000, **{EXTENDED}"))
    print(
        "| 10,000 x 2,500 with memory, leverage, the market and t errors | | "
        f"{found['seconds']:.1f} s, {found['gigabytes']:.2f} GB | | 15 s, 6 GB |"
    )
    if SP500.is_dir():
        found = in_process(f"""
import ndar_bayes as ndar
data = ndar.read_panel("{SP500}/prices.csv.gz", transform="log-return")
network = ndar.read_network("{SP500}/sectors.csv")
posterior = ndar.NDAR(data, network, 1, 3).sample(random_seed=1)
scores = [score(unit) for score in (posterior.loo, posterior.waic) for unit in ("period", "observation")]
""")
        print(
            "| Posterior, LOO and WAIC, 452 x 1,257 | | "
            f"{found['process']:.0f} s, {found['gigabytes']:.2f} GB | | 2 GB |"
        )


def options() -> None:
    """Time omega by node with sector groups against the plain fit, and its growth with the nodes."""
    if SP500.is_dir():
        data = ndar.read_panel(SP500 / "prices.csv.gz", transform="log-return", max_jump=0.35)
        plain = ndar.NDAR(data, ndar.read_network(SP500 / "sectors.csv"), 1, 3)
        rich = plain.replace(omega="node", groups=SP500 / "sectors.csv")
        fast, slow = fastest(lambda: plain.replace().fit(), lambda: rich.replace().fit())
        shown = f"{1e3 * fast:.0f} ms, plain | {1e3 * slow:.0f} ms | {slow / fast:.1f} times"
        print(f"| Fit with node omega and 10 groups, 452 x 1,257 | {shown} | at most 10 |")
    params, models = ndar.read_model("dgp1").params, []
    for network in (ndar.Network.random(nodes, 0) for nodes in (1000, 10_000)):
        models.append(
            ndar.NDAR(ndar.simulate(network, params, 500, random_seed=0), network, omega="node")
        )
    small, large = fastest(*(lambda model=model: model.replace().fit() for model in models))
    shown = f"{1e3 * small:.0f} and {1e3 * large:.0f} ms | {large / small:.1f} times"
    print(f"| Fit with node omega, 1,000 and 10,000 nodes x 500 | | {shown} | about 10 |")


QUICK = (gradient, graphs, fit, sample, fresh, loo, scale, options)
LONG = (real_work.real, real_work.backtest, real_work.report, real_work.cold)
STEPS = {step.__name__: step for step in (*QUICK, *LONG)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, PyMC {version('pymc')}\n"
    )
    print("| Step | Baseline | ndar_bayes | Ratio | Target |\n| :-- | --: | --: | --: | :-- |")
    for name in sys.argv[1:] or STEPS:
        STEPS[name]()
