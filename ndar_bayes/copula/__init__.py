"""The second step of a model with `copula=True`: how the innovations of a period move together."""
