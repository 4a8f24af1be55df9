"""Draw the README's figure: python scripts/readme_figure.py."""

from pathlib import Path

import ndar_bayes as ndar

if __name__ == "__main__":
    rates = ndar.datasets.ecb()
    model = ndar.NDAR(rates.data, rates.network, p=1, q=3)
    posterior = model.sample(random_seed=1)
    shown = ["alpha", "beta[2]", "omega", "phi"]
    ax = ndar.plots.intervals(model.fit(), posterior, posterior.calibrate(), parameters=shown)
    ax.figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "intervals.png", dpi=110)
