import numpy as np
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar


def test_own_statistics_are_those_of_the_kept_panels_and_of_the_data(posterior):
    def zeroing(y):
        count = y.count().sum()
        y.iloc[:] = 0.0
        return count

    own = {"count": zeroing, "worst": lambda y: y["n03"].min()}
    check = posterior.predictive_check(40, statistics=own, keep_panels=True)
    panels = check.idata["posterior_predictive"]["y"].sel(node="n03")
    lowest = panels.min("period").to_numpy().ravel()
    observed = posterior.model.data["n03"].where(posterior.model.cells["n03"]).min()
    assert_allclose(check.statistics["worst"], lowest)
    assert_allclose(
        check.table.loc["worst", ["observed", "above"]], [observed, np.mean(lowest > observed)]
    )
    assert set(check.statistics["count"]) == {posterior.model.nobs}
    assert check.idata["observed_data"]["worst"] == observed
    assert check.statistics.iloc[:, :6].equals(posterior.predictive_check(40).statistics)


def test_an_exploded_panel_is_not_passed_on(model):
    wild = model.replace(priors={"psi": ndar.Prior("Uniform", lower=0, upper=12)})
    check = wild.prior_predictive(40, statistics={"size": lambda y: len(y)})
    assert 0 < check.statistics["size"].isna().sum() == check.statistics["volatility"].isna().sum()


def test_a_statistic_that_is_sometimes_undefined_says_so(posterior):
    values = iter([0.0, *[np.nan, 1.0] * 20])
    check = posterior.predictive_check(40, statistics={"odd": lambda y: next(values)})
    assert check.table.loc["odd", "above"] == 1.0
    assert "odd is not finite in 50% of the panels" in str(check)


@pytest.mark.parametrize(
    ("statistics", "cause"),
    [
        ([np.mean], "must map names"),
        ({"kurtosis": np.mean}, "cannot be named"),
        ({"a/b": np.mean}, "cannot be named"),
        ({"skew": lambda y: y.skew()}, "returned a Series"),
        ({"typo": lambda y: y["absent"]}, "'typo' failed with KeyError"),
        ({"mean": lambda y: y.to_numpy().mean()}, "must skip gaps"),
    ],
)
def test_refusals(posterior, statistics, cause):
    with pytest.raises(ndar.NDARError, match=cause):
        posterior.predictive_check(10, statistics=statistics)
