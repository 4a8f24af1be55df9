"""What a model is, apart from any data: its terms, its error distribution and its priors."""
