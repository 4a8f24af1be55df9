"""Several results side by side, as in the paper's application."""

from collections.abc import Mapping

import pandas as pd

from ndar_bayes.comparison.compare import named
from ndar_bayes.display import text
from ndar_bayes.display.summary import Summary
from ndar_bayes.estimation.doubts import by_model
from ndar_bayes.model.fit import Fit
from ndar_bayes.model.posterior import Posterior
from ndar_bayes.model.result import Estimated

_VARIABLES = ("intercept", "alpha", "beta", "gamma", "omega", "phi", "psi", "delta", "nu", "rho")


def estimates_table(results: Mapping[str, Fit | Posterior], title: str = "Estimates") -> Summary:
    """Tabulate estimate (standard error) and p-value for several fits, which may be of any data.

    Parameters
    ----------
    results : dict
        Fits by name. A posterior gives its mean (standard deviation).
    title : str

    Returns
    -------
    Summary
        Its `table` holds the numbers, parameters x (name, quantity).
    """
    numbers, shown, notes = {}, {}, []
    results_by_name = named(results, (Estimated,), "Pass fits or posteriors.")
    for name, result in results_by_name.items():
        pairs = zip(result.params, result.std_err, strict=True)
        cells = pd.Series(
            [f"{text.number(a)} ({text.number(b)})" for a, b in pairs], result.params.index
        )
        numbers[name, "estimate"], numbers[name, "std_err"] = result.params, result.std_err
        if isinstance(result, Fit):
            shown[name, "estimate (s.e.)"] = cells
            numbers[name, "p_value"], shown[name, "p-value"] = (
                result.pvalues,
                result.pvalues.map(text.p_value),
            )
            kind = f"{result.cov_type} covariance"
        else:
            shown[name, "mean (sd)"] = cells
            kind = "calibrated posterior" if result.calibration else "posterior"
        caution = (
            "; these errors are too small for the data, see its summary" if result.notices else ""
        )
        notes.append(
            f"{name}: {len(result.model.network):,} nodes, {result.periods:,} periods, {kind}{caution}."
        )
    table = pd.concat(numbers, axis=1, sort=False)
    table = table.loc[
        sorted(table.index, key=lambda name: _VARIABLES.index(name.partition("[")[0]))
    ]
    display = pd.concat(shown, axis=1, sort=False).reindex(table.index).fillna("")
    doubts = by_model({name: result.estimate.doubts for name, result in results_by_name.items()})
    return Summary(title, table, {}, [" ".join(notes), *doubts], dict.fromkeys(shown, str), display)
