import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import ndar_bayes as ndar
from ndar_bayes import plots
from tests.reference import AWKWARD, panel

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore:Glyph")

DRAWINGS = {
    "network": lambda posterior: [posterior.model.network],
    "placebo": lambda posterior: [posterior.model.fit().placebo_test(19, workers=1), "mean"],
    "in_degrees": lambda posterior: [posterior.model.network],
    "average_return": lambda posterior: [posterior.model.data],
    "volatility": lambda posterior: [posterior],
    "bic_grid": lambda posterior: [
        ndar.select_order(posterior.model.data, posterior.model.network, 2)
    ],
    "comparison": lambda posterior: [ndar.compare({"a": posterior.model.fit()})],
    "intervals": lambda posterior: [posterior.model.fit(), posterior, posterior.calibrate()],
    "posterior_density": lambda posterior: [posterior, "psi[1]"],
    "trace": lambda posterior: [posterior],
    "ranks": lambda posterior: [posterior, "omega"],
    "pit": lambda posterior: [posterior],
    "autocorrelation": lambda posterior: [posterior.diagnostics()],
    "fan": lambda posterior: [posterior.forecast(3), "n03"],
    "spillovers": lambda posterior: [posterior.spillovers(draws=20)],
    "connectedness": lambda posterior: [posterior.model.fit().connectedness()],
    "node_params": lambda posterior: [posterior.model.replace(varying="mean").fit()],
    "value_at_risk": lambda posterior: [ndar.backtest(posterior.model, rivals=[], workers=1)],
    "lag_weights": lambda posterior: [posterior.model.replace(memory=True, market=True).fit()],
    "residual_qq": lambda posterior: [posterior],
}


def texts(ax):
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(buffer, format="svg")
    return {
        node.text
        for node in ElementTree.fromstring(buffer.getvalue()).iter(
            "{http://www.w3.org/2000/svg}text"
        )
    }


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("name", DRAWINGS)
def test_figures_take_axes_and_return_them(name, posterior):
    settings, ax, arguments = (
        dict(matplotlib.rcParams),
        Figure().subplots(),
        DRAWINGS[name](posterior),
    )
    assert getattr(plots, name)(*arguments, ax=ax) is ax
    assert ax.has_data()
    assert ax.get_title("left") in texts(getattr(plots, name)(*arguments))
    assert dict(matplotlib.rcParams) == settings
    pyplot.close("all")


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("kind", ["graph", "table", "net"])
def test_names_stay_text_in_the_connectedness(kind):
    data, network = panel(5, 200)
    found = ndar.NDAR(data.set_axis(AWKWARD, axis=1), network.to_numpy()).fit().connectedness()
    assert set(AWKWARD) <= texts(plots.connectedness(found, kind, Figure().subplots()))


def test_names_stay_text(posterior):
    network = ndar.Network(np.roll(np.eye(5), 1, axis=1), AWKWARD)
    assert set(AWKWARD) <= texts(plots.network(network, Figure().subplots()))
    comparison = ndar.compare(dict.fromkeys(AWKWARD, posterior))
    assert set(AWKWARD) <= texts(plots.comparison(comparison, Figure().subplots()))
    assert set(AWKWARD) <= texts(
        plots.average_return(pd.DataFrame(np.eye(5), AWKWARD), Figure().subplots())
    )


def test_a_calibrated_posterior_is_marked(posterior):
    for draw in (
        plots.volatility,
        plots.trace,
        plots.ranks,
        plots.residual_qq,
        plots.posterior_density,
    ):
        assert any(
            "calibrated" in label
            for label in texts(draw(posterior.calibrate(), ax=Figure().subplots()))
        )
