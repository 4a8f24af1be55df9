"""The quasi-maximum likelihood estimate, with its covariances, tests and warnings."""
