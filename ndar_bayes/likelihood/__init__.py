"""The one likelihood, which every estimator, sampler and score calls.

The model is that of Li and Wang (2024). An observation, called a cell in identifiers, is one node in one
period. Given the past, its value is

    y = m + sqrt(h) z,    m = x'a,    h = v'b,

where x and v are the regressors of the mean and of the variance, a and b their coefficients, and the
innovation z has mean 0 and variance 1. The modules here share this notation.

`regressors` builds x and v, `densities` has the distributions of z, `kernels` and `gradient` evaluate the
log-likelihood, and `curvature` its information matrices. `likelihood.Likelihood` is the entry point.
"""
