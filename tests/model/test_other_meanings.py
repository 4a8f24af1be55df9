"""Natural calls that mean something else. Each keeps its meaning, and warns with the other call."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import ndar_bayes as ndar
from ndar_bayes import cli
from tests.reference import panel
from tests.remedies import advised, outcome

DATA, NETWORK = panel(4, 200)
QUICK = {"rivals": [], "refit": 5000, "workers": 1, "progressbar": False}


@pytest.mark.parametrize(
    "periods",
    [
        pd.date_range("2007-01-01", periods=2050),
        pd.date_range("2007-01-01", periods=2050, tz="Asia/Tokyo"),
        pd.period_range("2007-01-01", periods=2050, freq="D"),
    ],
)
def test_a_start_that_is_both_a_count_and_a_year(periods):
    data, network = panel(4, 2050)
    run = partial(ndar.backtest, ndar.NDAR(data.set_axis(periods), network), **QUICK)
    counted, (message,) = outcome(run, start=2012)
    assert counted.actual.index[0] == periods[2012]
    assert str(run(**advised(message)[0]).actual.index[0]).startswith("2012-01-01")
    assert run(start=2013).actual.index[0] == periods[2013]


def test_a_horizon_under_levels_is_a_sum_of_levels():
    levels = DATA.cumsum()
    run = partial(ndar.backtest, start=180, horizon=5, simulations=100, **QUICK)
    model, _ = outcome(partial(ndar.NDAR, levels, NETWORK, levels=True))
    summed, messages = outcome(partial(run, model))
    assert np.allclose(summed.actual, levels.rolling(5).sum()[184:])
    (message,) = (each for each in messages if each.kind == "summed levels")
    assert "NDAR(data.diff(), network)" in message
    assert np.allclose(run(ndar.NDAR(levels.diff(), NETWORK)).actual, levels.diff(5)[184:])
    _, messages = outcome(partial(run, model, horizon=1))
    assert "summed levels" not in [each.kind for each in messages]


@pytest.mark.parametrize(
    ("memory", "remedy"),
    [
        (0.94, r"use memory=\[11.2\]"),
        ([0.06, 50], r"use memory=\[11.2, 50\]"),
        ({"own": 0.94}, "half-life of 11.2. If that was meant, write it"),
    ],
)
def test_a_decay_is_not_a_half_life(memory, remedy):
    with pytest.warns(ndar.NDARWarning, match=remedy):
        ndar.NDAR(DATA, NETWORK, memory=memory)
    with pytest.warns(ndar.NDARWarning, match=remedy):
        ndar.NDAR(DATA, NETWORK).replace(memory=memory)


def test_the_advised_half_life_is_that_of_riskmetrics(tmp_path, capsys):
    DATA.rename_axis("date").to_csv(path := tmp_path / "panel.csv")
    cli.main(["fit", str(path), "-p", "0", "--half-lives", "0.94"])
    printed = capsys.readouterr()
    assert "own_memory[0.94]" in printed.out
    assert "use --half-lives 11.2." in printed.err
    found = ndar.NDAR(DATA, NETWORK, memory=[11.2]).regressors["own_memory"].values[-1, :, 0]
    assert np.allclose(found, (DATA**2).ewm(alpha=0.06).mean().iloc[-2], rtol=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        (2018, 2019),
        ("2018", "2019"),
        ("2018-12-31", "2019-12-31"),
        pd.date_range("2018-12-31", periods=2, tz="UTC"),
        pd.period_range("2018", periods=2, freq="Q"),
        np.array(["2018-01", "2019-01"], "datetime64[M]"),
    ],
)
def test_networks_by_date_act_together(keys):
    networks = dict(zip(keys, [NETWORK, NETWORK.T], strict=True))
    model, (message,) = outcome(partial(ndar.NDAR, DATA, networks))
    assert f"phi[{keys[1]}, 1]" in model.param_names
    assert "ndar.Network.over_time(networks)" in message
    assert len(ndar.Network.over_time(networks).dates) == 2


def test_other_names_of_networks_bring_no_warning():
    for keys in (1, 2), ("trade 2018", "trade 2019"), (2018, "sector"):
        networks = dict(zip(keys, [NETWORK, NETWORK.T], strict=True))
        assert outcome(partial(ndar.NDAR, DATA, networks))[1] == []
