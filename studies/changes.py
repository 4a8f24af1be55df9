"""Networks and coefficients that change: python -m studies changes [panels] [networks | stability].

`networks` fits panels whose network drifts, with the dated network and with three fixed ones. `stability`
gives how often Nyblom's test rejects at 5%.
"""

import sys
import warnings

import pandas as pd

import ndar_bayes as ndar
from tests.changing import TRUTH, breaking_panel, panel

_AT_ZERO = TRUTH | {"phi[1]": 0.0}
_HARD = {"rho": 0.3, "nu": 5}
# Each design has the options of the panel, and those of the model.
STABLE = {
    "normal": ({}, {}),
    "shared shocks": ({"rho": 0.5}, {}),
    "t5, fitted as normal": ({"nu": 5}, {}),
    "t5": ({"nu": 5}, {"errors": "t"}),
    "phi at zero": ({"truth": _AT_ZERO}, {}),
    "shared shocks, t5, phi at zero": (_HARD | {"truth": _AT_ZERO}, {"errors": "t"}),
    "nodes start late and stop": ({"rho": 0.3, "ragged": True}, {}),
    "varying": ({"rho": 0.3}, {"varying": "mean"}),
    "100 periods": ({"rho": 0.3, "periods": 100}, {}),
}
CHANGING = {
    f"{name} doubles{case}": (
        options | {"later": {name: 2.0 * TRUTH[name]}},
        {"errors": "t" if options else "normal"},
    )
    for name in ("alpha[1]", "phi[1]")
    for case, options in (("", {}), (", shared shocks, t5", _HARD))
}


def fitted(seed: int) -> dict[tuple[str, str], float]:
    """Return each network's estimates on one panel, whether their intervals cover, and BIC's choice."""
    data, by_date = panel(seed, nodes=30, periods=400, dates=8)
    first, *_, last = by_date.values()
    networks = {
        "dated": ndar.Network.over_time(by_date),
        "first": first,
        "last": last,
        "union": 1.0 * (sum(by_date.values()) > 0),
    }
    fits = {name: ndar.NDAR(data, network).fit() for name, network in networks.items()}
    best, row = min(fits, key=lambda name: fits[name].bic), {}
    for name, fit in fits.items():
        covers = (fit.params - pd.Series(TRUTH)).abs() < 1.96 * fit.std_err
        row |= {(name, parameter): value for parameter, value in fit.params.items()}
        row |= {
            (name, "covers, %"): 100 * covers.mean(),
            (name, "lowest BIC, %"): 100 * (name == best),
        }
    return row


def networks(panels: int) -> pd.DataFrame:
    """Tabulate the mean estimates, with the truth and the Monte Carlo error of the first row."""
    found = pd.DataFrame([fitted(seed) for seed in range(panels)])
    found.columns = pd.MultiIndex.from_tuples(found.columns)
    rows = {name: found[name].mean() for name in found.columns.unique(0)}
    return pd.DataFrame(rows | {"truth": TRUTH, "error": found["dated"].sem()}).T.round(3)


def rejections(design: tuple[dict, dict], seed: int) -> pd.Series:
    """Return whether each test rejects on one panel."""
    of_panel, options = design
    data, network = breaking_panel(seed, **of_panel)
    return ndar.NDAR(data, network, **options).fit().stability_test().table["p_value"] < 0.05


def stability(panels: int) -> pd.DataFrame:
    """Tabulate the rejections in percent."""
    rows = {
        name: 100 * pd.DataFrame([rejections(design, seed) for seed in range(panels)]).mean()
        for name, design in (STABLE | CHANGING).items()
    }
    return pd.DataFrame(rows).T[["joint", *TRUTH]].round(1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    for part in sys.argv[2:] or ("networks", "stability"):
        print((networks if part == "networks" else stability)(count).to_string())
