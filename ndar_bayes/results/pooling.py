"""The centres and spreads of a fit or a posterior, as tables in the data's units."""

import numpy as np
import pandas as pd
from scipy import special

from ndar_bayes.bayes.run import Run
from ndar_bayes.equations.layout import Layout
from ndar_bayes.qmle.covariance import Covariances, reference_for
from ndar_bayes.qmle.mixed.covariance import PooledCovariances
from ndar_bayes.qmle.mixed.intervals import spread_intervals
from ndar_bayes.qmle.mixed.pooling import pooled_values
from ndar_bayes.support.arrays import Array

COLUMNS = ["estimate", "std_err", "lower", "upper"]


def rows_of_fit(covariances: Covariances, cov_type: str, alpha: float) -> pd.DataFrame:
    """Return a row for each centre and spread, with the `COLUMNS`. A centre also has `z` and `p_value`."""
    if not isinstance(covariances, PooledCovariances):
        return pd.DataFrame(columns=COLUMNS, dtype=float)
    layout = covariances.likelihood.layout
    slots = layout.pooled[0]
    units, logged = covariances.likelihood.units[slots], layout.logged[slots]
    centres = pooled_values(layout, covariances.theta).mean(axis=0)
    centres[logged] = np.exp(centres[logged])
    degrees, shortfall = reference_for(covariances.common_sample_sizes(cov_type)[-len(slots) :])
    errors = np.where(np.isnan(degrees), np.nan, covariances.common_errors(cov_type)[-len(slots) :])
    reach = special.stdtrit(degrees, 1.0 - alpha / 2.0) * shortfall * errors
    ends = centres + np.array([-reach, reach])
    # Omega's centre is estimated as a logarithm. One near zero has no useful upper limit.
    ratios = np.minimum(reach[logged] / centres[logged], 500.0)
    ends[:, logged] = centres[logged] * np.exp([-ratios, ratios])
    of_centres = _frame(np.array([centres, errors, *ends]) * units, layout.names_in_role("centre"))
    sides = np.where(layout.kinds[slots] == "variance", 1.0, 2.0)
    of_centres["z"] = centres / errors
    of_centres["p_value"] = sides * special.stdtr(degrees, -np.abs(centres / errors) / shortfall)

    spreads = covariances.spreads
    limits = spread_intervals(
        covariances.integrated, spreads, covariances.excess_noise(cov_type), alpha
    )
    values = np.array([spreads, np.nan * spreads, *limits]) * np.where(logged, 1.0, units)
    return pd.concat([of_centres, _frame(values, layout.names_in_role("spread"))])


def rows_of_run(run: Run, alpha: float) -> pd.DataFrame:
    """Return a row for each hyperparameter, with the `COLUMNS`."""
    if run.shown.hyper is None:
        return pd.DataFrame(columns=COLUMNS, dtype=float)
    draws = run.shown.hyper.reshape(len(run.draws), -1)
    ends = np.quantile(draws, [alpha / 2.0, 1.0 - alpha / 2.0], axis=0)
    values = np.array([draws.mean(axis=0), draws.std(axis=0, ddof=1), *ends])
    return _frame(values, run.priors.hyper_names)


def _frame(values: Array, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(values.T, pd.Index(names, name="parameter"), COLUMNS)


def pooling_table(layout: Layout, rows: pd.DataFrame) -> pd.DataFrame:
    """Put each coefficient's centre and spread side by side, for those that the `rows` have."""
    blocks = [
        block
        for block in layout.blocks.values()
        if block.varies_by and block.in_role("centre").names[0] in rows.index
    ]
    columns = {}
    for role in ("centre", "spread"):
        found = rows.loc[[name for block in blocks for name in block.in_role(role).names]]
        columns[role] = found["estimate"].to_numpy()
        columns |= {f"{role}_{side}": found[side].to_numpy() for side in ("lower", "upper")}
    names = [name for block in blocks for name in block.in_role().names]
    return pd.DataFrame(columns, pd.Index(names, name="coefficient"))
