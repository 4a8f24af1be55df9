import json
import signal
import subprocess
import sys
from datetime import datetime, timedelta, timezone
from pathlib import Path

import arviz
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st

import ndar_bayes as ndar
from tests.reference import AWKWARD, panel

FIXTURES = Path(__file__).parents[1] / "fixtures"


def assert_same(loaded, result):
    assert type(loaded) is type(result)
    assert str(loaded) == str(result)
    assert loaded.model.priors == result.model.priors
    pd.testing.assert_frame_equal(loaded.resid, result.resid, check_exact=True)
    pd.testing.assert_frame_equal(loaded.conf_int(), result.conf_int(), check_exact=True)


@pytest.mark.usefixtures("quiet")
def test_results_come_back_whole(tmp_path, simulated):
    data = simulated[0].assign(alone=simulated[0]["n00"].shift(3))
    priors = {"psi": ndar.Prior("Normal", mu=[0.2, 0], sigma=0.3, lower=0)}
    model = ndar.NDAR(
        data, simulated[1], 1, np.int64(2), mean_order=(1, 1), errors="t", priors=priors
    )
    model = model.replace(cells=model.replace(q=4, priors=None).cells)
    posterior = model.sample(300, random_seed=0)
    for result in (
        model.fit(cov_type="clustered"),
        model.sample(100, sampler="nuts"),
        posterior,
        posterior.calibrate(),
    ):
        result.save(tmp_path / "result.nc")
        loaded = ndar.load(tmp_path / "result.nc")
        assert_same(loaded, result)
        assert loaded.model.dropped == {"no neighbour": ["alone"]}
    assert loaded.idata.identical(result.idata)
    assert loaded.loo("observation").elpd == posterior.loo("observation").elpd
    assert loaded.model.sample(300, random_seed=0).draws.equals(posterior.draws)
    assert ndar.compare({"saved": loaded, "live": posterior}).table["loo_diff"].max() == 0
    assert list(tmp_path.iterdir()) == [tmp_path / "result.nc"]


@pytest.mark.parametrize(
    ("periods", "nodes"),
    [
        (pd.date_range("2020-03-01", periods=40, tz="Europe/Berlin", name="day"), AWKWARD),
        (pd.period_range("2000Q1", periods=40, freq="Q"), pd.Index([5, 3, 1, 2, 4], name="code")),
        (pd.timedelta_range(0, periods=40, freq="h"), ["000001", "NA", "", 7, 2.5]),
        (pd.RangeIndex(40), pd.Index([(row, 0) for row in range(5)], tupleize_cols=False)),
    ],
)
def test_labels_keep_their_types(tmp_path, periods, nodes):
    data, network = panel(5, 40)
    fit = ndar.NDAR(pd.DataFrame(data.to_numpy(), periods, nodes), network.to_numpy()).fit()
    fit.save(tmp_path / "fit.nc")
    loaded = ndar.load(tmp_path / "fit.nc").resid
    assert (list(loaded.index), list(loaded.columns)) == (list(periods), list(nodes))
    assert (loaded.index.dtype, loaded.index.name) == (periods.dtype, periods.name)


ZONES = [
    None,
    "UTC",
    "Asia/Kolkata",
    "America/New_York",
    # pandas 2 cannot use this one with the current dateutil.
    *[tz.gettz("Europe/Berlin")] * (pd.__version__ >= "3"),
    tz.tzutc(),
    tz.tzlocal(),
    tz.tzoffset(None, 3600),
    tz.tzoffset("BRT", -3 * 3600),
    timezone(timedelta(hours=5, minutes=45)),
    timezone(timedelta(hours=8), "Beijing time"),
    # The name of a real zone, which unlike this one has summer time.
    timezone(timedelta(hours=1), "CET"),
]
STEPS = [
    "D",
    "B",
    "W-FRI",
    "QE",
    "36h",
    pd.DateOffset(months=1),
    pd.DateOffset(weeks=1, hours=5),
    2 * pd.DateOffset(days=3),
    pd.offsets.CustomBusinessDay(holidays=["2020-03-16"]),
    pd.offsets.BusinessHour(),
]
LABELS = st.one_of(
    st.text(max_size=4),
    st.integers(-(2**70), 2**70),
    st.floats(allow_nan=False),
    st.dates(),
    st.datetimes(datetime(1700, 1, 1), datetime(2200, 1, 1)),
    st.tuples(st.text(max_size=2), st.integers(0, 9)),
)
DATES = st.builds(
    lambda zone, step, unit: pd.date_range("2020-03-02 12:00", None, 30, step, zone, unit=unit),
    st.sampled_from(ZONES),
    st.sampled_from(STEPS),
    st.sampled_from(["s", "us", "ns"]),
)
OTHER_PERIODS = [
    pd.period_range("2000", periods=30, freq="Y-JUN"),
    pd.period_range("2000", periods=30, freq="2W"),
    pd.timedelta_range(0, periods=30, freq="15min"),
    pd.Index(np.arange(30, dtype="uint8")),
    pd.Index(np.linspace(1990, 1995, 30)),
    pd.Index([f"week {number}" for number in range(30)]),
    pd.CategoricalIndex([f"wave {number}" for number in range(30)]),
]


def assert_labels_survive(path, periods, nodes):
    data, network = panel(len(nodes), 30)
    frame = pd.DataFrame(data.to_numpy(), periods, pd.Index(nodes, tupleize_cols=False))
    fit = ndar.NDAR(frame, network.to_numpy(), omega="node").fit()
    fit.save(path)
    loaded = ndar.load(path)
    assert list(loaded.resid.index) == list(periods)
    assert list(map(str, loaded.resid.index)) == list(map(str, periods))
    assert (list(loaded.resid.columns), loaded.resid.index.name) == (list(nodes), periods.name)
    assert loaded.params.equals(fit.params)


@pytest.mark.usefixtures("quiet")
@settings(max_examples=80)
@given(
    DATES | st.sampled_from(OTHER_PERIODS),
    st.sampled_from([None, "day", 3, ("a", 1)]),
    st.lists(LABELS, min_size=3, max_size=3, unique_by=(str, lambda label: label)),
)
def test_whatever_saves_loads(tmp_path, periods, name, nodes):
    assert_labels_survive(tmp_path / "fit.nc", periods.set_names([name]), nodes)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("zone", ZONES[4:], ids=str)
def test_format_1_files_that_hold_only_a_zones_nickname_open(tmp_path, monkeypatch, zone):
    monkeypatch.setattr("ndar_bayes.files.indexes._zone_name", str)
    periods = pd.date_range("2020-01-15", periods=30, freq=pd.DateOffset(months=1), tz=zone)
    assert_labels_survive(tmp_path / "fit.nc", periods, ["a", "b", "c"])
    assert ndar.load(tmp_path / "fit.nc").resid.index.freq == periods.freq


def test_arviz_opens_the_file(tmp_path, posterior):
    posterior.save(tmp_path / "posterior.nc")
    opened = arviz.from_netcdf(str(tmp_path / "posterior.nc"))
    assert float(arviz.summary(opened, round_to="none").loc["omega", "mean"]) == pytest.approx(
        posterior.params["omega"]
    )
    score = arviz.loo(opened)
    assert (score.elpd if hasattr(score, "elpd") else score.elpd_loo) == pytest.approx(
        posterior.loo().elpd, abs=0.01
    )


def test_unusable_files_are_refused_by_name(tmp_path, posterior):
    posterior.save(path := tmp_path / "result.nc")
    whole, middle = path.read_bytes(), path.stat().st_size // 2
    with h5py.File(path, "r+") as file:
        file.attrs["ndar_bayes_format"] = 99
    newer = path.read_bytes()
    xr.Dataset({"x": ("a", [1])}).to_netcdf(path, engine="h5netcdf")
    for content, message in [
        (path.read_bytes(), "not a saved fit"),
        (b"date,a\n", "not a saved fit"),
        (b"", "truncated"),
        (whole[:-100], "truncated"),
        (whole[:middle] + b"damage" + whole[middle + 6 :], "damaged"),
        (newer, "format 99.*upgrade"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ndar.NDARError, match=f"result.nc.*{message}"):
            ndar.load(path)
    with pytest.raises(ndar.NDARError, match="absent.nc"):
        ndar.load(tmp_path / "absent.nc")


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_killing_a_save_leaves_the_earlier_file(tmp_path, posterior):
    posterior.save(path := tmp_path / "result.nc")
    earlier = path.read_bytes()
    program = """
import os, signal, sys, h5py, ndar_bayes as ndar
result, write, calls = ndar.load(sys.argv[1]), h5py.Dataset.__setitem__, []
def dying(*arguments):
    write(*arguments)
    calls.append(1)
    if len(calls) == 15:
        os.kill(os.getpid(), signal.SIGKILL)
h5py.Dataset.__setitem__ = dying
result.save(sys.argv[1])
"""
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == -signal.SIGKILL
    assert path.read_bytes() == earlier


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.nc")), ids=lambda path: path.name)
def test_files_of_every_format_and_stack_still_open(path):
    loaded, expected = ndar.load(path), json.loads(path.with_suffix(".json").read_text("utf-8"))
    assert loaded.params.to_dict() == pytest.approx(expected["params"], rel=1e-9)
    assert loaded.std_err.to_dict() == pytest.approx(expected["std_err"], rel=1e-6)
    assert {name: repr(prior) for name, prior in loaded.model.priors.items()} == expected["priors"]
    assert list(loaded.resid.columns) == expected["nodes"]
    scores = ndar.compare({"a": loaded}).table.iloc[0]
    assert scores[list(expected["scores"])].to_dict() == pytest.approx(expected["scores"], rel=1e-6)
    if expected.get("pooling"):
        np.testing.assert_allclose(loaded.pooling, expected["pooling"], 1e-6)
    if "copula" in expected:
        found = loaded.copula.weights["weight"].to_dict() | {"nu": loaded.copula.nu}
        assert found == expected["copula"]
        np.testing.assert_allclose(loaded.forecast().covariance(), expected["covariance"], 1e-6)
