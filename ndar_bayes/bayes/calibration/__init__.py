"""The calibrated posterior: the plain draws, moved until their spread is that of a robust covariance."""
