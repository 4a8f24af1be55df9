"""The fit of coefficients that vary by node, which is a nonlinear mixed model.

Node i's value of the pooled coefficient k is x[i, k] ~ Normal(c[k], D[k]), independently. For omega, x
is its logarithm. The centres c and the variances D maximise the Laplace approximation of the marginal
likelihood (Breslow and Clayton 1993; Lindstrom and Bates 1990):

    L(theta) - sum of (x[i, k] - c[k])^2 / (2 D[k]) - sum over i of log det(I + A[i] D) / 2.

L is the log-likelihood, and A[i] is node i's expected information on its x. The x maximise the first two
terms, the penalised log-likelihood, so they are conditional modes. The modules here share this notation.

`estimation` alternates between `penalty`, which finds x and c given D, and `spreads`, which finds D.
"""
