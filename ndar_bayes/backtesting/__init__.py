"""Forecasts made with only the past, and how well they did."""
