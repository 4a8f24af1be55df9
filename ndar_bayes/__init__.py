"""Network double autoregression: QMLE, PyMC posteriors and model comparison."""

import lazy_loader

from ndar_bayes.version import __version__ as __version__

# Each name is imported on first use, so that `ndar --help` does not wait for NumPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
