import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from tests.reference import panel

KINDS = {
    "newest first": lambda data: data[::-1],
    "date column": lambda data: data.reset_index(),
    "text date column, newest first": lambda data: data.assign(
        Date=data.index.strftime("%d.%m.%Y")
    )[::-1].reset_index(drop=True),
    "whole-number dates, newest first": lambda data: data.set_axis(
        data.index.strftime("%Y%m%d").astype(int)
    )[::-1],
    "periods, newest first": lambda data: data.to_period("D")[::-1],
    "rows reversed by hand": lambda data: data[::-1].reset_index(drop=True)[::-1],
    "nullable": lambda data: data.astype("Float64"),
    "arrow": lambda data: data.reset_index().convert_dtypes(dtype_backend="pyarrow")[::-1],
    "objects": lambda data: data.astype(object).where(data.notna(), "N/A"),
    "one field of yfinance": lambda data: pd.concat({"Close": data}, axis=1),
    "polars": lambda data: pl.from_pandas(data.reset_index()[::-1]),
    "xarray": lambda data: xr.DataArray(data.iloc[:, ::-1], dims=["time", "node"]),
    "xarray, turned": lambda data: xr.DataArray(data.T, dims=["node", "when"]),
    "xarray, bare": lambda data: xr.DataArray(data.to_numpy()),
    "masked": lambda data: np.ma.masked_equal(data.fillna(-9).to_numpy(), -9),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_frame_gives_the_same_fit(simulated, model, kind):
    assert_allclose(
        ndar.NDAR(KINDS[kind](simulated[0]), simulated[1]).fit().params,
        model.fit().params,
        rtol=1e-7,
    )


def test_a_clean_panel_passes(simulated):
    check = ndar.check_data(*simulated)
    assert check.passed
    assert list(check.table.index) == ["gaps"]
    assert check.nodes["gaps"].equals(simulated[0].isna().sum())


@pytest.mark.parametrize(
    ("spoil", "kind", "message"),
    [
        (
            lambda data: data.assign(n03=data["n03"].mask(data.index.month == 2, 0)),
            "stale",
            "n03.*20 periods",
        ),
        (lambda data: data.assign(n03=data["n03"] * 100), "scales", "n03 moves"),
        (
            lambda data: data.assign(n03=data["n03"].mask(data.index == "2020-03-02", -0.69)),
            "jumps",
            "n03 in period 2020-03-02",
        ),
        (lambda data: 50 * np.exp(data.cumsum()), "levels", "log-return"),
    ],
)
def test_problems_are_found_and_nothing_is_changed(spoil, kind, message):
    data, network = panel()
    data = spoil(data / 100)
    assert list(ndar.check_data(data).table.index) == [kind]
    with pytest.warns(ndar.NDARWarning, match=message):
        assert ndar.NDAR(data, network).data.equals(data)


@pytest.mark.usefixtures("quiet")
def test_splits_hide_the_network_effect_in_real_prices(real):
    data, network, _ = real("sp500")
    assert "212 jumps beyond 0.35" in str(ndar.check_data(data))
    assert ndar.NDAR(data, network, 1, 3).fit().params["phi[1]"] == 0
    assert ndar.NDAR(ndar.mask_jumps(data, 0.35), network, 1, 3).fit().params[
        "phi[1]"
    ] == pytest.approx(0.25, abs=0.01)
