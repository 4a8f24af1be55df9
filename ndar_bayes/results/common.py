"""The estimates that describe all nodes: the shared parameters, and the centres of the pooled ones."""

from collections.abc import Sequence

import pandas as pd

from ndar_bayes.results import pooling
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior


def with_centres(
    result: Fit | Posterior, alpha: float = 0.05, roles: Sequence[str] = ("centre",)
) -> pd.DataFrame:
    """Tabulate `estimate`, `std_err`, `lower`, `upper` and a fit's `p_value` of parameters and centres."""
    columns = {"estimate": result.params, "std_err": result.std_err, **result.conf_int(alpha)}
    if isinstance(result, Fit):
        columns["p_value"] = result.pvalues
    table, layout = pd.DataFrame(columns), result.model.problem.layout
    names = [name for role in roles for name in layout.names_in_role(role)]
    if not names:
        return table
    if isinstance(result, Fit):
        covariances = result.estimate.covariances.with_bandwidth(result.cov_type, result.bandwidth)
        rows = pooling.rows_of_fit(covariances, result.cov_type, alpha)
    else:
        rows = pooling.rows_of_run(result.estimate, alpha)
    # A user's trace may lack the centres.
    return pd.concat([table, rows.reindex(names)[table.columns]]).rename_axis("parameter")


def common_estimates(result: Fit | Posterior, alpha: float = 0.05) -> pd.DataFrame:
    """Return the same without the nodes' own parameters, and with each centre in their place."""
    layout = result.model.problem.layout
    return with_centres(result, alpha).loc[layout.in_order(layout.common_names)]
