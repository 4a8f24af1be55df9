"""The `NDAR` class, and building one from a model file or a saved result."""
