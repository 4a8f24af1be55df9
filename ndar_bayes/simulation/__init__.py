"""Running the process forward: simulated panels and stationarity."""
