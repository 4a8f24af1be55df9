"""How often tests reject a true null at 5% in hard cases: python -m studies size [replications]."""

import sys
import warnings

import numpy as np

import ndar_bayes as ndar

TRUTH = {"alpha[1]": 0.2, "beta[1]": -0.2, "omega": 0.5, "phi[1]": 0.2, "psi[1]": 0.25}
# For each case: nodes, periods, the options of `simulate`, those of `NDAR`, and what is tested.
CASES = {
    "Node intercepts are zero, 26 x 250": (26, 250, {}, {"intercept": "node"}, "intercept"),
    "Node intercepts are zero, 100 x 250": (100, 250, {}, {"intercept": "node"}, "intercept"),
    **{
        f"Dummy for {days} of 250 days, correlation 0.3": (
            26,
            250,
            {"correlation": 0.3},
            {"exog": {"event": 1.0 * np.isin(range(250), range(20, 20 + 7 * days, 7))}},
            "gamma",
        )
        for days in (1, 3, 10)
    },
    **{
        f"Node omegas are equal, {nodes} x {periods}, {errors}": (
            nodes,
            periods,
            {"errors": errors},
            {"omega": "node"},
            "omega",
        )
        for nodes, periods, errors in ((26, 250, "t5"), (60, 250, "t5"), (26, 250, "normal"))
    },
}


def rejects(case: str, seed: int) -> float:
    """Return 1 if the clustered test rejects, 0 if not, and NaN if it is refused."""
    nodes, periods, simulation, options, variable = CASES[case]
    network = ndar.Network.random(nodes, 0)
    data = ndar.simulate(network, TRUTH, periods, random_seed=seed, **simulation)
    fit = ndar.NDAR(data, network, **options).fit(cov_type="clustered")
    try:
        test = fit.equality_test(variable) if variable == "omega" else fit.wald_test(variable)
    except ndar.NDARError:
        return np.nan
    return float(test.pvalue < 0.05)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ndar.NDARWarning)
    replications = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    print("| True null | Rejected | Refused |\n| :-- | --: | --: |")
    for case in CASES:
        outcomes = np.array([rejects(case, seed) for seed in range(replications)])
        rejected, refused = np.mean(outcomes == 1), np.mean(np.isnan(outcomes))
        print(f"| {case} | {rejected:.1%} | {refused:.1%} |", flush=True)
