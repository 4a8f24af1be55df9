"""Coverage of pooled posteriors, plain and calibrated: python -m studies pooled_coverage [runs].

The panels are simulated from the paper's DGP 1, with an omega for each of 60 nodes.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import ndar_bayes as ndar

NETWORK = ndar.Network.random(60, random_seed=0)
DGP = ndar.read_model("dgp1").params
SHARED = pd.Series({name: value for name, value in DGP.items() if name != "omega"})
# The standard deviation of log omega over the nodes.
OMEGA_SPREAD = 0.5
# Periods, and the correlation of the innovations.
CASES = {"100 periods, independent": (100, None), "360 periods, correlated": (360, 0.3)}


def covered(periods: int, correlation: float | None, seed: int) -> dict[str, pd.Series]:
    """Tell for one panel whether each posterior's 95% intervals cover the shared coefficients."""
    generator = np.random.default_rng(seed)
    omegas = DGP["omega"] * generator.lognormal(0.0, OMEGA_SPREAD, len(NETWORK))
    truth = SHARED.to_dict() | {f"omega[{node}]": omega for node, omega in enumerate(omegas)}
    data = ndar.simulate(NETWORK, truth, periods, correlation=correlation, random_seed=generator)
    model = ndar.NDAR(data, NETWORK, omega="node")
    plain = model.sample(1000, chains=1, cores=1, random_seed=seed, progressbar=False)
    posteriors = {"plain": plain}
    try:
        posteriors["calibrated"] = plain.calibrate()
    except ndar.NDARError as error:
        print(f"Panel {seed} is left out of the calibrated row. {error}", file=sys.stderr)
    found = {}
    for name, posterior in posteriors.items():
        ends = posterior.conf_int().loc[SHARED.index]
        found[name] = SHARED.between(ends["lower"], ends["upper"])
    return found


def main(runs: int = 200) -> None:
    """Print the coverage in percent, and the number of panels behind it."""
    warnings.simplefilter("ignore", ndar.NDARWarning)
    rows = {}
    for case, (periods, correlation) in CASES.items():
        panels = [covered(periods, correlation, seed) for seed in range(runs)]
        for name in ("plain", "calibrated"):
            table = pd.DataFrame([panel[name] for panel in panels if name in panel])
            rows[case, name] = {"panels": len(table), **(100 * table.mean())}
    print(pd.DataFrame(rows).T.round().astype(int).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
