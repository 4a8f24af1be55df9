"""Connectedness and a scenario on 452 stocks: python -m benchmarks.connectedness.

Times are set against the estimation of the copula on the same panel. The memory is the peak of the whole
process, which includes the posterior and the copula.
"""

import resource
import warnings

import pandas as pd

import ndar_bayes as ndar
from benchmarks.measuring import timed
from benchmarks.panels import real_panel


def measured() -> pd.DataFrame:
    """Return each job's seconds, their ratio to the copula's, and the peak memory so far."""
    data, network = real_panel("sp500")
    model = ndar.NDAR(data, network, errors="t", memory=True, copula=True)
    # This fits the first step, so that the copula's time is its own.
    step, results = model.problem.second_step, {}
    jobs = {
        "The copula's estimation": lambda: step.estimate,
        "A fit's table of the mean": lambda: results["fit"].connectedness(),
        "A fit's table of the variance": lambda: results["fit"].connectedness(of="variance"),
        "A fit's table of one period": lambda: results["fit"].connectedness(period=data.index[-1]),
        "A posterior's intervals of the mean": lambda: results["posterior"].connectedness(),
        "The total of every period": lambda: results["fit"].connectedness().through_time(),
        "A fit's scenario of 10 steps": lambda: (
            results["fit"].forecast(10, given={"JPM": -0.1}).effect
        ),
    }
    rows = {}
    for name, job in jobs.items():
        seconds = timed(job)[1]
        rows[name] = seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        results = results or {"fit": model.fit(), "posterior": model.sample(250, progressbar=False)}
    table = pd.DataFrame.from_dict(rows, "index", columns=["seconds", "peak GB"])
    return table.assign(ratio=table["seconds"] / table["seconds"].iloc[0])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(measured().round(3).to_string())
