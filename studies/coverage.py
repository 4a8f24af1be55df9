"""Print the tables of docs/coverage.md: python -m studies coverage [replications]."""

import sys

import pandas as pd

import ndar_bayes as ndar
from ndar_bayes.studies.design import INTERVALS

INNOVATIONS = {
    "Normal": ("normal", None),
    "t5": ("t5", None),
    "Correlated normal": ("normal", 0.3),
    "Correlated t5": ("t5", 0.3),
}


def main(replications: int = 500) -> None:
    """Measure every kind of interval on DGP 1, with 60 nodes and 360 periods."""
    network, params = ndar.Network.random(60, random_seed=0), ndar.read_model("dgp1").params
    kinds = [kind for kind in INTERVALS if kind not in ("robust", "driscoll-kraay")]
    for name, (errors, correlation) in INNOVATIONS.items():
        table = ndar.studies.estimation_study(
            network,
            params,
            360,
            replications,
            errors=errors,
            correlation=correlation,
            intervals=kinds,
            checkpoint=".",
        ).table
        rows = zip(table["coverage"], table["width"], strict=True)
        cells = pd.Series(
            [f"{100 * share:.1f} ({width:.4f})" for share, width in rows], table.index
        )
        shown = cells.unstack().loc[kinds, list(params)]
        shown["failed"] = table["failed"].groupby("interval").first()
        print(ndar.Summary(f"{name} innovations", shown).to_markdown(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
