import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests import extended

pytestmark = pytest.mark.usefixtures("quiet")

CASES = extended.OPTIONS | extended.VARIANCE_OPTIONS | extended.NETWORK_OPTIONS


@pytest.mark.parametrize("options", CASES.values(), ids=CASES)
def test_regressors_are_those_of_the_definition(options):
    model = extended.build(options)
    found = model.regressors
    cells = model.cells.loc[found["period"].to_numpy()]
    assert_array_equal(found["mask"], cells)
    assert cells.sum().sum() == model.nobs
    terms = extended.regressors(extended.DATA, options)
    assert set(found) == {"mask", *(name for name, _, _ in terms)}
    for name, label, frame in terms:
        if label is None:
            assert_array_equal(found[name], np.ones(cells.shape))
        else:
            labels = [str(each) for each in found[found[name].dims[-1]].to_numpy().tolist()]
            regressor = found[name][
                ..., [each.removesuffix(".0") for each in labels].index(str(label))
            ]
            assert_allclose(regressor, frame.loc[cells.index].where(cells, 0.0), atol=1e-12)
