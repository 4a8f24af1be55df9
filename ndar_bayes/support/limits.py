"""Sizes far above real use, which are refused before their memory is taken."""

from typing import SupportsFloat

from ndar_bayes.errors import NDARError
from ndar_bayes.support.advice import Message

# For each limit: its size, what it counts, and the remedy.
LIMITS = {
    "cells": (200_000_000, "observations (periods x nodes)", "Use fewer nodes or periods."),
    "lag": (500, "lags", "Use a lower order."),
    # The longest orders, with leverage, give about 2,500.
    "terms": (3_000, "terms", "Use fewer lags, stages, half-lives, networks or covariates."),
    # The largest panel has room for the twelve series of the default memory, leverage and market.
    "regressors": (2_500_000_000, "values of regressors", "Use fewer half-lives or networks."),
    "grid": (30, "lags on an order grid", Message("Lower <max_order>.", max_order=None)),
    "edges": (
        100_000_000,
        "links",
        "Use a sparser network: smaller groups, or fewer wide holders.",
    ),
    # Each period costs nodes^3, so at the limit a fit takes ten minutes or more.
    "copula": (
        2_000,
        "nodes for a copula",
        Message(
            "Use <copula>, and forecast with <innovations>.", copula=False, innovations="bootstrap"
        ),
    ),
    # The table is dense, and its time grows with the cube of the nodes.
    "connectedness": (
        2_000,
        "nodes for a connectedness table",
        "Use fewer nodes, or rank them by a result's spillovers(), which needs no dense table.",
    ),
    "matrices": (250_000_000, "entries of covariance matrices", "Ask for fewer periods or nodes."),
    "bytes": (2**30, "bytes, unpacked", "Split the file, or save it as Parquet."),
    "values": (1_000_000_000, "stored values", "Ask for fewer draws, paths or steps."),
}


def within_limit(kind: str, size: SupportsFloat, subject: str) -> None:
    """Refuse a size above the limit of its kind. `subject` names what asks for it."""
    most, unit, remedy = LIMITS[kind]
    if float(size) > most:
        raise NDARError(
            f"{subject} is over the limit of {most:,} {unit}: it needs at least "
            f"{float(size):,.0f}. " + remedy
        )
