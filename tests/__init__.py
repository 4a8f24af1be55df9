"""The tests. Without this file, the `tests` package that nonlinshrink installs would hide them."""
