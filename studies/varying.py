"""Coefficients that vary by node: python -m studies varying [panels] [fit | posterior | search].

`fit` and `posterior` give the error of the nodes' estimates, and the coverage of 95% intervals. `search`
counts what `select_model` chooses where the nodes are alike, and where they are unlike but independent.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import ndar_bayes as ndar
from ndar_bayes.qmle.mixed.estimation import without_pooling
from tests.varying import ALIKE, ALL_VARY, MEANS_VARY, panel, unlike_sectors

DESIGNS = {
    "normal": (MEANS_VARY, {}),
    "skewed": (MEANS_VARY, {"shape": "skewed"}),
    "two clusters": (MEANS_VARY, {"shape": "two clusters"}),
    "10 nodes": (MEANS_VARY, {"nodes": 10}),
    "40 periods": (MEANS_VARY, {"periods": 40, "nodes": 100}),
    "shared shocks": (MEANS_VARY, {"rho": 0.5, "nodes": 100}),
    "all vary": (ALL_VARY, {"periods": 500}),
    "all vary, skewed": (ALL_VARY, {"periods": 500, "shape": "skewed"}),
}
NULLS = {"alike": {}, "alike, t errors": {"nu": 5}, "alike, shared shocks": {"rho": 0.5}}


def scored(design: str, seed: int, method: str) -> dict[str, float]:
    """Return one panel's squared errors, and the shares of its intervals that cover."""
    pooling, options = DESIGNS[design]
    data, network, truth = panel(pooling, seed=seed, **options)
    model = ndar.NDAR(data, network, varying="all" if pooling is ALL_VARY else "mean")
    is_robust = "rho" in options
    if method == "fit":
        result = model.fit(cov_type="clustered" if is_robust else "sandwich")
    else:
        result = model.sample(500, chains=2, cores=1, random_seed=seed, progressbar=False)
        result = result.calibrate() if is_robust else result
    table, problem = result.pooling, model.problem
    slots, values = problem.layout.pooled, truth[table.index].to_numpy()
    free = without_pooling(problem.likelihood, problem.maximum.theta) * problem.likelihood.units
    estimates = {
        "partial pooling": result.node_params[table.index].to_numpy(),
        "no pooling": free[slots],
        "full pooling": model.replace(varying=False).fit().node_params[table.index].to_numpy(),
    }
    row = {name: np.mean((each - values) ** 2) for name, each in estimates.items()}
    lower, upper = np.moveaxis(result.conf_int().to_numpy()[slots], 2, 0)
    row["nodes"] = np.mean((lower <= values) & (values <= upper))
    for position, role in enumerate(("centre", "spread")):
        true = [pooling[name][position] for name in table.index]
        covers = table[f"{role}_lower"].le(true) & table[f"{role}_upper"].ge(true)
        row |= {f"{role}s": covers.mean(), **covers.add_prefix(f"{role} of ")}
    return row


def estimates(panels: int, method: str) -> pd.DataFrame:
    """Tabulate root mean squared errors, and coverages in percent with the worst coefficient's."""
    rows = {}
    for design in DESIGNS:
        means = pd.DataFrame([scored(design, seed, method) for seed in range(panels)]).mean()
        row = {**np.sqrt(means.filter(like="pooling")).round(3)}
        row |= {**(100 * means[["nodes", "centres", "spreads"]]).round(1)}
        row["worst"] = (
            f"{100 * means.filter(like=' of ').min():.0f} ({means.filter(like=' of ').idxmin()})"
        )
        rows[design] = row
    return pd.DataFrame.from_dict(rows, "index")


def searches(panels: int) -> pd.DataFrame:
    """Tabulate how often the search selects each feature, in percent."""
    rows = {}
    for design in (*NULLS, "unlike, independent"):
        found = []
        for seed in range(panels):
            if design in NULLS:
                data, network, _ = panel(ALIKE, periods=300, seed=seed, **NULLS[design])
            else:
                data, network = unlike_sectors(seed)
            problem = ndar.select_model(data, network, max_order=3).model.problem
            specification = problem.specification
            found.append(
                [
                    problem.layout.pooled.size > 0,
                    bool(specification.neighbours),
                    specification.copula,
                ]
            )
        rows[design] = 100 * np.mean(found, axis=0)
    return pd.DataFrame(rows, ["varying", "network terms", "copula"]).T


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for part in sys.argv[2:] or ("fit", "posterior", "search"):
        print(
            part,
            (searches(count) if part == "search" else estimates(count, part)).to_string(),
            sep="\n",
        )
