"""Print the table on robust BIC in docs/comparison.md: python -m studies robust_bic."""

import pandas as pd

import ndar_bayes as ndar

INNOVATIONS = {"normal": ("normal", None), "t5": ("t5", None), "correlated at 0.3": ("normal", 0.3)}

if __name__ == "__main__":
    network, params = ndar.Network.random(100, random_seed=0), ndar.read_model("dgp2").params
    tables = {
        name: ndar.studies.order_study(
            network,
            params,
            400,
            300,
            errors=errors,
            correlation=correlation,
            criteria=["bic", "robust-bic"],
        ).table
        for name, (errors, correlation) in INNOVATIONS.items()
    }
    print(ndar.Summary("Selected orders", pd.concat(tables, names=["innovations"])).to_markdown())
