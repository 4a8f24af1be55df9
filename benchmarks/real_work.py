"""Benchmarks on the real panels, and of whole commands against the first release."""

import os
import re
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ndar_bayes as ndar
from benchmarks import baselines
from benchmarks.measuring import in_process, show, timed
from benchmarks.panels import EXTENDED, NAMES, real_panel

FIRST_RELEASE = "37429ac"
MODELS: dict[str, dict[str, Any]] = {
    "normal": {"q": 3},
    "t and common shock": {"q": 3, "errors": "t", "common_shock": True},
    "memory": EXTENDED,
}
# Plain PyMC would take hours in full, so two chains run this many steps to tune, and as many to draw.
SHORT_RUN = 150


def _plain_rate(model: ndar.NDAR) -> float:
    """Return the lowest bulk ESS a second of nutpie on plain PyMC, for 4 chains of 400 + 1,000 steps.

    That is nutpie's default. Tuning beyond the short run is charged at the price of a draw.
    """
    import arviz_stats
    import nutpie

    from ndar_bayes.compatibility import as_datatree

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


def real() -> None:
    """Time `sample()` on the real panels. NDAR_ROWS may hold a pattern that chooses among the rows."""
    rows = [(name, label, options, 20) for name in NAMES for label, options in MODELS.items()]
    rows += [("ashares", "node omega", {"q": 3, "omega": "node"}, 5)] * ("ashares" in NAMES)
    rows = [
        row for row in rows if re.search(os.environ.get("NDAR_ROWS", ""), f"{row[0]}, {row[1]}")
    ]
    ratios = []
    for name, label, options, target in rows:
        theirs, ours = _plain_rate(ndar.NDAR(*real_panel(name), **options)), _rate(name, options)
        show(f"{name}, {label}: lowest bulk ESS", theirs, ours, "/s", target, higher=True)
        ratios += [ours / theirs] * (target == 20)
    if ratios:
        print(f"| The median row | | | {np.median(ratios):.0f} | 50 |")


def backtest() -> None:
    """Time two refits of the memory model on sp500, and of GARCH for each stock."""
    if "sp500" in NAMES:
        model = ndar.NDAR(*real_panel("sp500"), **EXTENDED)
        options: dict[str, Any] = {"refit": 320, "workers": 1, "progressbar": False}
        ndar.backtest(model, start=1200, rivals=[], **options)
        alone, both = (
            timed(lambda each=each: ndar.backtest(model, rivals=each, **options))[1]
            for each in ([], ["garch"])
        )
        show("Backtest on sp500, against `arch`", both - alone, alone, "s", 10)


@contextmanager
def _first_release() -> Iterator[str]:
    """Unpack it into a scratch folder, from the repository's history."""
    with tempfile.TemporaryDirectory() as folder:
        root = Path(__file__).parents[1]
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=root)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def _command(arguments: str, release: str = "", **environment: str) -> dict[str, float]:
    path = f"import sys; sys.path.insert(0, {release!r})\n" * bool(release)
    return in_process(
        f"{path}from ndar_bayes.cli import main; main({arguments.split()})", **environment
    )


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
    with _first_release() as old:
        for release in (old, ""):
            _command(_report_arguments(30, old), release)
        theirs, ours = (_command(_report_arguments(680, old), release) for release in (old, ""))
        show(
            "Report, 680 x 360, against the first release",
            theirs["process"],
            ours["process"],
            "s",
            4,
        )
        large = _command(_report_arguments(6800, old))
    growth = large["process"] / ours["process"]
    shown = f"{large['process']:.0f} s, {large['gigabytes']:.1f} GB | {growth:.1f} times"
    print(f"| The same, 6,800 x 360 | | {shown} | at most 12, and 4 GB |", flush=True)


def cold() -> None:
    """Time the first fit and the demo with empty caches."""
    fit = (
        "import ndar_bayes as n; ecb = n.datasets.ecb(); n.NDAR(ecb.data, ecb.network, 1, 3).fit()"
    )
    with _first_release() as old:

        def empty() -> dict[str, str]:
            folder = tempfile.mkdtemp(dir=old)
            return {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}

        programs = (f"import sys; sys.path.insert(0, {old!r}); {fit}", fit)
        theirs, ours = (in_process(program, **empty())["process"] for program in programs)
        show("First fit, against the first release", theirs, ours, "s", 2)
        theirs, ours = (
            _command(f"demo -o {old}/demo.html", each, **empty())["process"] for each in (old, "")
        )
        show("First `ndar demo`", theirs, ours, "s", 2)
