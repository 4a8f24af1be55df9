"""A user's program that touches every option. It uses public names alone."""

import numpy as np
import pandas as pd

import ndar_bayes as ndar
from tests.extended import BY_BOTH, BY_PERIOD, DATA, GROUPS, NETWORK, OPTIONS, SEVERAL

CELLS = DATA.notna() & (np.arange(len(DATA)) % 50 != 7)[:, None]
MODELS = {
    "plain": {},
    "no lags": {"p": 0, "q": 0},
    "long": {"p": 2, "q": 5, "mean_order": (1, 2)},
    "t": {"errors": "t"},
    "common shock": {"common_shock": True},
    "both": {"errors": "t", "common_shock": True},
    "restricted": {"hold_back": 9, "cells": CELLS, "isolated": "keep"},
    "priors": {"priors": {"psi": ndar.Prior("Beta", alpha=2, beta=5)}},
    "shrinkage": {"q": 2, "shrinkage": True},
    **OPTIONS,
    "all, t": OPTIONS["all"] | {"errors": "t"},
}
FUTURES = {
    "covariates": {"exog": {"rate": BY_PERIOD}, "exog_variance": {"volume": BY_BOTH}},
    "all": {"exog": {"volume": BY_BOTH}, "exog_variance": {"square": BY_PERIOD**2}},
}
SAMPLED = ("plain", "t", "both", "priors", "covariates")
# The options that came with format 2.
EXTENDED = {
    "memory": {"memory": [2.5, 30], "errors": "t"},
    "leverage and market": {"leverage": True, "market": True, "common_shock": True},
    "all sources": {"memory": True, "leverage": True, "market": True, "errors": "t"},
    "stages": {"p": 2, "stages": [2, 1]},
    "networks": {"network": SEVERAL, "omega": "node", "intercept": True},
    "constant variance": {"p": 0, "q": 0, "mean_order": (1, 2)},
    "levels and seasons": {"levels": True, "season": 5, "season_variance": 5, "market_mean": True},
}


def estimate(name):
    """Return one model's results, by what they are."""
    model, future = (
        ndar.NDAR(DATA, NETWORK, **MODELS[name]),
        FUTURES.get(name.removesuffix(", t"), {}),
    )
    fit = model.fit()
    found = {
        "names": [model.name, *model.param_names],
        "equations": list(model.summary().facts.values()),
        "priors": [f"{variable} {prior!r}" for variable, prior in model.priors.items()],
        "params": fit.params,
        "criteria": [fit.nobs, fit.periods, fit.loglikelihood, fit.aic, fit.bic],
        "last period": [each.iloc[-1] for each in (fit.resid, fit.conditional_volatility, fit.pit)],
        "residual checks": fit.residual_checks.summary().table["value"],
        "diagnostics": fit.diagnostics(3).table["statistic"],
        "spillovers": fit.spillovers(horizon=4).influence.sort_index(),
        "applied": fit.apply(DATA[-30:], **future).loglikelihood,
        "prior predictive": model.prior_predictive(5).statistics.iloc[:, 0],
        "backtest": ndar.backtest(model, 120, rivals=["ewma"], workers=1).table.iloc[0, :10],
    }
    for cov_type in ("classic", "sandwich", "clustered", *["robust"] * ("rho" not in fit.params)):
        found[cov_type] = fit.with_covariance(cov_type).std_err
    if name != "no lags":
        found["wald"] = fit.wald_test(["alpha", "phi"], "clustered").statistic
        found["stationarity"] = fit.stationarity(200).table["value"]
    for innovations in ("model", "bootstrap"):
        forecast = fit.forecast(3, innovations=innovations, random_seed=0, **future)
        found[f"forecast, {innovations}"] = forecast.summary().table.iloc[[0, -1]]
        found[f"portfolio, {innovations}"] = forecast.portfolio().summary().table
    given = {key: MODELS[name].get(key) for key in ("groups", "exog", "exog_variance")}
    errors = MODELS[name].get("errors", "normal")
    simulated = ndar.simulate(NETWORK, fit.params, 170, errors=errors, random_seed=0, **given)
    return found | {"simulated": simulated.iloc[-1]}


def extend(name):
    """Return the results of the methods that came with format 2, for one model."""
    model = ndar.NDAR(DATA, **{"network": NETWORK} | EXTENDED[name])
    fit = model.fit(cov_type="driscoll-kraay", bandwidth=3)
    sums = fit.forecast(3, random_seed=0).cumulative()
    backtest = ndar.backtest(model, 120, rivals=["ewma"], horizon=2, portfolio="equal", workers=1)
    placebo = fit.placebo_test(19, random_seed=0, workers=1).table
    return {
        "names": [model.name, *model.param_names, *model.networks],
        "priors": [f"{variable} {prior!r}" for variable, prior in model.priors.items()],
        "params": fit.params,
        "errors": fit.std_err,
        "criteria": [fit.nobs, fit.loglikelihood, fit.bic, fit.persistence, fit.bandwidth],
        "sources": fit.variance_sources["total"],
        "sums": sums.summary().table.iloc[[0, -1]],
        "portfolio's sums": sums.portfolio().summary().table,
        "backtest's moments": [backtest.mean().iloc[-1, 0], backtest.variance().iloc[-1, 0]],
        "placebo": placebo[["gain", "median_shuffled", "p_value"]],
    }


def sample(name):
    """Return a posterior's means and spreads, plain and calibrated, and its scores."""
    posterior = ndar.NDAR(DATA, NETWORK, **MODELS[name]).sample(random_seed=0)
    results = (posterior, posterior.calibrate())
    return {
        "means": [each.params for each in results],
        "spreads": [each.std_err for each in results],
        "scores": [posterior.loo().elpd, posterior.waic().elpd],
    }


def choose():
    """Return the results of the functions that work on several models."""
    network, params = ndar.Network.random(10, 0), ndar.read_model("dgp1").params
    selection = ndar.select_order(DATA, NETWORK, 2, criterion="robust-bic", mean_order=(1, 1))
    rivals = ndar.backtest(ndar.NDAR(DATA, NETWORK, errors="t"), 120, refit=40, workers=1)
    study = ndar.studies.estimation_study(network, params, 80, 5, errors="t5", workers=1)
    search = ndar.select_model(DATA, NETWORK, 2, groups=GROUPS, common_shock=False, memory=False)
    return {
        "searched": [search.model.name, *search.short_list],
        "orders": selection.table.drop(columns="converged"),
        "rivals": rivals.table.drop("garch")[["log_score", "qlike", "hits_5"]],
        "study": study.table,
        "order study": ndar.studies.order_study(network, params, 80, 3, workers=1).table,
        "stationarity": ndar.stationarity(network, params, errors="t5", steps=200).table["value"],
    }


def plain(results):
    """Flatten each result to a list of text or of numbers."""
    lists = {name: np.ravel(pd.DataFrame(np.atleast_1d(each))) for name, each in results.items()}
    return {
        name: [each if isinstance(each, str) else float(f"{each:.9g}") for each in values]
        for name, values in lists.items()
    }
