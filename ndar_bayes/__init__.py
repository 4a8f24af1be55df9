"""Network double autoregression: QMLE, PyMC posteriors and model comparison."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ndar_bayes.version import __version__ as __version__

if TYPE_CHECKING:
    from ndar_bayes import datasets, plots, studies
    from ndar_bayes.backtesting.backtest import backtest
    from ndar_bayes.backtesting.scores import Backtest
    from ndar_bayes.comparison.compare import (
        Comparison,
        compare,
        compare_models,
        compare_networks,
        compare_orders,
    )
    from ndar_bayes.comparison.estimates import estimates_table
    from ndar_bayes.comparison.orders import OrderSelection, select_order
    from ndar_bayes.comparison.uncertainty import compare_uncertainty
    from ndar_bayes.data.data_check import DataCheck, check_data
    from ndar_bayes.data.networks.network import Network
    from ndar_bayes.data.networks.network_reading import read_network
    from ndar_bayes.data.panels.panel_reading import read_panel
    from ndar_bayes.data.panels.transforms import mask_jumps
    from ndar_bayes.diagnostics.autocorrelation import Diagnostics
    from ndar_bayes.diagnostics.dependence import ResidualChecks
    from ndar_bayes.diagnostics.predictive import PredictiveCheck
    from ndar_bayes.display.summary import Summary
    from ndar_bayes.equations.prior import Prior
    from ndar_bayes.errors import NDARError, NDARWarning
    from ndar_bayes.forecasting.forecast import Forecast
    from ndar_bayes.forecasting.spillovers import Spillovers
    from ndar_bayes.model.loading import load
    from ndar_bayes.model.model import NDAR
    from ndar_bayes.model.model_files import ModelFile, read_model
    from ndar_bayes.qmle.wald import WaldTest
    from ndar_bayes.reporting.report import report
    from ndar_bayes.results.fit import Fit
    from ndar_bayes.results.posterior import Posterior
    from ndar_bayes.results.result import Applied
    from ndar_bayes.simulation.simulate import simulate
    from ndar_bayes.simulation.stationarity import Stationarity, stationarity

# Each name is imported on first use, so that `ndar --help` does not wait for NumPy.
_EXPORTS = {
    "backtesting.backtest": ["backtest"],
    "backtesting.scores": ["Backtest"],
    "comparison.compare": [
        "Comparison",
        "compare",
        "compare_models",
        "compare_networks",
        "compare_orders",
    ],
    "comparison.estimates": ["estimates_table"],
    "comparison.orders": ["OrderSelection", "select_order"],
    "comparison.uncertainty": ["compare_uncertainty"],
    "diagnostics.autocorrelation": ["Diagnostics"],
    "diagnostics.dependence": ["ResidualChecks"],
    "diagnostics.predictive": ["PredictiveCheck"],
    "display.summary": ["Summary"],
    "errors": ["NDARError", "NDARWarning"],
    "equations.prior": ["Prior"],
    "qmle.wald": ["WaldTest"],
    "forecasting.forecast": ["Forecast"],
    "forecasting.spillovers": ["Spillovers"],
    "model.model_files": ["ModelFile", "read_model"],
    "results.fit": ["Fit"],
    "model.loading": ["load"],
    "model.model": ["NDAR"],
    "results.posterior": ["Posterior"],
    "results.result": ["Applied"],
    "data.data_check": ["DataCheck", "check_data"],
    "data.networks.network": ["Network"],
    "data.networks.network_reading": ["read_network"],
    "data.panels.panel_reading": ["read_panel"],
    "data.panels.transforms": ["mask_jumps"],
    "reporting.report": ["report"],
    "simulation.simulate": ["simulate"],
    "simulation.stationarity": ["Stationarity", "stationarity"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = [
    "NDAR",
    "Applied",
    "Backtest",
    "Comparison",
    "DataCheck",
    "Diagnostics",
    "Fit",
    "Forecast",
    "ModelFile",
    "NDARError",
    "NDARWarning",
    "Network",
    "OrderSelection",
    "Posterior",
    "PredictiveCheck",
    "Prior",
    "ResidualChecks",
    "Spillovers",
    "Stationarity",
    "Summary",
    "WaldTest",
    "backtest",
    "check_data",
    "compare",
    "compare_models",
    "compare_networks",
    "compare_orders",
    "compare_uncertainty",
    "datasets",
    "estimates_table",
    "load",
    "mask_jumps",
    "plots",
    "read_model",
    "read_network",
    "read_panel",
    "report",
    "select_order",
    "simulate",
    "stationarity",
    "studies",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'ndar_bayes' has no attribute {name!r}")
    if name not in _HOMES:
        return import_module(f"ndar_bayes.{name}")
    value = globals()[name] = getattr(import_module(f"ndar_bayes.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
