"""Prior and posterior predictive checks: whole simulated panels against the real one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.diagnostics.law_checks import by_node
from ndar_bayes.diagnostics.own_statistics import OwnStatistics
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.equations.dependence import Dependence
from ndar_bayes.errors import listing
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.simulation.past import observed_past
from ndar_bayes.simulation.process import Process, after_burn_in
from ndar_bayes.support.arrays import Array, spans

STATISTICS = (
    "volatility",
    "volatility_spread",
    "kurtosis",
    "autocorrelation",
    "clustering",
    "correlation",
)
_BURN = 100
_PANEL_VALUES_AT_ONCE = 2**21
# Unless asked, simulated panels are kept only while they hold fewer values than this (128 MB).
MOST_VALUES_KEPT = 2**24


@dataclass(frozen=True, repr=False, eq=False)
class PredictiveCheck(Displayed):
    """Features of the data against the same features of simulated panels.

    Attributes
    ----------
    statistics : DataFrame, draws x features
        The features of each simulated panel: its volatility, the spread of volatility across nodes, its
        kurtosis, autocorrelation, volatility clustering and correlation between nodes, and then any
        statistics of your own. They are NaN where a simulated panel overflowed.
    observed : Series
        The same features of the data.
    idata : DataTree
        For ArviZ, with the group `prior_predictive` or `posterior_predictive` beside `observed_data`.
        Both hold each feature and, if the panels were kept, `y`.
    kind : {"prior", "posterior", "calibrated posterior"}
        The distribution from which the parameters were drawn.
    """

    statistics: pd.DataFrame
    observed: pd.Series
    idata: Any
    kind: str

    @property
    def table(self) -> pd.DataFrame:
        """Each observed feature, its simulated 95% range, and the share of panels `above` it."""
        usable = self.statistics.dropna(how="all")
        ranges = usable.quantile([0.025, 0.5, 0.975]).T.set_axis(
            ["lower", "median", "upper"], axis=1
        )
        table = pd.concat([self.observed.rename("observed"), ranges], axis=1)
        return table.assign(above=(usable > self.observed).sum() / usable.count()).dropna(
            subset="observed"
        )

    def summary(self) -> Summary:
        """Summarise the check.

        Returns
        -------
        Summary
            The `table`, with a note that names the features that lie outside their simulated 95% range.
        """
        table = self.table
        missed = table.index[
            (table["observed"] < table["lower"]) | (table["observed"] > table["upper"])
        ]
        notes = [
            f"The data lies outside the simulated range in: {listing(missed, 6)}."
            if len(missed)
            else "The data lies within the simulated range of every feature."
        ]
        if share := self.statistics["volatility"].isna().mean():
            notes.append(f"{share:.0%} of the simulated panels exploded, and are left out.")
        undefined = (
            self.statistics.dropna(subset="volatility").iloc[:, len(STATISTICS) :].isna().mean()
        )
        for name, share in undefined[undefined > 0].items():
            notes.append(
                f"{name} is not finite in {share:.0%} of the panels, which its row leaves out."
            )
        facts = {"Simulated": f"{len(self.statistics):,} panels with the data's gaps"}
        return Summary(
            f"{self.kind.capitalize()} predictive check", table, facts, notes, {"above": 2}
        )


def features(values: Array, present: Array, levels: bool = False) -> Array:
    """Return the `STATISTICS`, (panels, 6), of (panels, nodes, periods) values, or of levels' changes."""
    if levels:
        values, present = np.diff(values), present[:, 1:] & present[:, :-1]
    values, present = values[:, present.any(axis=1)], present[present.any(axis=1)]
    values, cells = np.where(present, values, 0.0), present.sum()
    counts, adjacent = present.sum(axis=0), np.sum(present[:, 1:] & present[:, :-1])
    with np.errstate(all="ignore"):
        squares = np.sum(values**2, axis=2)
        z, sizes = by_node(values, present), by_node(np.abs(values), present)
        products = np.sum(z.sum(axis=1) ** 2, axis=1) - np.sum(z * z, axis=(1, 2))
        found = np.column_stack(
            [
                np.sqrt(squares.sum(axis=1) / cells),
                np.std(0.5 * np.log(squares / present.sum(axis=1)), axis=1),
                np.sum(np.square(z * z), axis=(1, 2)) / cells,
                *(np.sum(x[..., 1:] * x[..., :-1], axis=(1, 2)) / adjacent for x in (z, sizes)),
                products / (np.sum(counts * (counts - 1)) or np.nan),
            ]
        )
    found[~np.isfinite(found)] = np.nan
    found[np.isnan(found[:, STATISTICS.index("volatility")])] = np.nan
    return found


def simulate_features(
    likelihood: Likelihood,
    thetas: Array,
    keep: bool,
    generator: np.random.Generator,
    dependence: Dependence | None,
    own: OwnStatistics,
) -> tuple[Array, Array | None]:
    """Return the features of one panel for each draw, and if asked the (draws, T, nodes) panels."""
    layout, observations = likelihood.layout, likelihood.observations
    present = likelihood.mask[:, likelihood.first :]
    # With memory, omega is often near zero and past values set the variance, so start from the data's.
    levels = likelihood.specification.levels
    remembers = likelihood.specification.longest_half_life or levels
    past = observed_past(likelihood, likelihood.first) if remembers else ()
    burn = 0 if remembers else _BURN
    covariates = observations.scaled_covariates(likelihood.first, len(observations.periods), burn)
    process = Process(layout, observations.networks_at(likelihood.first))
    periods = after_burn_in(observations.periods[likelihood.first :], burn)
    found = np.empty((len(thetas), len(STATISTICS) + len(own.functions)))
    panels = np.empty((len(thetas), len(likelihood.active), len(present))) if keep else None
    for rows in spans(
        len(thetas), _PANEL_VALUES_AT_ONCE // (len(present) * (likelihood.length + burn))
    ):
        process.start(thetas[rows], *past)
        law, shape = (
            layout.law_at(thetas[rows]),
            (burn + likelihood.length, len(present), len(thetas[rows])),
        )
        noise = (dependence or law.dependence).draw(law.marginal, shape, generator, rows.start)
        paths = process.advance_through(observations.networks.spells(periods), noise, covariates)[
            burn:
        ]
        paths[:, :, ~(np.abs(paths).max(axis=(0, 1)) < 1e15)] = np.nan
        values = np.ascontiguousarray(paths.T) * observations.scale
        found[rows] = np.hstack([features(values, present, levels), own.of(values)])
        if panels is not None:
            panels[rows] = np.where(present, values, np.nan)[:, :, likelihood.active].swapaxes(1, 2)
    return found, panels
