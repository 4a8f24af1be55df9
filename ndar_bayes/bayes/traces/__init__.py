"""Users' own traces, checked against the model and turned into posteriors."""
