"""Coverage of the persistence when a memory's start is unobserved: python -m studies memory_start [runs].

Each simulated panel loses its first 1,000 periods, so that its memories have a past which the fit
cannot see. Posteriors get a quarter of the runs.
"""

import re
import sys
import warnings
from dataclasses import dataclass, field

import pandas as pd

import ndar_bayes as ndar

LONG = {"omega": 0.1, "own_memory[2]": 0.1, "own_memory[20]": 0.4, "own_memory[125]": 0.4}
SHORT = {"omega": 0.1, "own_memory[2]": 0.3, "own_memory[20]": 0.6}
PERSISTENCE, UNSEEN = 0.9, 1000


@dataclass(frozen=True)
class Case:
    """A simulated design, and how it is estimated."""

    nodes: int
    periods: int = 750
    truth: dict = field(default_factory=LONG.copy)
    errors: str = "normal"
    correlation: float | None = None
    options: dict = field(default_factory=dict)
    posterior: bool = False


T, SHOCK = {"errors": "t"}, {"common_shock": True}
CASES = {
    "26 nodes": Case(26),
    "100 nodes": Case(100),
    "26 nodes, 400 periods": Case(26, 400),
    "26 nodes, t5": Case(26, errors="t5", options=T),
    "100 nodes, t5": Case(100, errors="t5", options=T),
    "26 nodes, correlated": Case(26, correlation=0.3),
    "100 nodes, correlated t5, common shock": Case(100, 750, LONG, "t5", 0.3, T | SHOCK),
    "26 nodes, posterior": Case(26, posterior=True),
    "100 nodes, posterior": Case(100, posterior=True),
    "26 nodes, node omega": Case(26, options={"omega": "node"}),
    "26 nodes, node omega, short memory": Case(
        26, truth=SHORT, options={"omega": "node", "memory": [2, 20]}
    ),
    "26 nodes, no long memory in the truth": Case(26, truth=SHORT),
    "26 nodes, none in the model either": Case(26, truth=SHORT, options={"memory": [2, 20]}),
    "26 nodes, hold_back=125": Case(26, options={"hold_back": 125}),
    "100 nodes, hold_back=250": Case(100, options={"hold_back": 250}),
}


def estimated(model: ndar.NDAR, case: Case, seed: int) -> tuple[float, bool, str]:
    """Return the persistence, whether its 95% interval covers, and any warning about it."""
    if case.posterior:
        result = model.sample(250, random_seed=seed, progressbar=False)
    else:
        result = model.fit(cov_type="clustered" if case.correlation else "sandwich")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        total, error = result.variance_sources.loc["persistence"]
    covers = abs(total - PERSISTENCE) < 1.96 * error
    return total, covers, " ".join(str(each.message) for each in caught)


def replicate(case: Case, seed: int) -> dict[str, float]:
    """Estimate one panel, and again under the `hold_back` that a warning names."""
    data = ndar.simulate(
        ndar.Network.random(case.nodes, 0),
        case.truth,
        UNSEEN + case.periods,
        errors=case.errors,
        correlation=case.correlation,
        random_seed=seed,
    )
    model = ndar.NDAR(data[UNSEEN:], None, 0, 0, **{"memory": True} | case.options)
    total, covers, warning = estimated(model, case, seed)
    row = {
        "persistence": total,
        "covers": 100.0 * covers,
        "warned": 100.0 * bool(warning),
        "misses without a warning": 100.0 * (not covers and not warning),
    }
    if named := re.search(r"hold_back=(\d+)", warning):
        row["hold_back"] = hold_back = int(named[1])
        _, covers, _ = estimated(model.replace(hold_back=hold_back), case, seed)
        row["covers with that hold_back"] = 100.0 * covers
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore", ndar.NDARWarning)
    runs, rows = int(sys.argv[1]) if len(sys.argv) > 1 else 200, {}
    for name, case in CASES.items():
        seeds = range(runs // 4 if case.posterior else runs)
        rows[name] = pd.DataFrame([replicate(case, seed) for seed in seeds]).mean()
    columns = [
        "persistence",
        "covers",
        "warned",
        "misses without a warning",
        "hold_back",
        "covers with that hold_back",
    ]
    print(pd.DataFrame(rows).T[columns].round(3).to_string())
