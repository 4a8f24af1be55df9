# The package's exports. `__init__.py` reads them from here.

from . import datasets as datasets
from . import plots as plots
from . import studies as studies
from .backtesting.backtest import backtest as backtest
from .backtesting.scores import Backtest as Backtest
from .comparison.compare import Comparison as Comparison
from .comparison.compare import compare as compare
from .comparison.compare import compare_models as compare_models
from .comparison.compare import compare_networks as compare_networks
from .comparison.compare import compare_orders as compare_orders
from .comparison.model_search import ModelSelection as ModelSelection
from .comparison.model_search import select_model as select_model
from .comparison.orders import OrderSelection as OrderSelection
from .comparison.orders import select_order as select_order
from .comparison.uncertainty import compare_uncertainty as compare_uncertainty
from .comparison.uncertainty import estimates_table as estimates_table
from .data.data_check import DataCheck as DataCheck
from .data.data_check import check_data as check_data
from .data.networks.network import Network as Network
from .data.networks.network_reading import read_network as read_network
from .data.panels.panel_reading import read_panel as read_panel
from .data.panels.transforms import mask_jumps as mask_jumps
from .diagnostics.autocorrelation import Diagnostics as Diagnostics
from .diagnostics.dependence import ResidualChecks as ResidualChecks
from .diagnostics.placebo import PlaceboTest as PlaceboTest
from .diagnostics.predictive import PredictiveCheck as PredictiveCheck
from .display.summary import Summary as Summary
from .equations.prior import Prior as Prior
from .errors import NDARError as NDARError
from .errors import NDARWarning as NDARWarning
from .forecasting.forecast import Forecast as Forecast
from .forecasting.spillovers import Spillovers as Spillovers
from .model.loading import load as load
from .model.model import NDAR as NDAR
from .model.model_files import ModelFile as ModelFile
from .model.model_files import read_model as read_model
from .qmle.wald import WaldTest as WaldTest
from .reporting.report import report as report
from .results.fit import Fit as Fit
from .results.posterior import Posterior as Posterior
from .results.result import Applied as Applied
from .simulation.simulate import simulate as simulate
from .simulation.stationarity import Stationarity as Stationarity
from .simulation.stationarity import stationarity as stationarity

__version__: str
