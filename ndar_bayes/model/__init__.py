"""The objects that users hold: the model, a fit and a posterior."""
