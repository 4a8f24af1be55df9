"""Several results side by side, as in the paper's application."""

from collections.abc import Mapping

import pandas as pd

from ndar_bayes.comparison.compare import named
from ndar_bayes.display import text
from ndar_bayes.display.summary import Summary
from ndar_bayes.equations.layout import Block
from ndar_bayes.qmle.doubts import by_model
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior
from ndar_bayes.results.result import Estimated


def _place(block: Block) -> tuple[tuple[int, int], str]:
    """Order the variables of several models as each model orders its own, with the law's last."""
    return block.term.rank if block.term else (3, 0), block.name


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
            numbers[name, "p_value"] = result.pvalues
            shown[name, "p-value"] = result.pvalues.map(text.p_value)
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
    layouts = [result.model.problem.layout for result in results_by_name.values()]
    places = {
        name: _place(block)
        for each in layouts
        for block in each.blocks.values()
        for name in block.names
    }
    table = table.loc[sorted(table.index, key=places.__getitem__)]
    display = pd.concat(shown, axis=1, sort=False).reindex(table.index).fillna("")
    doubts = by_model({name: result.estimate.doubts for name, result in results_by_name.items()})
    return Summary(title, table, {}, [" ".join(notes), *doubts], dict.fromkeys(shown, str), display)
