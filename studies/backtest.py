"""Backtest against GARCH on the real panels: python -m studies backtest [ecb world ...]."""

import sys
import warnings

import ndar_bayes as ndar
from benchmarks.panels import EXTENDED, NAMES, real_panel

# GARCH for each of 452 stocks takes long, so that panel is refitted less often.
REFIT = {"sp500": 160}
COLUMNS = ["log_score", "log_score_p", "qlike", "qlike_p", "hits_1", "hits_5"]

if __name__ == "__main__":
    warnings.simplefilter("ignore", ndar.NDARWarning)
    for name in sys.argv[1:] or NAMES:
        extended = ndar.NDAR(*real_panel(name), **EXTENDED)
        papers = extended.replace(q=3, memory=False, leverage=False, market=False)
        for horizon in (1, 10):
            result = ndar.backtest(
                [extended, papers], horizon=horizon, refit=REFIT.get(name, 20), progressbar=False
            )
            print(f"{name}: {result.summary().facts['Forecasts']}")
            print(result.table[COLUMNS].round(4).to_string(), end="\n\n", flush=True)
