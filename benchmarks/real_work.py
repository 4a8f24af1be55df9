"""Benchmarks on the real panels, and of whole commands."""

import os
import re
import tempfile
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import ndar_bayes as ndar
from benchmarks import baselines
from benchmarks.measuring import in_process, timed
from benchmarks.panels import EXTENDED, NAMES, OTHER_NAMES, TITLES, reading, real_panel
from benchmarks.tables import show_posterior, show_time

MODELS: dict[str, dict[str, Any]] = {
    "normal": {"q": 3},
    "t and common shock": {"q": 3, "errors": "t", "common_shock": True},
    "memory": EXTENDED,
}
# Plain PyMC would take hours in full, so two chains run this many steps to tune, and as many to draw.
SHORT_RUN = 150


def _plain_rate(model: ndar.NDAR) -> float:
    """Return the lowest bulk ESS a second of nutpie on plain PyMC, for 4 chains of 400 + 1,000 steps.

    That is nutpie's default. Each warm-up step beyond the short run is assumed to take as long as a draw.
    """
    import arviz_stats
    import nutpie

    from ndar_bayes.support.compatibility import as_datatree

    regressors, priors = (
        model.regressors,
        {name: each.to_dict() for name, each in model.priors.items()},
    )
    values = model.data.loc[model.cells.any(axis=1)].to_numpy()
    plain = baselines.general_model(values, regressors, priors)
    # The first compilation fills the disk cache, as a user's earlier run would have.
    nutpie.compile_pymc_model(plain)
    compiled, compiling = timed(lambda: nutpie.compile_pymc_model(plain))
    options = {"draws": SHORT_RUN, "tune": SHORT_RUN, "chains": 2, "seed": 1, "progress_bar": False}
    trace, running = timed(lambda: as_datatree(nutpie.sample(compiled, **options)))
    tuning, drawing = (
        float(trace[group]["n_steps"].sum()) for group in ("warmup_sample_stats", "sample_stats")
    )
    gradients = tuning + drawing * (1400 - SHORT_RUN) / SHORT_RUN
    sizes = arviz_stats.ess(trace["posterior"].to_dataset())
    lowest = min(float(size.min()) for name, size in sizes.data_vars.items() if "__" not in name)
    return (
        lowest * 4000 / (2 * SHORT_RUN) / (compiling + 2 * running * gradients / (tuning + drawing))
    )


def _rate(name: str, options: dict[str, Any]) -> float:
    """Return the median of three whole calls, after one that compiles."""
    data, network = real_panel(name)
    rates = []
    for seed in range(4):
        model, building = timed(lambda: ndar.NDAR(data, network, **options))
        posterior, seconds = timed(partial(model.sample, random_seed=seed, progressbar=False))
        rates.append(posterior.estimate.chains.health["ess_bulk"].min() / (building + seconds))
    return float(np.median(rates[1:]))


def _models_of(name: str) -> list[str]:
    """Return the `MODELS` that are timed on a panel."""
    labels = ["normal", "t and common shock"]
    # On the largest panel, plain PyMC with memory is too slow to time.
    if name != "sp500":
        labels.append("memory")
    return labels


def real() -> None:
    """Time `sample()` on the real panels. NDAR_ROWS may hold a pattern that chooses among the rows."""
    for name in NAMES:
        title = TITLES[name]
        for label in _models_of(name):
            if re.search(os.environ.get("NDAR_ROWS", ""), f"{name}, {label}"):
                theirs = _plain_rate(ndar.NDAR(*real_panel(name), **MODELS[label]))
                show_posterior(title, label, theirs, _rate(name, MODELS[label]))
                # Only a panel's first row names it.
                title = ""


def copula() -> None:
    """Time the second step, from the first step's fit to the joint log-likelihood."""
    program = """
import time, ndar_bayes as ndar
from benchmarks.panels import EXTENDED, real_panel
def factor_panel(nodes):
    network, params = ndar.Network.random(nodes, 0), ndar.read_model("dgp1").params
    return ndar.simulate(network, params, 500, errors="t5", correlation=0.3, random_seed=0), network
problem = ndar.NDAR(*PANEL, copula=True, **EXTENDED).problem
problem.maximum
start = time.perf_counter()
problem.second_step.loglikelihood
found = {"seconds": time.perf_counter() - start}
"""
    panels = {TITLES[name]: f"real_panel({name!r})" for name in ("ecb", "sp500") if name in NAMES}
    for title, panel in (panels | {"1,000 x 500": "factor_panel(1000)"}).items():
        found = in_process(program.replace("PANEL", panel))
        show_time("The copula's second step", title, found["seconds"], found["gigabytes"])


def _command(arguments: str, **environment: str) -> dict[str, float]:
    program = (
        f"import sys; sys.argv[1:] = {arguments.split()}; from ndar_bayes.cli import main; main()"
    )
    return in_process(program, **environment)


def _report_arguments(nodes: int, folder: str) -> str:
    """Write a simulated panel with t5 innovations correlated at 0.3, and return its command."""
    network, params = (
        ndar.Network.random(nodes, 0),
        ndar.read_model("information_technology").params,
    )
    data = ndar.simulate(network, params, 360, errors="t5", correlation=0.3, random_seed=0)
    data.add_prefix("n").to_csv(f"{folder}/panel.csv", float_format="%.6g")
    links = network.adjacency.tocoo()
    edges = "n" + pd.DataFrame({"source": links.row, "target": links.col}).astype(str)
    edges.to_csv(f"{folder}/edges.csv", index=False)
    return f"report {folder}/panel.csv -n {folder}/edges.csv -p 5 -q 5 --seed 0 -o {folder}/report.html"


def report() -> None:
    """Time the report of four models of order (5, 5), which BIC chooses here, and its growth."""
    with tempfile.TemporaryDirectory() as folder:
        # A small report fills the caches.
        _command(_report_arguments(30, folder))
        for nodes in (680, 6800):
            found = _command(_report_arguments(nodes, folder))
            size = f"{nodes:,} x 360"
            job = "Four named models of order (5, 5), simulated, without a backtest"
            show_time(job, size, found["process"], found["gigabytes"])


def searched() -> None:
    """Time each real panel's report with a search and a backtest.

    NDAR_REPORTS may name a folder to keep them in.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = os.environ.get("NDAR_REPORTS", scratch)
        for name in (*NAMES[1:], *OTHER_NAMES):
            found = _command(f"report {reading(name)} --backtest --seed 0 -o {folder}/{name}.html")
            show_time(
                "Report with a search and a backtest", name, found["process"], found["gigabytes"]
            )


def cold() -> None:
    """Time the first fit and the demo with empty caches."""
    fit = (
        "import ndar_bayes as n; ecb = n.datasets.ecb(); n.NDAR(ecb.data, ecb.network, 1, 3).fit()"
    )
    with tempfile.TemporaryDirectory() as folder:

        def empty_caches() -> dict[str, str]:
            cache = tempfile.mkdtemp(dir=folder)
            return {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}

        found = in_process(fit, **empty_caches())
        show_time("First fit, with empty caches", TITLES["ecb"], found["process"])
        caches = empty_caches()
        jobs = {
            "First `ndar demo`, with empty caches": "wind",
            "`ndar demo` again": "wind",
            "`ndar demo ecb`": "ecb",
        }
        for job, name in jobs.items():
            found = _command(f"demo {name} -o {folder}/demo.html", **caches)
            show_time(job, name, found["process"], found["gigabytes"])
