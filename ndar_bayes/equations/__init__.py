"""What a model is, apart from any data: its terms, its law and its priors."""
