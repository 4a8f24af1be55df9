"""How sensitive each parameter is to the prior and to the likelihood, by ArviZ's power-scaling."""

import warnings

import numpy as np
import pandas as pd

from ndar_bayes.bayes.run import Run
from ndar_bayes.errors import NDARError
from ndar_bayes.results import datatree

# The threshold of Kallioinen, Paananen, Buerkner and Vehtari (2024).
SENSITIVE = 0.05


def power_scaling(run: Run, shared_only: bool = False) -> pd.DataFrame:
    """Return the sensitivities `prior` and `likelihood`, and a `diagnosis`, one row a parameter."""
    import arviz_stats

    # ArviZ needs only the total log-likelihood, and would copy that of the periods several times.
    layout, tree = run.likelihood.layout, datatree.build(run, summed=True)
    blocks = [
        block for block in layout.blocks.values() if not shared_only or layout.shared[block.start]
    ]
    if shared_only and run.chains.hyper is not None:
        blocks += [
            block.in_role("centre")
            for block in layout.blocks.values()
            if block.term and block.term.pooled
        ]
    variables = [block.name for block in blocks]
    table = pd.DataFrame(
        index=pd.Index([name for block in blocks for name in block.names], name="parameter")
    )
    for group in ("prior", "likelihood"):
        # ArviZ's use of xarray raises notices that are of no concern to the user.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            try:
                found = arviz_stats.psense(tree, var_names=variables, group=group)
            except ValueError as error:
                raise NDARError(
                    f"The sensitivity to the priors cannot be measured from these draws ({error}). A "
                    "chain may be stuck, so sample again."
                ) from error
        table[group] = np.hstack([np.ravel(found[name]) for name in variables])
    leaning = np.where(
        table["likelihood"] >= SENSITIVE, "prior and data conflict", "the prior dominates"
    )
    table["diagnosis"] = np.where(table["prior"] >= SENSITIVE, leaning, "")
    return table
