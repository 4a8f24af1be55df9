"""Side-by-side timings. `make bench` runs them all; `make bench ARGS=fit` runs one."""
