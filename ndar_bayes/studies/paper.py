"""The simulation study of Li and Wang (2024, arXiv 2412.19251), beside its published tables.

The two CSV files in this folder hold the figures of those tables, in natural units.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.networks.network import Network
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import warn, whole_number
from ndar_bayes.files.writing import PathLike
from ndar_bayes.model.model_files import bundled_models, read_model
from ndar_bayes.studies.design import Design
from ndar_bayes.studies.runner import Execution, run
from ndar_bayes.studies.study import make_design, summarise
from ndar_bayes.support.arrays import Seed, recordable_seed
from ndar_bayes.support.workers import Cluster

CELL = ["example", "nodes", "periods", "errors"]
EXAMPLES = {1: Network.random, 2: Network.power_law, 3: Network.stochastic_block}
_PAPERS_REPLICATIONS = 1000
_QUICK_REPLICATIONS = 100


@dataclass(frozen=True, repr=False, eq=False)
class Replication(Displayed):
    """The paper's simulation study, run again. The published figures are in the `_paper` columns.

    A design is one combination of the example network, the numbers of nodes and periods, and the errors.

    Attributes
    ----------
    estimation : DataFrame
        For each design and parameter: the `bias`, `asd` (the mean standard error), `esd` (the standard
        deviation of the estimates), the `coverage` of the 95% interval, and the count `failed`.
    order_selection : DataFrame
        For each design: the shares of `lower`, `exact` and `higher` orders, and the count `failed`.
    replications : int
        The number of replications of each design.
    gaps, outside : DataFrame
        The differences from the paper's figures, and those among them that are larger than expected.
    failed : int
        The number of replications that failed, over all designs.
    """

    estimation: pd.DataFrame
    order_selection: pd.DataFrame
    replications: int

    @property
    def gaps(self) -> pd.DataFrame:
        """Every comparison with the paper: `ours`, `paper`, their `gap`, and the largest gap `expected`.

        The gap is relative for `asd`, and a difference for `coverage` and `exact`.
        """
        estimation, orders = self.estimation, self.order_selection
        cells = orders.index.to_frame()
        smallest = (cells["nodes"] == 50) & (cells["periods"] == 100)
        orders = orders.assign(parameter="order").set_index("parameter", append=True)
        parts = {}
        for measure, table, expected in (
            ("asd", estimation, 0.10),
            ("coverage", estimation, 0.03),
            ("exact", orders, np.where(smallest, 0.08, 0.03)),
        ):
            ours, paper = table[measure], table[f"{measure}_paper"]
            gap = ours / paper - 1.0 if measure == "asd" else ours - paper
            parts[measure] = pd.DataFrame(
                {"ours": ours, "paper": paper, "gap": gap, "expected": expected}
            )
        return pd.concat(parts, names=["measure"])

    @property
    def outside(self) -> pd.DataFrame:
        """The rows of `gaps` that are larger than expected."""
        gaps = self.gaps
        return gaps[gaps["gap"].abs().round(9) > gaps["expected"]]

    def tables(self) -> list[Summary]:
        """Return the two full tables, ready to print or export.

        Returns
        -------
        list of Summary
            The table of estimation, and then that of order selection.
        """
        shares = [name for name in self.order_selection if name != "failed"]
        formats = {"coverage": 3, "coverage_paper": 2, "bias": 5, "bias_paper": 5}
        estimation = Summary("Estimation, DGP 1", self.estimation, formats=formats)
        title = "Order selection by BIC, DGP 2"
        return [estimation, Summary(title, self.order_selection, formats=dict.fromkeys(shares, 3))]

    def summary(self) -> Summary:
        """Summarise how closely the results agree with the paper's.

        Returns
        -------
        Summary
            For each measure, the median and largest gap, and the number of gaps larger than expected.
        """
        sizes = self.gaps["gap"].abs().groupby("measure", sort=False)
        table = pd.DataFrame(
            {"values": sizes.size(), "median_gap": sizes.median(), "largest_gap": sizes.max()}
        )
        table["outside"] = self.outside.groupby("measure").size().reindex(table.index, fill_value=0)
        notes = [
            "Expected: ASD within 10% of the paper's, coverage within 0.03, and exact-order rates "
            "within 0.03, or 0.08 with 50 nodes and 100 periods. The networks are fresh draws."
        ]
        if self.replications < _PAPERS_REPLICATIONS:
            notes.append(
                "With fewer than 1,000 replications, chance alone puts many values outside."
            )
        facts = {
            "Replications": f"{self.replications:,} of each design; {self.failed:,} failed in all"
        }
        formats = {"median_gap": 3, "largest_gap": 3}
        return Summary("Simulated study against Li and Wang (2024)", table, facts, notes, formats)

    @property
    def failed(self) -> int:
        """The number of replications that failed, over all designs."""
        return int(
            self.estimation["failed"].groupby(CELL).first().sum()
            + self.order_selection["failed"].sum()
        )


def _published(name: str, quick: bool) -> pd.DataFrame:
    table = pd.read_csv(Path(__file__).with_name(f"paper_{name}.csv"))
    if quick:
        table = table[(table["nodes"] == 50) & (table["periods"] == 200)]
    return table.set_index([*CELL, "parameter"] if "parameter" in table else CELL)


def _designs(cells: Sequence[tuple[Any, ...]], selecting: bool, seed: int) -> list[Design]:
    params = read_model(bundled_models()["dgp2" if selecting else "dgp1"]).params
    return [
        make_design(
            # As in the paper, one network for each example and size serves every design.
            EXAMPLES[example](nodes, np.random.SeedSequence((seed, example, nodes))),
            params,
            periods,
            errors,
            None,
            "bic" if selecting else "sandwich",
            3 if selecting else None,
            (seed, example, nodes, periods, int(errors == "normal"), int(selecting)),
        )
        for example, nodes, periods, errors in cells
    ]


def _beside(ours: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    joined = paper.add_suffix("_paper").join(ours)
    return joined[[*(name + end for name in paper for end in ("", "_paper")), "failed"]]


def replicate(
    replications: int | None = None,
    *,
    quick: bool = False,
    random_seed: Seed = 0,
    workers: int | None = None,
    scheduler: str | Cluster | None = None,
    checkpoint: PathLike | None = None,
    progressbar: bool = True,
) -> Replication:
    """Run the simulation study of Li and Wang (2024), and set the results beside the published ones.

    The study has 36 designs for estimation and 36 for order selection.

    Parameters
    ----------
    replications : int, optional
        The number of simulated panels for each design: by default 1,000, or 100 if `quick`.
    quick : bool, default False
        Whether to run only the twelve designs with 50 nodes and 200 periods.
    random_seed : int, default 0
        The seed of the whole study.
    workers : int, optional
        The number of local processes; by default one for each core. The results do not depend on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster, or its address, to use instead of local processes. Its workers need this package.
    checkpoint : path, optional
        A file that records progress, so that the same call resumes an interrupted study. If it is a
        folder, a file is kept there until the study is complete.
    progressbar : bool, default True
        Whether to show the progress.

    Returns
    -------
    Replication
        Its `estimation` and `order_selection` tables have both sets of figures.
    """
    default = _QUICK_REPLICATIONS if quick else _PAPERS_REPLICATIONS
    count = whole_number(default if replications is None else replications, "replications", 1)
    seed = recordable_seed(random_seed)
    estimation, orders = _published("estimation", quick), _published("order_selection", quick)
    first, second = list(estimation.index.droplevel("parameter").unique()), list(orders.index)
    designs = _designs(first, False, seed) + _designs(second, True, seed)
    records = run(designs, count, Execution(workers, scheduler, checkpoint, progressbar))
    tables = [summarise(*pair).table for pair in zip(designs, records, strict=True)]
    accuracy = pd.concat(
        [table.loc["sandwich"] for table in tables[: len(first)]], keys=first, names=CELL
    )
    counts = pd.concat(tables[len(first) :]).set_axis(orders.index)
    shares = (counts / count).assign(failed=counts["failed"])
    result = Replication(
        _beside(accuracy, estimation), _beside(shares, orders / _PAPERS_REPLICATIONS), count
    )
    if result.failed:
        warn(
            "failed replications",
            f"{result.failed:,} replications failed. The column `failed` shows in which designs.",
        )
    return result
