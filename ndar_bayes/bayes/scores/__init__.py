"""LOO and WAIC."""
