"""A spread that is not zero is never printed as zero."""

import pandas as pd

from ndar_bayes.reporting.page.estimates import interval_text
from ndar_bayes.results.variance_sources import facts


def test_a_narrow_interval_gets_more_places():
    assert interval_text(-3.3e-5, 3.3e-5, 4) == "-0.00003 to 0.00003"
    assert interval_text(0.25, 0.5, 3) == "0.250 to 0.500"


def test_a_small_error_of_a_total_gets_more_places():
    table = pd.DataFrame({"total": [0.0, 0.9], "std_err": [2e-4, 0.02]}, ["network", "persistence"])
    assert facts(table) == {
        "Sources": "network 0.0000 (se 0.0002)",
        "Persistence": "0.900 (se 0.020)",
    }
