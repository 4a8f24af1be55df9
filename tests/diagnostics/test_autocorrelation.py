import numpy as np
import pytest
from scipy import stats

import ndar_bayes as ndar
from tests.reference import STRONG, panel

NETWORK = ndar.Network.random(15, 0)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(("errors", "correlation"), [("normal", 0), ("t8", 0.3)])
def test_the_tests_hold_their_size(errors, correlation):
    runs, p_values = 200, []
    for seed in range(runs):
        data = ndar.simulate(
            NETWORK, STRONG, 500, errors=errors, correlation=correlation, random_seed=seed
        )
        p_values.append(ndar.NDAR(data, NETWORK).fit().diagnostics(3).table["p_value"])
    for level in (0.05, 0.3):
        assert np.abs(np.mean(np.array(p_values) < level, axis=0) - level).max() < 3.5 * np.sqrt(
            level * (1 - level) / runs
        )


@pytest.mark.parametrize(
    ("omitted", "row"),
    [
        ("beta[3]", ("residuals", "own")),
        ("alpha[3]", ("residuals", "neighbours'")),
        ("psi[3]", ("squares", "own")),
        ("phi[3]", ("squares", "neighbours'")),
    ],
)
def test_an_omitted_lag_is_found(omitted, row):
    data = ndar.simulate(NETWORK, STRONG | {omitted: 0.2}, 1500, correlation=0.2, random_seed=0)
    found = ndar.NDAR(data, NETWORK).fit().diagnostics(5)
    assert found.table.loc[row, "p_value"] < 1e-3
    assert found.autocorrelation["z"].idxmax() == (*row, 3)


def test_correlation_pit_and_the_worst():
    data, network = panel(8, 400)
    fit = ndar.NDAR(data, network).fit()
    z = fit.std_resid.dropna().to_numpy()
    expected = np.corrcoef(z[2:].ravel(), z[:-2].ravel())[0, 1]
    assert fit.diagnostics().autocorrelation.loc[
        ("residuals", "own", 2), "correlation"
    ] == pytest.approx(expected, abs=1e-3)
    assert stats.kstest(fit.pit.dropna().to_numpy().ravel(), "uniform").pvalue > 0.01
    data["n05"] *= 3
    data.iloc[100, 1] = 15
    found = ndar.NDAR(data, network).fit().diagnostics()
    assert found.worst_nodes.index[0] == "n05"
    assert (found.worst_periods.index[0], found.worst_periods["node"].iloc[0]) == (
        data.index[100],
        "n01",
    )
