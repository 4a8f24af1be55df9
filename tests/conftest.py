import importlib
import json
import os
import warnings
from functools import cache
from pathlib import Path

# Two test processes share the cores; idle BLAS threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import ndar_bayes as ndar
from tests import reference

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared" / "data"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Import ArviZ before the test processes start.

    The day's first import of ArviZ 0.23 writes a file, and fails if another process does so at once.
    """
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        importlib.import_module("arviz")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Fail a skipped test under NDAR_NO_SKIPS, which .ci/run sets."""
    report = yield
    if report.skipped and os.environ.get("NDAR_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"May not be skipped here: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the real panels in ../shared/data may not be distributed")
    return SHARED


@pytest.fixture(scope="session")
def real(shared):
    """Return a loader of (data, network, expected values) by name."""

    @cache
    def load(name):
        folder = shared / name
        return *reference.real_panel(folder), json.loads((folder / "expected.json").read_text())

    return load


@pytest.fixture
def quiet():
    """Let the package's warnings pass; everywhere else they fail a test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ndar.NDARWarning)
        yield


@pytest.fixture
def uncompiled():
    """Have PyTensor evaluate with NumPy, which for a few calls is far quicker than compiling."""
    import pytensor

    from ndar_bayes.bayes.backend.uncompiled import UNCOMPILED

    with pytensor.config.change_flags(mode=UNCOMPILED):
        yield


@pytest.fixture(scope="session")
def simulated() -> tuple[pd.DataFrame, pd.DataFrame]:
    return reference.panel(nodes=12, periods=200, gaps=0.03, weighted=True)


@pytest.fixture(scope="session")
def model(simulated):
    return ndar.NDAR(*simulated)


@pytest.fixture(scope="session")
def posterior(model):
    return model.sample(random_seed=1, progressbar=False)
