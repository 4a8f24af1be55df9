"""Out-of-sample forecasts, their benchmarks and their scores."""
