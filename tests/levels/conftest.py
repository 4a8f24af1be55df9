import pytest

import ndar_bayes as ndar
from tests.levels import plain


@pytest.fixture(scope="session")
def prices():
    return plain.panel()


@pytest.fixture(scope="session")
def level_fit(prices):
    return ndar.NDAR(*prices, **plain.OPTIONS).fit()
