import pytest

import ndar_bayes as ndar
from tests.copula import dense


@pytest.fixture(scope="session")
def sectors():
    """Simulated data of three sectors, its network, and its true covariance."""
    return dense.factor_panel()


@pytest.fixture(scope="session")
def joint(sectors):
    return ndar.NDAR(*sectors[:2], errors="t", copula=True).fit(cov_type="clustered")
