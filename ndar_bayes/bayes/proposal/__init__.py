"""The independence sampler's proposal: a Laplace approximation that respects limits and priors."""
